"""The names that owners give their cars and meters: any printable text."""

import re
import unicodedata
from typing import Annotated

from pydantic import AfterValidator

LONGEST_NAME = 64

_IDENTIFIER = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")
# Not printable by themselves, but part of Persian words and of some emoji.
_JOINERS = dict.fromkeys([0x200C, 0x200D])


def normal(name: str) -> str:
    """A name in one spelling, however its accents and spaces were typed."""
    return " ".join(unicodedata.normalize("NFC", name).split())


def slug(name: str) -> str:
    """A name as it stands in topics and ids: "van" stays, and "Model 3" is "_Model-203".

    No two names have the same slug, since only an escaped one begins with an underscore.
    """
    if _IDENTIFIER.fullmatch(name):
        return name
    return "_" + re.sub(r"[^A-Za-z0-9]", _escape, name)


def _escape(character: re.Match[str]) -> str:
    return "".join(f"-{byte:02X}" for byte in character[0].encode())


def _check_plain(text: str) -> str:
    name = normal(text)
    visible = name.translate(_JOINERS)
    if not visible.strip() or len(name) > LONGEST_NAME:
        raise ValueError(f"give a name of 1 to {LONGEST_NAME} characters")
    for character in visible:
        if not character.isprintable():
            raise ValueError(f"it holds the invisible character U+{ord(character):04X}. Remove it")
    return name


def check_identifier(text: str) -> str:
    """The text, if it can stand in a topic as it is. Raises ValueError."""
    if not _IDENTIFIER.fullmatch(text):
        raise ValueError(
            f"give up to {LONGEST_NAME} letters from A to Z, digits, _ and -, "
            'beginning with a letter or digit, such as "home-1"'
        )
    return text


PlainName = Annotated[str, AfterValidator(_check_plain)]
HouseholdName = Annotated[str, AfterValidator(check_identifier)]
"""The protocol's `Name`, with its rule in words."""
