class InputError(Exception):
    """Bad input from a user. The message names the file, the place and the cure."""
