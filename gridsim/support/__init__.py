"""Tools with no knowledge of grids: arrays, linear programs, processes and output."""
