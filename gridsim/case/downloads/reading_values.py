"""The values of a downloaded series: their rows, their columns and their unit."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from controller.common.errors import InputError
from controller.common.files.table import Row, Table, column_key
from gridsim.case.cells import is_total
from gridsim.case.downloads import columns
from gridsim.case.downloads.reading_times import HOUR
from gridsim.case.downloads.sources import Sources, listed
from gridsim.support.arrays import Array


class Values(NamedTuple):
    """A quantity in each row of a table, as the sum of some columns."""

    columns: Sequence[str]
    mw: list[float | None]
    by_column: Sequence[Array] = ()
    """Each column's own MW, with NaN where it has none."""

    @property
    def origin(self) -> str:
        """Its columns, for a note."""
        if len(self.columns) > 3:
            return f"the sum of {len(self.columns)} columns, from {self.columns[0]!r} on"
        return " + ".join(map(repr, self.columns))


def one_series(table: Table, part: str, sources: Sources) -> Table:
    """The rows of the quantity wanted, which must all be for one area."""
    code_column, codes = columns.API_ROWS[part]
    is_from_api = table.has("respondent") and part not in sources.columns
    if is_from_api:
        table = sources.keep(table, code_column, codes)
    for area in filter(table.has, columns.AREAS):
        if len(set(map(str.casefold, cells := table.texts(area)))) > 1:
            raise InputError(
                f"{table.source}: it holds several areas: {listed(cells)}."
                f' Choose one with --where "{area}=NAME".'
            )
    return _side_by_side(table, code_column) if is_from_api else table


def _side_by_side(table: Table, code_column: str) -> Table:
    """The API's rows with a column for each code, as in EIA's other downloads."""
    if not (table.has("period") and table.has("value")):
        return table
    codes = table.texts(code_column)
    header = ["period", *dict.fromkeys(codes)]
    rows: list[Row] = []
    latest: dict[str, Row] = {}
    cells = zip(table.rows, table.texts("period"), codes, table.texts("value"), strict=True)
    for row, period, code, value in cells:
        place = header.index(code)
        if period not in latest or latest[period].cells[place]:  # a repeat keeps a row of its own
            latest[period] = Row(row.line, [period, *[""] * (len(header) - 1)])
            rows.append(latest[period])
        latest[period].cells[place] = value
    return replace(table, header=header, rows=rows, units=())


def plant_columns(table: Table, part: str, sources: Sources) -> list[str]:
    """The columns of a table that has one for each plant or region, as RTS-GMLC's do.

    A column with no number in it is one of remarks.
    """
    if not all(map(table.has, columns.PERIOD_PARTS)) or sources.column(table, part):
        return []
    times = ("", *map(column_key, columns.PERIOD_PARTS))
    others = [name for name in table.header if column_key(name) not in times and not is_total(name)]
    return [name for name in others if any(cell[-1:].isdigit() for cell in table.texts(name))]


def best_values(table: Table, role: str, sources: Sources, step: timedelta) -> Values | None:
    """Those of the role's best column that has any. EIA leaves superseded columns empty."""
    values = None
    for _, name in sources.matches(table.header, role):
        values = summed(table, [name] if table.has(name) else name.split("+"), step)
        if any(mw is not None for mw in values.mw):
            break
    return values


def summed(table: Table, names: Sequence[str], step: timedelta) -> Values:
    """The columns' sum in MW. It is unknown where one of them is, unless that one always is."""
    totals: list[float | None] | None = None
    used, by_column = [], []
    for name in names:
        cells = ["" if cell in columns.SCREENED_BLANKS else cell for cell in table.texts(name)]
        values = table.parse_numbers(name, cells)
        if all(value is None for value in values):
            continue
        used.append(name)
        if totals and columns.SELDOM_REPORTED.search(name):
            values = [value or 0 for value in values]
        scale = _mw_per_unit(f"{name} {table.unit(name)}", step)
        by_column.append(scale * np.array(values, dtype=float))
        totals = [
            None if total is None or value is None else total + value * scale
            for total, value in zip(totals or [0.0] * len(values), values, strict=True)
        ]
    return Values(used, totals or [None] * len(table.rows), by_column)


def _mw_per_unit(label: str, step: timedelta) -> float:
    """What turns a column's unit, of power or of energy in each step, into MW."""
    unit = re.search(r"(?<![a-z])([kmg])w(h?)(?![a-z])", label.lower())
    if not unit:
        return 1
    prefix, is_energy = unit.groups()
    return {"k": 1e-3, "m": 1, "g": 1e3}[prefix] * (HOUR / step if is_energy else 1)
