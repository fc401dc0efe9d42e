"""A table's columns as clean text or as numbers within bounds."""

import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from controller.common.errors import InputError
from controller.common.files.table import NO_VALUE, Table, column_key, read_table
from controller.common.files.text import MIB
from gridsim.support.arrays import Array

MAX_TABLE_BYTES = 8 * MIB

Columns = Mapping[str, Any]
"""A table to write: a list or an array under each name, with NaN for an empty cell."""

# Spreadsheets write true and false in their user's language.
_YES = ("yes", "y", "true", "1", "1.0", "1,0", "wahr", "vrai", "waar")
_NO = ("no", "n", "false", "0", "0.0", "0,0", "falsch", "faux", "onwaar")


def read_rows(path: Path, columns: Sequence[str], what: str, most: int) -> Table:
    """A table that lists from 1 to `most` of something."""
    table = read_table(path, columns, MAX_TABLE_BYTES)
    if not 1 <= len(table.rows) <= most:
        raise InputError(f"{path}: {len(table.rows):,} {what}. List from 1 to {most:,}.")
    return table


def refuse(table: Table, faulty: np.typing.NDArray[np.bool_], cause: str, cure: str) -> None:
    """Raises the error for the first faulty row, if there is one."""
    if faulty.any():
        raise table.error(int(faulty.argmax()), cause, cure)


def refuse_misspelt(table: Table, known: Sequence[str], cure: str = "") -> None:
    """Refuses a column that would be left unread although it is surely meant to be read."""

    def without_unit(name: str) -> str:
        return re.sub(r"([kmg]wh?|usd)$", "", column_key(name))

    absent = {without_unit(name): name for name in known if not table.has(name)}
    keys = set(map(column_key, known))
    for name in table.header:
        close = get_close_matches(without_unit(name), absent, 1, cutoff=0.8)
        if close and column_key(name) not in keys:
            raise InputError(
                f"{table.source}: this table has no column {name!r}. Name it {absent[close[0]]},"
                f"{cure} or remove it."
            )


def is_total(name: str) -> bool:
    """Whether a row with this name is a sum of the others."""
    return column_key(name) in ("total", "totals", "subtotal", "grandtotal", "sum")


def plain_texts(table: Table, column: str) -> list[str]:
    """A column's cells, each on one line and without a spreadsheet's guarding apostrophe."""
    return [re.sub(r"^'(?=[=+@-])", "", " ".join(cell.split())) for cell in table.texts(column)]


def names_or_numbers(table: Table, what: str) -> list[str]:
    """Each row's name, or for one with none, a name such as "line 3"."""
    names = plain_texts(table, "name") if table.has("name") else [""] * len(table.rows)
    refuse(
        table, np.array(list(map(is_total, names))), "it looks like a sum", "Remove or rename it"
    )
    return [name or f"{what} {number}" for number, name in enumerate(names, start=1)]


def flags(table: Table, column: str, *, default: bool) -> np.typing.NDArray[np.bool_]:
    """A column of yes and no, with `default` where a cell or the column is missing."""
    cells = table.texts(column) if table.has(column) else [""] * len(table.rows)
    meanings = dict.fromkeys(NO_VALUE, default) | {word: word in _YES for word in (*_YES, *_NO)}
    for index, cell in enumerate(cells):
        if cell.casefold() not in meanings:
            raise table.error(index, f"{column} is {cell[:40]!r}", "Write yes or no")
    return np.array([meanings[cell.casefold()] for cell in cells], dtype=bool)


def joined_texts(table: Table, column: str) -> list[str]:
    """A column's cells, or for a name such as Day+Hour, those columns' cells joined by spaces."""
    parts = [column] if table.has(column) else column.split("+")
    return [" ".join(row) for row in zip(*map(table.texts, parts), strict=True)]


def required_amounts(table: Table, column: str, most: float) -> Array:
    """A column in which every row has a number from 0 to `most`."""
    return within(table, column, np.array(table.numbers(column)), most)


def optional_amounts(table: Table, column: str, most: float, least: float = 0) -> Array:
    """A column of numbers up to `most`, with NaN where a cell or the column is missing."""
    if not table.has(column):
        return np.full(len(table.rows), np.nan)
    return within(table, column, np.array(table.optional_numbers(column), dtype=float), most, least)


def amounts_or(
    table: Table, column: str, default: float | Array, most: float, least: float = 0
) -> Array:
    """As `optional_amounts`, with `default` for what is missing."""
    values = optional_amounts(table, column, most, least)
    return np.where(np.isnan(values), default, values)


def within(table: Table, column: str, values: Array, most: float, least: float = 0) -> Array:
    """Returns a column's values, after refusing any below `least` or above `most`."""
    outside = (values < least) | (values > most)
    if outside.any():
        first = int(outside.argmax())
        cure = f"Give a value from {least:z,.0f} to {most:,.0f}"
        raise table.error(first, f"{column} is {values[first]:g}", cure)
    return values
