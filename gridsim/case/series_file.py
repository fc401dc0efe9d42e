"""Reads the series that a case.toml names."""

from collections import Counter
from dataclasses import replace
from datetime import datetime, timedelta, tzinfo
from itertools import pairwise
from pathlib import Path

import numpy as np

from controller.common.errors import InputError
from controller.common.files.table import Table, read_table
from controller.common.files.text import MIB
from controller.common.files.times import parse_times, required_times
from controller.common.files.zones import in_utc
from gridsim.case.cells import is_total, refuse_misspelt, within
from gridsim.case.model import MAX_MW
from gridsim.case.series import ACTUALS, FORECASTS, SLOTS, Series
from gridsim.support.arrays import Array

MAX_BYTES = 64 * MIB
MOST_IDLE_DRAW = 0.05  # of peak demand: metered wind and solar dip below 0 while they are idle

_MINUTE = timedelta(minutes=1)


def read_series(path: Path, timezone: tzinfo) -> Series:
    """Reads a series. Rows may come in any order, and times with no offset are on `timezone`."""
    table = read_table(path, ["start", "demand_mw"], MAX_BYTES)
    labelled = zip(table.rows, table.texts("start"), strict=True)
    table = replace(table, rows=[row for row, start in labelled if not is_total(start)])
    refuse_misspelt(table, (*ACTUALS, *FORECASTS), " with values in MW,")
    columns = _columns(table)
    rows = row_by_start(table, timezone, columns)
    slot = _slot(table, rows, timezone)
    in_order = {name: values[list(rows.values())] for name, values in columns.items()}
    return Series(first_start=min(rows), slot=slot, timezone=timezone, **in_order)


def _columns(table: Table) -> dict[str, Array]:
    """Each quantity's values, in the file's order. A column with no value at all is left out."""
    demand_mw = within(table, "demand_mw", np.array(table.numbers("demand_mw")), MAX_MW, -MAX_MW)
    idle_mw = -MOST_IDLE_DRAW * np.abs(demand_mw).max(initial=0)
    columns = {"demand_mw": demand_mw}
    for name in filter(table.has, (*ACTUALS[1:], *FORECASTS)):
        values = np.array(table.optional_numbers(name), dtype=float)
        if np.isnan(values).all():
            continue
        if name in ACTUALS:
            values = np.array(table.numbers(name))
        least_mw = -MAX_MW if name == "demand_forecast_mw" else idle_mw
        columns[name] = within(table, name, values, MAX_MW, least_mw)
    for actual, forecast in zip(ACTUALS, FORECASTS, strict=True):
        if forecast in columns and actual not in columns:
            raise InputError(f"{table.source}: it has {forecast} but no {actual}. Add that column.")
    return columns


def row_by_start(table: Table, timezone: tzinfo, columns: dict[str, Array]) -> dict[datetime, int]:
    """The row of each slot, in time order. A row that only repeats another is left out."""
    written = required_times(parse_times(table.texts("start"), table.error), table.error)
    starts = in_utc(written, timezone, table.error)
    values = np.column_stack(list(columns.values()))
    rows: dict[datetime, int] = {}
    for index, start in enumerate(starts):
        first = rows.setdefault(start, index)
        if first != index and not np.array_equal(values[first], values[index], equal_nan=True):
            cause = f"row {table.rows[first].line} has the same start, with other values"
            raise table.error(index, cause, "Keep one, or check timezone if the clock changed")
    return dict(sorted(rows.items()))


def _slot(table: Table, rows: dict[datetime, int], timezone: tzinfo) -> timedelta:
    """The slots' length, once it is sure that each begins where the last one ends."""
    steps = Counter(later - start for start, later in pairwise(rows))
    if not steps:
        raise InputError(f"{table.source}: it has fewer than two slots. Add a row for each slot.")
    [(slot, _)] = steps.most_common(1)
    if slot not in SLOTS:
        raise InputError(
            f"{table.source}: its rows are {slot / _MINUTE:g} minutes apart."
            " Give one for every 15, 30 or 60 minutes."
        )
    for start, later in pairwise(rows):
        if later - start == slot:
            continue
        due = (start + slot).astimezone(timezone).isoformat(" ", "minutes")
        if (later - start) % slot:
            cause = f"the slots last {slot / _MINUTE:g} minutes, so this one should start at {due}"
            raise table.error(rows[later], cause, "Give every slot the same length")
        cause = f"a gap of {(later - start) // slot - 1:,} slots before it, from {due}"
        raise table.error(rows[later], cause, "Fill it, or check timezone if the clock changed")
    return slot
