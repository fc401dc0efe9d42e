"""What every part uses, and gridsim borrows: errors, the console, clocks, keys and file readers."""
