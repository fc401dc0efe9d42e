"""Passwords, which settings point to and never hold."""

import os
from pathlib import Path

from controller.common.errors import InputError
from controller.common.files.text import MIB, read_text


def read_password(file: Path | None, variable: str | None, folder: Path) -> str | None:
    """The password in a file or an environment variable, if either is named.

    Raises ValueError, saying what to mend.
    """
    if file and variable:
        raise ValueError("give password_file or password_env, not both")
    # The messages leave out the settings' values, in case a password was pasted there by mistake.
    if file:
        try:
            return read_text(folder / file, MIB).strip()
        except InputError:
            raise ValueError("password_file must name a text file that can be read") from None
    if not variable:
        return None
    if variable not in os.environ:
        raise ValueError("password_env must name an environment variable that is set")
    return os.environ[variable]
