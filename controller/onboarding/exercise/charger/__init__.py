"""The exercise of a charger and its car."""
