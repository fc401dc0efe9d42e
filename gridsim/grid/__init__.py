"""The grid that the operator runs: its timeline and its market."""
