"""The times of a downloaded series: their column, their clock and their spacing."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from controller.common.errors import InputError
from controller.common.files.table import Table, column_key
from controller.common.files.times import parse_times, required_times
from controller.common.files.zones import clock_shift, header_zone, in_utc
from gridsim.case.cells import joined_texts
from gridsim.case.downloads import columns
from gridsim.case.downloads.date_parts import counts_from_one, is_in_parts, times_from_parts
from gridsim.case.downloads.sources import Sources

HOUR = timedelta(hours=1)


class TimeColumn(NamedTuple):
    """A series' column of times, and how to understand them."""

    column: str
    ending: bool
    """Whether a time marks the end of its reading, and not the start."""
    zone: tzinfo | None
    """Of times that carry none. None is the grid's clock."""
    from_eia: bool

    @property
    def meaning(self) -> str:
        """How it is understood, for a note."""
        clock = f", in {self.zone}" if self.zone else ""
        return f"{self.column!r} is the {'end' if self.ending else 'start'} of each reading{clock}"


def clock_skipped(hour: datetime, zone: tzinfo | None) -> bool:
    """Whether this clock time never came, because the clocks went forward."""
    return zone is not None and clock_shift(hour, zone) > timedelta(0)


def find_time_column(table: Table, part: str, sources: Sources) -> TimeColumn:
    """The column that times a quantity. EIA's own names come first."""
    roles = (f"{part}_start", f"{part}_end")
    found = sources.matches(table.header, *roles)
    if not found:
        raise sources.no_column(table.source, roles, table.header)
    if in_parts := [(role, column) for role, column in found if is_in_parts(column)]:
        # A period beside a year is a number, and not EIA's time of the same name.
        found = [match for match in found if not _among(match[1], ["period"])]
        if found[0] in in_parts:
            role, column = found[0]
            ending = role.endswith("_end") or counts_from_one(table, column)
            return TimeColumn(column, ending, UTC if part in sources.utc else None, from_eia=False)
    role, column = max(found, key=lambda match: _among(match[1], columns.EIA_TIMES))
    has_screened_demand = any(map(table.has, columns.SCREENED_DEMAND))
    screened = has_screened_demand and _among(column, [columns.SCREENED_TIME])
    eia_utc = screened or (_among(column, columns.EIA_UTC_TIMES) and role.endswith("_end"))
    return TimeColumn(
        column,
        ending=role.endswith("_end") or (screened and role not in sources.columns),
        zone=UTC if eia_utc or part in sources.utc else header_zone(column),
        from_eia=_among(column, columns.EIA_TIMES),
    )


def _among(column: str, names: Sequence[str]) -> bool:
    return column_key(column) in map(column_key, names)


def read_instants(table: Table, times: TimeColumn, sources: Sources) -> list[datetime | None]:
    """Each row's time in UTC.

    It is None for a spare row at a time that the clock skipped, as in files with 24 rows a day.
    """
    written = _written_times(table, times, sources)
    if sources.timezone is None:
        if times.zone or all(time.utcoffset() == timedelta(0) for time in written):
            raise InputError(
                f"{table.source}: its times are in {times.zone or UTC}."
                " Give the grid's own clock with --timezone, such as America/Los_Angeles."
            )
        return [time.replace(tzinfo=time.tzinfo or UTC) for time in written]
    zone = times.zone or sources.timezone
    present = set(written)
    spare = set()
    for index, time in enumerate(written):
        if time.tzinfo is None and clock_skipped(time, zone):
            written[index] = time + clock_shift(time, zone)
            if written[index] in present:
                spare.add(index)
    sources.note(table, "dropped", f"the clock in {zone} skipped this time", sorted(spare))
    placed = in_utc(written, zone, table.error)
    return [None if index in spare else time for index, time in enumerate(placed)]


def _written_times(table: Table, times: TimeColumn, sources: Sources) -> list[datetime]:
    if is_in_parts(times.column):
        return times_from_parts(table, times.column, times.zone or sources.timezone)
    cells = [cell.split(" - ")[0] for cell in joined_texts(table, times.column)]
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


def reading_length(table: Table, instants: list[datetime | None]) -> timedelta:
    """How long each reading lasts: the usual step between times, and an hour at most."""
    in_order = sorted(set(filter(None, instants)))
    steps = [later - time for time, later in pairwise(in_order)]
    if steps and min(steps) > HOUR:
        raise InputError(
            f"{table.source}: its times are {min(steps) / HOUR:g} hours apart. Give hourly data."
            " If the hour has its own column, join the two, as in --column demand_end=Day+Hour."
        )
    return min(median_low(steps or [HOUR]), HOUR)
