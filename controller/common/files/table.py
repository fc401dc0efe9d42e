"""Delimited text as spreadsheets and download pages write it."""

import csv
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from controller.common.errors import InputError
from controller.common.files.numbers import parse_number, proven_marks
from controller.common.files.text import read_text

SEPARATORS = ",;\t|"
HEADER_WITHIN_ROWS = 50
NO_VALUE = frozenset({"", "-", "--", "n/a", "na", "n/e", "nan", "null", "none", "#n/a"})
_UNIT = re.compile(r"(?i)[\[(]?([€£$%]|([^\d\s]+/)?[kmg]wh?)[\])]?")
MARK_CURE = "Save the file without thousands marks, or with more or fewer decimals"


class Row(NamedTuple):
    line: int
    cells: list[str]


def column_key(name: str) -> str:
    """Letter case, spaces and punctuation do not tell columns apart."""
    return re.sub(r"[\W_]+", "", name.casefold())


@dataclass(frozen=True)
class Table:
    source: str
    separator: str
    header: list[str]
    rows: list[Row]
    units: Sequence[str] = ()  # from a row of them under the header

    def unit(self, column: str) -> str:
        """What the row of units says under a column, or "" if there is none."""
        units = dict(zip(map(column_key, self.header), self.units, strict=False))
        return units.get(column_key(column), "")

    def has(self, column: str) -> bool:
        """Whether the header names this column."""
        return column_key(column) in map(column_key, self.header)

    def place(self, column: str) -> int:
        """The index of a column, which the header must name exactly once."""
        key = column_key(column)
        places = [index for index, name in enumerate(self.header) if column_key(name) == key]
        if not places:
            raise _no_column(self.source, column, self.header)
        if len(places) > 1:
            raise InputError(f"{self.source}: several columns are named {column!r}. Keep one.")
        return places[0]

    def texts(self, column: str) -> list[str]:
        """A column's cells, with "" where a row stops short of it."""
        place = self.place(column)
        return [cells[place] if place < len(cells) else "" for _, cells in self.rows]

    def optional_numbers(self, column: str) -> list[float | None]:
        """None where a cell is empty or says that there is no value."""
        return self.parse_numbers(column, self.texts(column))

    def parse_numbers(
        self, column: str, cells: list[str], decimal_mark: str | None = None, cure: str = MARK_CURE
    ) -> list[float | None]:
        """As `optional_numbers`, for cells that the caller has tidied."""
        distinct = dict.fromkeys(cells)
        proven = {decimal_mark} if decimal_mark else proven_marks(distinct)
        marks = proven or self._decimal_marks
        numbers: dict[str, float | None] = {}
        for cell in distinct:
            readings = {parse_number(cell, mark) for mark in marks} - {None}
            if len(readings) > 1:
                cause = f"{column} {cell!r} has a decimal or thousands mark"
                raise self.error(cells.index(cell), cause, cure)
            if not readings and cell.casefold() not in NO_VALUE:
                cause = f"{column} {cell[:40]!r} is not a number"
                raise self.error(cells.index(cell), cause, "Correct it")
            numbers[cell] = readings.pop() if readings else None
        return [numbers[cell] for cell in cells]

    def numbers(self, column: str) -> list[float]:
        numbers = self.optional_numbers(column)
        if None in numbers:
            raise self.error(numbers.index(None), f"{column} has no value", "Fill it in")
        return [number for number in numbers if number is not None]

    def error(self, index: int, cause: str, cure: str) -> InputError:
        return InputError(f"{self.source}, row {self.rows[index].line}: {cause}. {cure}.")

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """What the whole file suggests, for a column that does not show its own."""
        proven = proven_marks(cell for row in self.rows[:1000] for cell in row.cells)
        return proven or ({"."} if self.separator == "," else {".", ","})


