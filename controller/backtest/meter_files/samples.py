"""Readings from values at single moments: a counter of energy, or a sensor of power.

A counter that dips or spikes and comes back has not moved. One that falls by over a tenth and stays
there was reset, and counts on from 0. Its rise over a gap of up to 12 hours is spread evenly. Over
a longer gap, a rise of more than 1 kWh is unknown. So is a power that is unavailable, or not 0 and
unchanged for over 2 hours.
"""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from controller.backtest.meter_files.channels import MOST_KW, MOST_MEAN_KW, Reading
from controller.backtest.meter_files.series import HOUR
from controller.common.files.measures import Measure
from controller.common.files.slots import regular_means

QUARTER = timedelta(minutes=15)
LONGEST_HOLD = timedelta(hours=2)  # of a power other than 0, with no word from its sensor
LONGEST_SPREAD = timedelta(hours=12)  # of a counter's rise, unless that is small
SMALL_KWH = 1
RESET_BELOW = 0.9  # of the count before; Home Assistant's own rule
LEAST_COVERED = 0.9  # of a slot, for its mean to count as known


class Sample(NamedTuple):
    """A value at a moment, in kWh or kW. None if the sensor was unavailable."""

    time: datetime
    value: float | None


def scaled(samples: Iterable[Sample], unit: Measure) -> list[Sample]:
    """Samples in any unit as kWh or kW, in time order."""
    ordered = sorted(samples, key=lambda sample: sample.time)
    return [Sample(time, value and value * unit.size) for time, value in ordered]


def is_counter(values: list[float]) -> bool:
    """Whether values rise as a counter's do, which falls only at a reset or by a glitch."""
    rises = sum(later > earlier for earlier, later in pairwise(values))
    falls = sum(later < earlier for earlier, later in pairwise(values))
    return rises > 0 and falls <= rises / 4


def from_counter(samples: list[Sample], name: str, notes: list[str]) -> list[Reading]:
    """The power between a counter's readings. Adds a note if some of its energy is left out."""
    counts = [(time, value) for time, value in samples if value is not None]
    readings = []
    left_out_kwh = 0.0
    for start, end, kwh in _rises(counts):
        if end - start > LONGEST_SPREAD and kwh > SMALL_KWH:
            left_out_kwh += kwh
        else:
            readings.append(Reading(start, end, kwh / ((end - start) / HOUR)))
    if left_out_kwh:
        cause = f"in gaps of over {LONGEST_SPREAD // HOUR} hours, which are left unknown"
        notes.append(f"{name} rose by {left_out_kwh:,.1f} kWh {cause}.")
    return _in_slots(readings, samples)


def note_falls(samples: list[Sample], name: str, notes: list[str]) -> None:
    """Adds a note if a counter ever steps back."""
    counts = [value for _, value in samples if value is not None]
    if falls := sum(later < earlier for earlier, later in pairwise(counts)):
        notes.append(f"{name} steps back {falls:,} times. No such step counts as energy.")


def from_power(samples: list[Sample]) -> list[Reading]:
    """The mean power in each slot, where each value holds until the next."""
    readings = [
        Reading(start, min(end, start + LONGEST_HOLD) if kw else end, kw)
        for (start, kw), (end, _) in pairwise(samples)
        if kw is not None and start < end
    ]
    return _in_slots(readings, samples)


def _rises(counts: list[tuple[datetime, float]]) -> Iterator[tuple[datetime, datetime, float]]:
    """The energy between readings. A stray reading is passed over, and a reset starts from 0."""
    if not counts:
        return
    since, level = counts[0]
    for index, (time, count) in enumerate(counts):
        if time <= since or _is_stray(counts, index, level):
            continue
        is_reset = count < RESET_BELOW * level
        kwh = count if is_reset else max(count - level, 0)
        is_new_meter = is_reset and kwh > MOST_MEAN_KW * ((time - since) / HOUR)
        if not is_new_meter:
            yield since, time, kwh
        since, level = time, count if is_reset else max(count, level)


def _is_stray(counts: list[tuple[datetime, float]], index: int, level: float) -> bool:
    """Whether a count lies far from `level`, to which the counter then comes straight back."""
    count = counts[index][1]
    if 0 <= count - level < MOST_MEAN_KW:
        return False
    following = counts[index : index + 1000]
    for (before, _), (time, later) in pairwise(following):
        if later != count:
            could_move_kwh = MOST_MEAN_KW * ((time - before) / HOUR)
            comes_back = abs(later - level) < abs(later - count)
            return comes_back and abs(later - count) > min(could_move_kwh, MOST_KW)
    return False


def _in_slots(readings: Iterable[Reading], samples: list[Sample]) -> list[Reading]:
    """The mean power in each quarter hour, or in each hour if the samples are mostly coarser."""
    steps = [later.time - earlier.time for earlier, later in pairwise(samples)]
    hourly = sum((step for step in steps if QUARTER * 2 < step <= LONGEST_HOLD), timedelta(0))
    finer = sum((step for step in steps if step <= QUARTER * 2), timedelta(0))
    length = HOUR if hourly >= finer else QUARTER
    means = regular_means(readings, length, LEAST_COVERED)
    return [Reading(start, start + length, kw) for start, kw in means.items()]
