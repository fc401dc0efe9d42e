"""What keeps a home running: the loop, its link to the operator, and the control API."""
