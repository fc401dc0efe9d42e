"""The share of plug-ins in each clock hour, from a charging log or a table of shares."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from controller.common.errors import InputError
from controller.common.files.table import Table
from controller.common.files.times import parse_times, with_any_date
from controller.common.files.zones import header_zone
from gridsim.case.cells import (
    joined_texts,
    required_amounts,
)
from gridsim.case.downloads.sources import Sources
from gridsim.support.arrays import HOURS, Array


def read_arrivals(path: Path, sources: Sources) -> Array:
    """The 24 shares, which add up to 1. Rows count equally, unless a column weights them."""
    table = sources.table(path, ["arrival"])
    _, column = sources.matches(table.header, "arrival")[0]
    times = _local_times(table, column, sources)
    weights: Array = np.ones(len(times))
    why = f"plug-ins from {column!r}"
    if weight_column := sources.column(table, "arrival_weight"):
        weights = required_amounts(table, weight_column, 1e12)
        why += f", weighted by {weight_column!r}"
    timed = [index for index, time in enumerate(times) if time]
    untimed = [index for index, time in enumerate(times) if not time]
    counts = np.bincount([time.hour for time in times if time], weights[timed], HOURS)
    if not counts.any():
        raise InputError(f"{path}: no plug-in has a time in {column!r}. Check the column.")
    sources.note(table, "dropped", "no time", untimed)
    sources.note(table, "kept", why, timed)
    return np.asarray(counts / counts.sum())


def _local_times(table: Table, column: str, sources: Sources) -> list[datetime | None]:
    """Each row's time. People plug in by their own clock, so only UTC is moved to the grid's."""
    cells = [with_any_date(cell.strip()) for cell in joined_texts(table, column)]
    times = parse_times(cells, table.error, sources.date_order, "Give --date-order")
    if len(times) > 1 and not any(time and (time.hour or time.minute) for time in times):
        raise InputError(
            f"{table.source}: {column!r} has no times of day. Name a column that does, or join"
            " two, as in --column arrival=Day+Time."
        )
    if "arrivals" in sources.utc or str(header_zone(column)) == "UTC":
        times = [time and time.replace(tzinfo=time.tzinfo or UTC) for time in times]
    offsets = {time.utcoffset() for time in times if time}
    if offsets != {timedelta(0)}:
        return times
    if sources.timezone is None:
        raise InputError(f"{table.source}: its times are in UTC. Give --timezone.")
    return [time and time.astimezone(sources.timezone) for time in times]
