"""The share of plug-ins in each clock hour, from a charging log or a table of shares."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from controller.common.errors import InputError
from controller.common.files.table import Table
from controller.common.files.times import parse_times, with_any_date
from controller.common.files.zones import header_zone
from gridsim.case.read import within
from gridsim.case.sources import Sources
from gridsim.support.arrays import HOURS, Array


def read_arrivals(path: Path, sources: Sources) -> Array:
    table = sources.table(path, ["arrival"])
    column = sources.matches(table.header, "arrival")[0][1]
    hours = _clock_hours(table, column, sources)
    weights: Array = np.ones(len(hours))
    why = f"plug-ins from {column!r}"
    if weight := sources.column(table, "arrival_weight"):
        weights = within(table, weight, np.array(table.numbers(weight)), 1e12)
        why += f", weighted by {weight!r}"
    timed = [index for index, hour in enumerate(hours) if hour is not None]
    counts = np.bincount([hour for hour in hours if hour is not None], weights[timed], HOURS)
    if not counts.any():
        raise InputError(f"{path}: no plug-in has a time in {column!r}. Check the column.")
    sources.note(table, "dropped", "no time", [i for i, hour in enumerate(hours) if hour is None])
    sources.note(table, "kept", why, timed)
    return np.asarray(counts / counts.sum())


def _clock_hours(table: Table, column: str, sources: Sources) -> list[int | None]:
    """People plug in by their own clock, so only times in UTC are moved to the grid's."""
    parts = [column] if table.has(column) else column.split("+")
    cells = [" ".join(row).strip() for row in zip(*map(table.texts, parts), strict=True)]
    dated = [with_any_date(cell) for cell in cells]
    times = parse_times(dated, table.error, sources.date_order, "Give --date-order")
    if len(times) > 1 and not any(time and (time.hour or time.minute) for time in times):
        raise InputError(
            f"{table.source}: {column!r} has no times of day. Name a column that does, or join"
            " two, as in --column arrival=Day+Time."
        )
    if "arrivals" in sources.utc or str(header_zone(column)) == "UTC":
        times = [time and time.replace(tzinfo=time.tzinfo or UTC) for time in times]
    if all(_in_utc(time) for time in times if time) and any(times):
        if sources.timezone is None:
            raise InputError(f"{table.source}: its times are in UTC. Give --timezone.")
        times = [time and time.astimezone(sources.timezone) for time in times]
    return [time.hour if time else None for time in times]


def _in_utc(time: datetime) -> bool:
    return time.utcoffset() == timedelta(0)
