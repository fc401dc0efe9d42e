"""What the controller keeps across restarts, in one SQLite file."""
