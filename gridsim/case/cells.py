"""A table's columns as clean text or as numbers within bounds."""

import re

import numpy as np

from controller.common.files.table import Table, column_key
from gridsim.support.arrays import Array


def is_total(name: str) -> bool:
    """Whether a row with this name is a sum of the others."""
    return column_key(name) in ("total", "totals", "subtotal", "grandtotal", "sum")


def plain_texts(table: Table, column: str) -> list[str]:
    """A column's cells, each on one line and without a spreadsheet's guarding apostrophe."""
    return [re.sub(r"^'(?=[=+@-])", "", " ".join(cell.split())) for cell in table.texts(column)]


def joined_texts(table: Table, column: str) -> list[str]:
    """A column's cells, or for a name such as Day+Hour, those columns' cells joined by spaces."""
    parts = [column] if table.has(column) else column.split("+")
    return [" ".join(row) for row in zip(*map(table.texts, parts), strict=True)]


def required_amounts(table: Table, column: str, most: float) -> Array:
    """A column in which every row has a number from 0 to `most`."""
    return within(table, column, np.array(table.numbers(column)), most)


def optional_amounts(table: Table, column: str, most: float) -> Array:
    """A column of numbers from 0 to `most`, with NaN where a cell or the column is missing."""
    if not table.has(column):
        return np.full(len(table.rows), np.nan)
    return within(table, column, np.array(table.optional_numbers(column), dtype=float), most)


def within(table: Table, column: str, values: Array, most: float, least: float = 0) -> Array:
    """Returns a column's values, after refusing any below `least` or above `most`."""
    outside = (values < least) | (values > most)
    if outside.any():
        first = int(outside.argmax())
        cure = f"Give a value from {least:z,.0f} to {most:,.0f}"
        raise table.error(first, f"{column} is {values[first]:g}", cure)
    return values
