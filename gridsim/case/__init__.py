"""A grid as data: its format, the built-in California case, and building one from downloads."""
