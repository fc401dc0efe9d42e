"""The exercise of a battery and its inverter."""
