"""Numbers with either decimal mark, and with or without thousands marks."""

import math
import re
from collections.abc import Iterable

_SPACES = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'\u2019](?=\d{3}(?!\d))")
_FORMS = {
    ".": re.compile(r"[+-]?(?:(?:\d+|[1-9]\d{0,2}(?:,\d{3})+)(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?"),
    ",": re.compile(r"[+-]?(?:(?:\d+|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?|,\d+)(?:[eE][+-]?\d+)?"),
}


def parse_number(text: str, decimal_mark: str) -> float | None:
    """The finite number that `text` is when read with this decimal mark, or else None."""
    text = _SPACES.sub("", text).replace("\u2212", "-")
    if text.endswith((")", "-")):  # as accountants write a negative
        text = re.sub(r"^\((.+)\)$|^(.+)-$", r"-\1\2", text)
    if not _FORMS[decimal_mark].fullmatch(text):
        return None
    thousands_mark = "," if decimal_mark == "." else "."
    ungrouped = text.replace(thousands_mark, "")
    number = float(ungrouped.replace(",", "."))
    return number if math.isfinite(number) else None


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell needs: 0,5 proves a comma, 1,234 proves nothing."""
    proven: set[str] = set()
    for cell in cells:
        if "." in cell or "," in cell:
            possible = [mark for mark in _FORMS if parse_number(cell, mark) is not None]
            if len(possible) == 1:
                proven.update(possible)
    return proven
