"""Web addresses and their tokens. No message quotes either, since both may be secret."""

import os
import re
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from controller.common.errors import InputError
from controller.common.files.text import MIB, read_text

_VISIBLE_ASCII = re.compile(r"[!-~]+")
_LOOPBACK = re.compile(r"localhost|127(\.\d+){3}|::1")


def check_url(url: str) -> str:
    """The address, if it is one of the web. Raises ValueError."""
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid or not _VISIBLE_ASCII.fullmatch(url):
        raise ValueError("give an address that begins with https://, without spaces or accents")
    if "@" in parts.netloc:
        raise ValueError("leave the password out of the address; use token_file or token_env")
    return url


def check_token(url: str | None, file: Path | None, variable: str | None) -> None:
    """Raises ValueError if a token is named twice, or could be overheard."""
    if file and variable:
        raise ValueError("give token_file or token_env, not both")
    if (file or variable) and url:
        parts = urlsplit(url)
        if parts.scheme == "http" and not _LOOPBACK.fullmatch(parts.hostname or ""):
            raise ValueError("a token must not cross a network in the clear: use https://")


def read_token(owner: str, file: Path | None, variable: str | None, folder: Path) -> str | None:
    """The token in a file or an environment variable, if either is named. Errors name `owner`."""
    token = ""
    if file:
        setting, holder = "token_file", "a readable file"
        with suppress(InputError):
            token = read_text(folder / file, MIB).strip()
    elif variable:
        setting, holder = "token_env", "an environment variable"
        token = os.environ.get(variable, "").strip()
    else:
        return None
    if not _VISIBLE_ASCII.fullmatch(token):
        # The setting's value is not quoted, in case the token itself was put there.
        cure = f"Name {holder} that holds the token alone"
        raise InputError(f"{owner}: {setting} leads to no token. {cure}.")
    return token