def read_table(path: Path, columns: Sequence[str], max_bytes: int) -> Table:
    """The table under the first row that names all of `columns`."""
    text = read_text(path, max_bytes)
    wanted = set(map(column_key, columns))
    if table := find_table(text, str(path), lambda row: wanted <= set(map(column_key, row))):
        return table
    rows = (row.cells for mark in SEPARATORS for row in _head(text, str(path), mark))
    closest = max(rows, key=lambda row: len(wanted & set(map(column_key, row))), default=[])
    missing = next(name for name in columns if column_key(name) not in map(column_key, closest))
    raise _no_column(str(path), missing, closest)


def find_table(text: str, source: str, is_header: Callable[[list[str]], bool]) -> Table | None:
    """Titles above the header, empty rows and repeats of the header are left out."""
    found = [
        (separator, header)
        for separator in SEPARATORS
        for header in islice((r for r in _head(text, source, separator) if is_header(r.cells)), 1)
    ]
    if not found:
        return None
    return _table_under(text, source, *max(found, key=lambda pair: len(pair[1].cells)))


def find_table_above(text: str, source: str, is_data: Callable[[list[str]], bool]) -> Table | None:
    """For tables whose column names are not known: the header is the row above the data.

    A column without a name is called by its number, from 1.
    """
    found = [
        (likeness, separator, header)
        for separator in SEPARATORS
        for likeness, header in _possible_headers(_head(text, source, separator), is_data)
    ]
    if not found:
        return None
    # A comma may be a decimal mark, so any other separator is the likelier.
    _, separator, header = max(found, key=lambda one: (one[0], one[1] != ","))
    table = _table_under(text, source, separator, header)
    return replace(table, header=[name or str(i) for i, name in enumerate(header.cells, start=1)])


def _possible_headers(
    head: list[Row], is_data: Callable[[list[str]], bool]
) -> Iterator[tuple[tuple[int, bool], Row]]:
    """The best names the most columns and, after that, stands right above the data."""
    data = [index for index, row in enumerate(head) if len(row.cells) > 1 and is_data(row.cells)]
    if not data:
        return
    first = head[data[0]]
    yield (1, True), Row(first.line - 1, [""] * len(first.cells))
    for index, row in enumerate(head[: data[-1]]):
        under_names = index > 0 and len(list(filter(None, head[index - 1].cells))) > 1
        if index not in data and not (under_names and _holds_units(row)):
            below = next(later for later in data if later > index)
            names = sum(not re.match(r"[-+]?\d", cell) for cell in row.cells)
            if (names := min(names, len(head[below].cells))) > 1:
                yield (names, below == index + 1), row


def _holds_units(row: Row) -> bool:
    return all(_UNIT.fullmatch(cell) for cell in row.cells if cell not in ("", "-"))


def _table_under(text: str, source: str, separator: str, header: Row) -> Table:
    rows = [
        row
        for row in _rows(text, source, separator, strict_after=header.line)
        if row.line > header.line and row.cells != header.cells
    ]
    units = rows.pop(0).cells if rows and _holds_units(rows[0]) else []
    table = Table(source, separator, header.cells, rows, units)
    for index, row in enumerate(rows):
        if any(row.cells[len(header.cells) :]):
            cure = f"Put quotes around any value that holds {separator!r}"
            raise table.error(index, "more cells than the header has", cure)
    return table


def _head(text: str, source: str, separator: str) -> list[Row]:
    try:
        return list(islice(_rows(text[:500_000], source, separator), HEADER_WITHIN_ROWS))
    except InputError:
        return []  # the wrong separator can make nonsense of the quotes


def _rows(text: str, source: str, separator: str, strict_after: int | None = None) -> Iterator[Row]:
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t")
    line = 1
    try:
        for cells in reader:
            if strict_after is not None and line > strict_after and reader.line_num - line > 5:
                raise csv.Error("a quotation mark is never closed")
            # Long tables repeat their cells, and interning keeps one copy of each.
            if any(cells := list(map(sys.intern, map(str.strip, cells)))):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, row {line}: {error}. Check its quotation marks.") from None


def _no_column(source: str, column: str, header: list[str]) -> InputError:
    found = ", ".join(header)[:300] or "nothing"
    return InputError(f"{source}: no column named {column!r}; the header has {found}. Add it.")
