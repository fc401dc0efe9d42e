"""A download as a value for each hour of the grid's clock, and as a mean day."""

import calendar
from collections import defaultdict
from datetime import datetime
from itertools import pairwise
from statistics import fmean

import numpy as np

from controller.common.errors import InputError
from gridsim.case.downloads.notes import EXAMPLES, Note
from gridsim.case.downloads.reading_times import HOUR, clock_skipped
from gridsim.case.downloads.readings import Download, Readings
from gridsim.case.downloads.sources import Sources
from gridsim.support.arrays import HOURS, Array

MONTHS = range(1, 13)

Hourly = dict[datetime, float]
"""By the naive clock time at which the hour begins. An hour with no data is absent."""


def by_clock_hour(download: Download, sources: Sources) -> Hourly:
    """Readings within an hour are averaged, and so are the two passes of a repeated hour."""
    shares = [_hourly_means(share.actual, sources) for share in download.shares]
    hours = sorted(set.intersection(*map(set, shares)))
    if not hours:
        raise InputError(
            f"{download.source}: they are for different plants, and share no hour."
            " Give files for the same time."
        )
    hourly = {hour: sum(share[hour] for share in shares) for hour in hours}
    _note_gaps(hourly, download.source, sources)
    return hourly


def _hourly_means(readings: Readings, sources: Sources) -> Hourly:
    by_hour = defaultdict(list)
    for start, reading in readings.items():
        by_hour[sources.clock_hour(start)].append(reading.mw)
    return {hour: fmean(values) for hour, values in by_hour.items()}


def _note_gaps(hourly: Hourly, source: str, sources: Sources) -> None:
    gaps = []
    for hour, later in pairwise(hourly):
        following = hour + HOUR
        expected = following + HOUR if clock_skipped(following, sources.timezone) else following
        if later > expected:
            gaps.append((following, round((later - following) / HOUR)))
    if gaps:
        examples = [f"{hours} from {start:%Y-%m-%d %H:%M}" for start, hours in gaps[:EXAMPLES]]
        count = sum(hours for _, hours in gaps)
        sources.notes.append(Note(source, "missing", "hours with no data", count, None, examples))


def mean_day(hourly: Hourly, month: int | None, source: str) -> Array:
    """The mean of each clock hour, in one month or in all."""
    by_hour = defaultdict(list)
    for time, value in hourly.items():
        if month in (None, time.month):
            by_hour[time.hour].append(value)
    if month and not by_hour:
        name = calendar.month_name[month]
        raise InputError(f"{source}: no data for {name}. Choose another --month.")
    if lacking := sorted(set(range(HOURS)) - set(by_hour)):
        raise InputError(f"{source}: no day has data for {lacking[0]:02}:00. Add that hour.")
    return np.array([fmean(by_hour[hour]) for hour in range(HOURS)])


def monthly_multipliers(hourly: Hourly, day: Array, source: str, sources: Sources) -> list[float]:
    """What scales the mean day to each month's level."""
    by_month = defaultdict(list)
    for time, value in hourly.items():
        by_month[time.month].append(value)
    means = {month: fmean(values) for month, values in by_month.items()}
    if min(day.mean(), *means.values()) < 0:
        why = "a multiplier of 1 for every month, since none can give a mean below 0"
        sources.notes.append(Note(source, "assumed", why))
        return [1.0] * len(MONTHS)
    if absent := [calendar.month_abbr[month] for month in MONTHS if month not in means]:
        why = f"a multiplier of 1 for months with no data: {', '.join(absent)}"
        sources.notes.append(Note(source, "assumed", why))
    mean = float(day.mean())
    return [round(means[month] / mean, 4) if month in means and mean else 1.0 for month in MONTHS]
