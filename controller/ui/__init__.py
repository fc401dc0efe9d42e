"""What people see: the page, Home Assistant and the terminal."""
