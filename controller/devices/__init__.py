"""The chargers and meters of a home. Reading a device never commands it."""
