"""Demand and wind as downloaded, turned into a value for each hour of the grid's clock."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path
from statistics import fmean, median

from controller.common.errors import InputError
from controller.common.files.table import Table
from gridsim.case import columns
from gridsim.case.model import MAX_MW
from gridsim.case.notes import EXAMPLES, Note
from gridsim.case.reading_times import (
    HOUR,
    clock_skipped,
    find_time_column,
    read_instants,
    reading_length,
)
from gridsim.case.sources import Sources, listed

SPIKE = 5  # times the median demand: beyond any real peak, and EIA's raw files have such errors

Series = dict[datetime, float]
"""By the naive clock time at which the hour begins. An hour with no data is absent."""
Screen = Callable[[Table, list[float | None]], list[float | None]]
"""Drops or mends a file's faulty values, and notes that it did."""


def read_demand(paths: Sequence[Path], sources: Sources) -> Series:
    """Hourly demand in MW, without the readings that cannot be true."""

    def screen(table: Table, values: list[float | None]) -> list[float | None]:
        positive = [value for value in values if value and value > 0]
        most = min(SPIKE * median(positive or [0]), MAX_MW)
        faulty = [i for i, mw in enumerate(values) if mw is not None and not 0 < mw <= most]
        why = f"demand is not above 0, or is over {SPIKE} times its median"
        sources.note(table, "dropped", why, faulty)
        return [mw if mw and 0 < mw <= most else None for mw in values]

    return read_series(paths, "demand", sources, screen)


def read_series(paths: Sequence[Path], part: str, sources: Sources, screen: Screen) -> Series:
    """Reads the demand or wind in these files, by clock hour.

    Readings within an hour are averaged, and so are the two passes of a repeated hour.
    """
    readings: dict[datetime, float] = {}
    for path in paths:
        _read_file(path, part, sources, screen, readings)
    if not readings:
        raise InputError(f"{named(paths)}: no row has a usable {part}. Check the column.")
    by_hour = defaultdict(list)
    for start, value in readings.items():
        clock = start.astimezone(sources.timezone) if sources.timezone else start
        by_hour[clock.replace(minute=0, second=0, microsecond=0, tzinfo=None)].append(value)
    series = {hour: fmean(by_hour[hour]) for hour in sorted(by_hour)}
    _note_gaps(series, named(paths), sources)
    return series


def named(paths: Sequence[Path]) -> str:
    """The files' names, for a message."""
    return ", ".join(map(str, paths))


def _read_file(
    path: Path, part: str, sources: Sources, screen: Screen, readings: dict[datetime, float]
) -> None:
    """Adds one file's readings, each by the moment at which it starts."""
    table = sources.table(path, [part], [f"{part}_start", f"{part}_end"])
    table = _one_series(table, part, sources)
    times = find_time_column(table, part, sources)
    instants = read_instants(table, times, sources)
    step = reading_length(table, instants)
    column, values = _values(table, part, sources, step)
    empty = [index for index, value in enumerate(values) if value is None]
    sources.note(table, "dropped", f"no {part}", empty)
    kept: list[int] = []
    repeats: list[int] = []
    for index, (instant, value) in enumerate(zip(instants, screen(table, values), strict=True)):
        if instant is None or value is None:
            continue
        start = instant - step if times.ending else instant
        if readings.get(start, value) != value:
            cure = "Choose one series with --where, or give --timezone if the clock changed"
            raise table.error(index, f"this time already has another {part}", cure)
        (repeats if start in readings else kept).append(index)
        readings[start] = value
    sources.note(table, "dropped", "repeats an earlier row", repeats)
    meaning = f"the {'end' if times.ending else 'start'} of each reading"
    clock = f", in {times.zone}" if times.zone else ""
    why = f"{part} from {column!r}; {times.column!r} is {meaning}{clock}"
    sources.note(table, "kept", why, kept)


def _one_series(table: Table, part: str, sources: Sources) -> Table:
    """The rows of the quantity wanted, which must all be for one area."""
    column, code = columns.API_ROWS[part]
    if table.has("respondent") and part not in sources.columns:
        table = sources.keep(table, column, [code])
    for area in filter(table.has, columns.AREAS):
        if len(set(map(str.casefold, cells := table.texts(area)))) > 1:
            raise InputError(
                f"{table.source}: it holds several areas: {listed(cells)}."
                f' Choose one with --where "{area}=NAME".'
            )
    return table


def _values(
    table: Table, part: str, sources: Sources, step: timedelta
) -> tuple[str, list[float | None]]:
    """The best column that has values, and those in MW. EIA leaves superseded columns empty."""
    for _, column in sources.matches(table.header, part):
        values = table.optional_numbers(column)
        if any(value is not None for value in values):
            break
    scale = _mw_per_unit(f"{column} {table.unit(column)}", step)
    return column, [None if value is None else value * scale for value in values]


def _mw_per_unit(label: str, step: timedelta) -> float:
    """What turns a column's unit, of power or of energy in each step, into MW."""
    unit = re.search(r"(?<![a-z])([kmg])w(h?)(?![a-z])", label.lower())
    if not unit:
        return 1
    prefix, is_energy = unit.groups()
    return {"k": 1e-3, "m": 1, "g": 1e3}[prefix] * (HOUR / step if is_energy else 1)


def _note_gaps(series: Series, source: str, sources: Sources) -> None:
    gaps = []
    for hour, later in pairwise(series):
        following = hour + HOUR
        expected = following + HOUR if clock_skipped(following, sources.timezone) else following
        if later > expected:
            gaps.append((following, round((later - following) / HOUR)))
    if gaps:
        examples = [f"{hours} from {start:%Y-%m-%d %H:%M}" for start, hours in gaps[:EXAMPLES]]
        count = sum(hours for _, hours in gaps)
        sources.notes.append(Note(source, "missing", "hours with no data", count, None, examples))
