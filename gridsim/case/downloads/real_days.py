"""Puts downloads side by side in slots of one length, as a case's series."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

from controller.common.errors import InputError
from gridsim.case.downloads.notes import EXAMPLES, Note
from gridsim.case.downloads.readings import Download, Readings
from gridsim.case.downloads.sources import Sources
from gridsim.case.series import SLOTS, Series
from gridsim.support.arrays import Array
from gridsim.support.zones import grid_zone

DAY = timedelta(days=1)
LONGEST_BRIDGED = timedelta(hours=3)
LONGEST_COPIED = timedelta(hours=25)  # a whole day, even one whose clock goes back
MAX_SLOTS = 500_000


@dataclass(frozen=True)
class _Slots:
    """The slots of the series that is being built."""

    first_start: datetime
    length: timedelta
    count: int
    timezone: tzinfo

    def local(self, index: int) -> datetime:
        return (self.first_start + index * self.length).astimezone(self.timezone)

    def means(self, readings: Readings) -> Array:
        """Each slot's mean, or NaN. A reading that is longer than a slot holds for all of its."""
        totals, counts = np.zeros(self.count), np.zeros(self.count)
        for start, reading in readings.items():
            first = (start - self.first_start) // self.length
            covered = slice(max(first, 0), max(first + math.ceil(reading.length / self.length), 0))
            totals[covered] += reading.mw
            counts[covered] += 1
        return np.asarray(totals / np.where(counts, counts, np.nan))


def build_series(downloads: Sequence[Download], slot: timedelta | None, sources: Sources) -> Series:
    """The series for the time that all the downloads cover. Demand comes first.

    With no `slot`, slots are as long as the longest readings.
    """
    slots = _common_slots(downloads, slot, sources)
    actuals = [np.sum([slots.means(s.actual) for s in d.shares], axis=0) for d in downloads]
    _refuse_long_gaps(downloads, actuals, slots)
    columns = {}
    for download, actual_mw in zip(downloads, actuals, strict=True):
        columns[f"{download.part}_mw"] = _filled(actual_mw, slots, download, sources)
        forecast_mw = np.sum([slots.means(share.forecast) for share in download.shares], axis=0)
        if not np.isnan(forecast_mw).all():
            columns[f"{download.part}_forecast_mw"] = forecast_mw
        elif any(share.forecast for share in download.shares):
            why = f"the {download.part} forecast, which covers no slot for all of the plants"
            sources.notes.append(Note(download.source, "dropped", why))
    first_start = slots.first_start.astimezone(UTC)
    return Series(first_start=first_start, slot=slots.length, timezone=slots.timezone, **columns)


