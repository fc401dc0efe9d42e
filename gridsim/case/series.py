"""Demand and wind as downloaded, turned into a value for each hour of the grid's clock."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import pairwise
from pathlib import Path
from statistics import fmean, median, median_low
from typing import NamedTuple

from controller.common.errors import InputError
from controller.common.files.table import Table, column_key
from controller.common.files.times import parse_times, required_times
from controller.common.files.zones import clock_shift, header_zone, in_utc
from gridsim.case import columns
from gridsim.case.model import MAX_MW
from gridsim.case.sources import EXAMPLES, Note, Sources, listed

HOUR = timedelta(hours=1)
SPIKE = 5  # times the median demand: beyond any real peak, and EIA's raw files have such errors

Series = dict[datetime, float]
"""By the naive clock time at which the hour begins. An hour with no data is absent."""
Screen = Callable[[Table, list[float | None]], list[float | None]]


class _Times(NamedTuple):
    column: str
    ending: bool
    zone: tzinfo | None
    """Of times that carry none. None is the grid's clock."""
    from_eia: bool


def read_demand(paths: Sequence[Path], sources: Sources) -> Series:
    def screen(table: Table, values: list[float | None]) -> list[float | None]:
        positive = [value for value in values if value and value > 0]
        most = min(SPIKE * median(positive or [0]), MAX_MW)
        faulty = [i for i, mw in enumerate(values) if mw is not None and not 0 < mw <= most]
        why = f"demand is not above 0, or is over {SPIKE} times its median"
        sources.note(table, "dropped", why, faulty)
        return [mw if mw and 0 < mw <= most else None for mw in values]

    return read_series(paths, "demand", sources, screen)


def read_series(paths: Sequence[Path], part: str, sources: Sources, screen: Screen) -> Series:
    """Readings within an hour are averaged, and so are the two passes of a repeated hour."""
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
    return ", ".join(map(str, paths))


def never_struck(hour: datetime, zone: tzinfo | None) -> bool:
    return zone is not None and clock_shift(hour, zone) > timedelta(0)


def _read_file(
    path: Path, part: str, sources: Sources, screen: Screen, readings: dict[datetime, float]
) -> None:
    table = sources.table(path, [part], [f"{part}_start", f"{part}_end"])
    table = _one_series(table, part, sources)
    times = _time_column(table, part, sources)
    instants = _instants(table, times, sources)
    step = _step(table, instants)
    column, values = _values(table, part, sources, step)
    sources.note(table, "dropped", f"no {part}", [i for i, v in enumerate(values) if v is None])
    kept: list[int] = []
    repeats: list[int] = []
    for index, (instant, value) in enumerate(zip(instants, screen(table, values), strict=True)):
        if instant is None or value is None:
            continue
        start = instant - step * times.ending
        if readings.get(start, value) != value:
            cure = "Choose one series with --where, or give --timezone if the clock changed"
            raise table.error(index, f"this time already has another {part}", cure)
        (repeats if start in readings else kept).append(index)
        readings[start] = value
    sources.note(table, "dropped", "repeats an earlier row", repeats)
    meaning = f"the {'end' if times.ending else 'start'} of each reading"
    clock = f", in {times.zone}" if times.zone else ""
    sources.note(
        table, "kept", f"{part} from {column!r}; {times.column!r} is {meaning}{clock}", kept
    )


def _one_series(table: Table, part: str, sources: Sources) -> Table:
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


def _time_column(table: Table, part: str, sources: Sources) -> _Times:
    found = sources.matches(table.header, f"{part}_start", f"{part}_end")
    role, column = max(found, key=lambda match: _among(match[1], columns.EIA_TIMES))
    screened = _among(column, [columns.SCREENED_TIME]) and any(
        map(table.has, columns.SCREENED_DEMAND)
    )
    eia_utc = screened or (_among(column, columns.EIA_UTC_TIMES) and role.endswith("_end"))
    return _Times(
        column,
        ending=role.endswith("_end") or (screened and role not in sources.columns),
        zone=UTC if eia_utc or part in sources.utc else header_zone(column),
        from_eia=_among(column, columns.EIA_TIMES),
    )


def _among(column: str, names: Sequence[str]) -> bool:
    return column_key(column) in map(column_key, names)


def _instants(table: Table, times: _Times, sources: Sources) -> list[datetime | None]:
    """None for a row at a time that the clock skipped, as in files with 24 rows every day."""
    written = _written_times(table, times, sources)
    if sources.timezone is None:
        if times.zone or all(time.utcoffset() == timedelta(0) for time in written):
            raise InputError(
                f"{table.source}: its times are in {times.zone or UTC}."
                " Give the grid's own clock with --timezone, such as America/Los_Angeles."
            )
        return [time.replace(tzinfo=time.tzinfo or UTC) for time in written]
    zone, present, spare = times.zone or sources.timezone, set(written), set()
    for index, time in enumerate(written):
        if time.tzinfo is None and never_struck(time, zone):
            written[index] = time + clock_shift(time, zone)
            if written[index] in present:
                spare.add(index)
    sources.note(table, "dropped", f"the clock in {zone} skipped this time", sorted(spare))
    placed = in_utc(written, zone, table.error)
    return [None if index in spare else time for index, time in enumerate(placed)]


def _written_times(table: Table, times: _Times, sources: Sources) -> list[datetime]:
    parts = [times.column] if table.has(times.column) else times.column.split("+")
    cells = [" ".join(row).split(" - ")[0] for row in zip(*map(table.texts, parts), strict=True)]
    if times.from_eia:  # elsewhere, CST can be China's or Cuba's
        cells = [re.sub(r"(?i)CST$", "-06:00", cell) for cell in cells]
    cure = "Give --date-order"
    try:
        parsed = parse_times(cells, table.error, sources.date_order, cure)
    except InputError:
        if sources.date_order or not times.from_eia:
            raise
        parsed = parse_times(cells, table.error, "mdy", cure)
    return required_times(parsed, table.error)


def _step(table: Table, instants: list[datetime | None]) -> timedelta:
    steps = [later - time for time, later in pairwise(sorted(set(filter(None, instants))))]
    if steps and min(steps) > HOUR:
        raise InputError(
            f"{table.source}: its times are {min(steps) / HOUR:g} hours apart. Give hourly data."
            " If the hour has its own column, join the two, as in --column demand_end=Day+Hour."
        )
    return min(median_low(steps or [HOUR]), HOUR)


def _values(
    table: Table, part: str, sources: Sources, step: timedelta
) -> tuple[str, list[float | None]]:
    """In MW, from the best column that has values: EIA leaves superseded columns empty."""
    for _, column in sources.matches(table.header, part):
        values = table.optional_numbers(column)
        if any(value is not None for value in values):
            break
    unit = re.search(r"(?<![a-z])([kmg])w(h?)(?![a-z])", f"{column} {table.unit(column)}".lower())
    scale = {"k": 1e-3, "m": 1, "g": 1e3}[unit[1]] * (HOUR / step if unit[2] else 1) if unit else 1
    return column, [None if value is None else value * scale for value in values]


def _note_gaps(series: Series, source: str, sources: Sources) -> None:
    gaps = [
        (hour + HOUR, round((later - hour) / HOUR) - 1)
        for hour, later in pairwise(series)
        if later - hour > HOUR * (1 + never_struck(hour + HOUR, sources.timezone))
    ]
    if gaps:
        examples = [f"{hours} from {start:%Y-%m-%d %H:%M}" for start, hours in gaps[:EXAMPLES]]
        count = sum(hours for _, hours in gaps)
        sources.notes.append(Note(source, "missing", "hours with no data", count, None, examples))
