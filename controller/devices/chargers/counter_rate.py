"""Power worked out from an energy counter, for a charger that tells nothing else."""

import math
from datetime import datetime, timedelta
from typing import NamedTuple

from controller.common.clock import within
from controller.core.model import HOUR

SHORTEST_SPAN = timedelta(minutes=1)
# A counter has stopped once a car at the least power would have moved it.
LEAST_KW = 1.2
SHORTEST_STANDSTILL = timedelta(minutes=3)
USUAL_STEP_KWH = 0.1
# A span is long enough once rounding, or the time between reports, is this share of it.
MOST_ERROR = 0.08
# A counter that has said nothing for so much longer may be cut off, and not standing still.
LONGEST_SILENCE = timedelta(minutes=10)


class PowerSample(NamedTuple):
    """A measured power, and when it was measured."""

    time: datetime
    power_kw: float


class _Count(NamedTuple):
    time: datetime
    kwh: float


class CounterRate:
    """Times a counter from one step to a later one, so that its coarseness does not show."""

    def __init__(self) -> None:
        self._heard_at: datetime | None = None
        self._last_step: _Count | None = None
        self._timed_from: _Count | None = None
        self._least_step_kwh: float | None = None
        self._unit_wh = 0
        """The last decimal place that it has used. 0 until it has shown anything but zero."""
        self._repeats = False
        """Whether it reports by the clock, and so tells of each step late."""
        self._rate: tuple[datetime, PowerSample] | None = None
        """When its span began, and the power over that span."""

    def count(self, now: datetime, kwh: float | None) -> None:
        """Takes the counter's value. None withdraws it."""
        last, heard_at = self._last_step, self._heard_at
        self._heard_at = None if kwh is None else now
        if kwh is None:
            return
        if last and kwh == last.kwh:
            self._repeats |= heard_at is not None
            return
        if kwh:
            self._unit_wh = math.gcd(self._unit_wh, 1000, round(1000 * (kwh % 1)))
        self._last_step = _Count(now, kwh)
        if not last or kwh < last.kwh:
            self._timed_from = None
            return
        stood_still = not within(last.time, self._standstill, now)
        self._least_step_kwh = min(self._least_step_kwh or kwh - last.kwh, kwh - last.kwh)
        start = self._timed_from
        if stood_still or not start:
            self._timed_from, self._rate = self._last_step, None
        elif self._is_long_enough(start, self._last_step, heard_at or now):
            power_kw = (kwh - start.kwh) / ((now - start.time) / HOUR)
            self._timed_from, self._rate = self._last_step, (start.time, PowerSample(now, power_kw))

    def sample(self, now: datetime, changed_at: datetime | None) -> PowerSample | None:
        """The power since the command last changed, once the counter has shown it."""
        if not (
            self._last_step and within(self._heard_at, self._standstill + LONGEST_SILENCE, now)
        ):
            return None
        if not self.may_be_moving(now, changed_at):
            return PowerSample(now, 0)
        if self._rate and (changed_at is None or self._rate[0] >= changed_at):
            return self._rate[1]
        return None

    def may_be_moving(self, now: datetime, changed_at: datetime | None) -> bool:
        """Whether it is too soon after its last step, or a command, to say that it has stopped."""
        if not (self._last_step and self._heard_at):
            return False
        quiet_since = max(self._last_step.time, changed_at or self._last_step.time)
        return within(quiet_since, self._standstill, now)

    def _is_long_enough(self, start: _Count, end: _Count, heard_before: datetime) -> bool:
        span = end.time - start.time
        is_timely = not self._repeats or end.time - heard_before <= MOST_ERROR * span
        is_fine = self._unit_wh / 1000 <= MOST_ERROR * (end.kwh - start.kwh)
        return span >= SHORTEST_SPAN and (is_timely or is_fine)

    @property
    def _standstill(self) -> timedelta:
        step_kwh = min(self._least_step_kwh or max(self._unit_wh / 1000, USUAL_STEP_KWH), 1)
        return max(HOUR * (step_kwh / LEAST_KW), SHORTEST_STANDSTILL)