def output_by_plant(download: Download, series: Series) -> dict[str, Array]:
    """Each plant's or region's MW in the series' slots, with a straight line across any gap."""
    real_time = {name for file in download.by_plant if not file.is_day_ahead for name in file.mw}
    count = len(series)
    sums: dict[str, Array] = defaultdict(lambda: np.zeros((2, count)))
    for file in download.by_plant:
        first = np.array([(start - series.first_start) // series.slot for start in file.starts])
        slots = first[:, np.newaxis] + np.arange(math.ceil(file.length / series.slot))
        rows, parts = np.nonzero((slots >= 0) & (slots < count))
        covered = slots[rows, parts].astype(np.intp)
        for name, mw in file.mw.items():
            if not (file.is_day_ahead and name in real_time):
                sums[name] += [np.bincount(covered, each, count) for each in (mw[rows], None)]
    means = {}
    for name, (total_mw, readings) in sums.items():
        if len(known := np.flatnonzero(readings)):
            means[name] = np.interp(np.arange(count), known, total_mw[known] / readings[known])
    return means


def _common_slots(
    downloads: Sequence[Download], slot: timedelta | None, sources: Sources
) -> _Slots:
    shares = [share for download in downloads for share in download.shares]
    longest = max(r.length for s in shares for r in (*s.actual.values(), *s.forecast.values()))
    length = slot or min(length for length in SLOTS if length >= longest)
    timezone = sources.timezone or _clock_of(downloads[0], sources)
    spans = [(min(s.actual), max(s.actual) + s.actual[max(s.actual)].length) for s in shares]
    first = max(start for start, _ in spans).astimezone(UTC)
    end = min(end for _, end in spans)
    if min(reading.length for share in shares for reading in share.actual.values()) < length:
        past_the_hour = timedelta(minutes=first.astimezone(timezone).minute)
        first += -past_the_hour % length
    slots = _Slots(first, length, (end - first) // length, timezone)
    source = ", ".join(dict.fromkeys(download.source for download in downloads))
    if not 2 <= slots.count <= MAX_SLOTS:
        raise InputError(
            f"{source}: they have {max(slots.count, 0):,} slots in common, and a series takes from"
            f" 2 to {MAX_SLOTS:,}. Give files for the same time, or --from and --to."
        )
    opens, closes = slots.local(0), slots.local(slots.count - 1)
    sources.check_dates(opens.date(), closes.date(), source)
    why = (
        f"slots of {length // timedelta(minutes=1)} minutes that every file covers, starting from"
        f" {opens:%Y-%m-%d %H:%M} to {closes:%Y-%m-%d %H:%M}"
    )
    sources.notes.append(Note("The series", "kept", why, slots.count))
    return slots


def _clock_of(demand: Download, sources: Sources) -> tzinfo:
    """The one offset that the times have, or UTC for times that have none."""
    offsets = {f"{start:%z}" for share in demand.shares for start in share.actual}
    if len(offsets) > 1:
        raise InputError(f"{demand.source}: its clock changes. Name the zone with --timezone.")
    zone = grid_zone(f"UTC{offsets.pop()}")
    why = f"with no --timezone, the clock never changes, and is called {zone}"
    sources.notes.append(Note("The series", "assumed", why))
    return zone


def _runs(flags: np.typing.NDArray[np.bool_]) -> list[range]:
    """Each stretch of slots in which the flag is set."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return [range(first, end) for first, end in zip(edges[::2], edges[1::2], strict=True)]


def _can_fill(gap: range, slots: _Slots) -> bool:
    if len(gap) * slots.length <= LONGEST_BRIDGED:
        return len(gap) < slots.count
    return len(gap) * slots.length <= LONGEST_COPIED and gap.start * slots.length >= DAY


def _refuse_long_gaps(downloads: Sequence[Download], actuals: list[Array], slots: _Slots) -> None:
    gaps = [
        (download, gap)
        for download, mw in zip(downloads, actuals, strict=True)
        for gap in _runs(np.isnan(mw))
        if not _can_fill(gap, slots)
    ]
    if not gaps:
        return
    usable = np.ones(slots.count, dtype=bool)
    for _, gap in gaps:
        usable[gap.start : gap.stop] = False
    cure = "Give more data"
    if runs := _runs(usable):
        longest = max(runs, key=len)
        first_day = slots.local(longest.start - 1).date() + DAY
        last_day = slots.local(longest.stop).date() - DAY
        if first_day <= last_day:
            cure = f"The longest usable stretch is --from {first_day} --to {last_day}"
    download, gap = gaps[0]
    hours = len(gap) * slots.length / timedelta(hours=1)
    raise InputError(
        f"{download.source}: no {download.part} for {hours:g} hours from"
        f" {slots.local(gap.start):%Y-%m-%d %H:%M}, which is too long to fill. {cure}."
    )


def _filled(mw: Array, slots: _Slots, download: Download, sources: Sources) -> Array:
    """Bridges short gaps with a straight line, and gives longer ones the day before's values."""
    known = np.flatnonzero(~np.isnan(mw))
    filled = np.asarray(np.interp(np.arange(len(mw)), known, mw[known]))
    gaps = _runs(np.isnan(mw))
    bridged = [gap for gap in gaps if len(gap) * slots.length <= LONGEST_BRIDGED]
    copied = [gap for gap in gaps if len(gap) * slots.length > LONGEST_BRIDGED]
    for index in (index for gap in copied for index in gap):
        filled[index] = filled[index - DAY // slots.length]
    for how, these in (("lie on a straight line", bridged), ("repeat the day before", copied)):
        if these:
            examples = [f"{len(gap)} from {slots.local(gap.start):%Y-%m-%d %H:%M}" for gap in these]
            why = f"slots with no {download.part} {how}"
            count = sum(map(len, these))
            sources.notes.append(
                Note("The series", "assumed", why, count, None, examples[:EXAMPLES])
            )
    return filled
