"""What the commands compute. Each study takes a case and returns results."""
