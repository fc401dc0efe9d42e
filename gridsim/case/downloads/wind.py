"""Wind output as a fraction of the capacity that was installed at the time."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from controller.common.errors import InputError
from controller.common.files.table import column_key, read_table
from controller.common.files.text import MIB
from gridsim.case.downloads.hourly import Hourly, by_clock_hour
from gridsim.case.downloads.notes import EXAMPLES, Note
from gridsim.case.downloads.readings import Download, Readings, Share
from gridsim.case.downloads.sources import Sources
from gridsim.case.model import MAX_MW

MOST_FAULTY = 0.01  # of the hours; with more above the capacity, it is the capacity that is wrong

Capacity = float | Path | None
"""MW, or a table of them by year and month."""


class Wind(NamedTuple):
    """Hourly wind, as a fraction of what was installed."""

    availability: Hourly
    capacity_mw: float | None
    """At the series' end. None if the file gave fractions."""
    installed_mw: Callable[[datetime], float]

    def output(self, download: Download, wind_mw: float | None, sources: Sources) -> Download:
        """The download's possible readings, as they would be with `wind_mw` installed, if given."""

        def resized(readings: Readings) -> Readings:
            kept = {}
            for start, reading in readings.items():
                if (hour := sources.clock_hour(start)) in self.availability:
                    scale = 1 if wind_mw is None else wind_mw / self.installed_mw(hour)
                    kept[start] = reading._replace(mw=reading.mw * scale)
            return kept

        shares = [Share(s.plants, resized(s.actual), resized(s.forecast)) for s in download.shares]
        return replace(download, shares=shares)


def wind_availability(
    download: Download, capacity: Capacity, sources: Sources, *, may_assume: bool = True
) -> Wind:
    """Divides wind output by the capacity.

    With `may_assume`, the highest output stands in for a capacity that is not given.
    """
    output = by_clock_hour(download, sources)
    source = download.source
    if capacity is None:
        capacity = max(output.values())
        if capacity <= 1:
            return Wind(output, None, lambda _: 1)
        if not may_assume or capacity > MAX_MW:
            raise InputError(
                f"{source}: wind reaches {capacity:,.0f} MW. Give what was installed with"
                " --wind-capacity."
            )
        why = f"with no --wind-capacity, it is the highest output, {capacity:,.0f} MW"
        sources.notes.append(Note(source, "assumed", why))
    installed_mw = _installed_mw(capacity, sources)
    shares = {hour: mw / installed_mw(hour) for hour, mw in output.items()}
    return Wind(_possible(shares, source, sources), installed_mw(max(output)), installed_mw)


def _possible(shares: Hourly, source: str, sources: Sources) -> Hourly:
    """Drops the few hours above capacity. If there are many, it refuses the capacity."""
    over = [f"{hour:%Y-%m-%d %H:%M}" for hour, share in shares.items() if share > 1]
    if len(over) > MOST_FAULTY * len(shares):
        raise InputError(
            f"{source}: wind is above its capacity in {len(over):,} hours, first at {over[0]}."
            " Check --wind-capacity."
        )
    if over:
        why = "hours with wind above its capacity"
        sources.notes.append(Note(source, "dropped", why, len(over), None, over[:EXAMPLES]))
    return {hour: share for hour, share in shares.items() if share <= 1}


def _installed_mw(capacity: float | Path, sources: Sources) -> Callable[[datetime], float]:
    if not isinstance(capacity, Path):
        return lambda _: capacity
    by_month = _read_capacities(capacity, sources)

    def installed_mw(hour: datetime) -> float:
        if not (mw := by_month.get((hour.year, hour.month))):
            raise InputError(f"{capacity}: no capacity for {hour:%Y-%m}. Add that month.")
        return mw

    return installed_mw


def _read_capacities(path: Path, sources: Sources) -> dict[tuple[float, float], float | None]:
    table = read_table(path, ["year", "month"], MIB)
    others = [name for name in table.header if column_key(name) not in ("year", "month", "")]
    column = sources.column(table, "wind_capacity") or (others[0] if len(others) == 1 else None)
    if column is None:
        raise InputError(f"{path}: which column is the capacity? Give --column wind_capacity=NAME.")
    by_month: dict[tuple[float, float], float | None] = {}
    months = zip(table.numbers("year"), table.numbers("month"), strict=True)
    for index, (month, mw) in enumerate(zip(months, table.optional_numbers(column), strict=True)):
        if mw is not None and not 0 <= mw <= MAX_MW:
            raise table.error(index, f"{column} is {mw:g}", f"Give from 0 to {MAX_MW:,.0f} MW")
        if by_month.setdefault(month, mw) != mw:
            raise table.error(index, "this month comes twice", "Keep one")
    return by_month
