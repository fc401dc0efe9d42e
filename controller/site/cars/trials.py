"""When a car is given a moment's charge: to measure it, to check on its sleep, or to wake it.

The pauses of a car that is kept awake expire when its next trial is due, in case the controller
dies.
"""

from datetime import datetime, timedelta

from controller.core.model import Trial
from controller.devices.chargers.interface import Reading
from controller.settings import CarSettings
from controller.site.cars.follow_up import GIVE_UP_AFTER, Flow, FollowUp
from controller.site.cars.learner import Learner

# A car is checked for sleep after this pause, then after one twice as long, and so on.
FIRST_SLEEP_CHECK = timedelta(minutes=40)
# One that has started after a pause this long is no longer checked.
LONGEST_SLEEP_CHECK = timedelta(hours=1.25)
USUAL_KEEP_AWAKE = timedelta(minutes=8)


class Trials:
    """The trials of one car, from when the controller first sees it plugged in."""

    def __init__(self, car: CarSettings, learner: Learner, follow_up: FollowUp) -> None:
        self._car = car
        self._learner = learner
        self._follow_up = follow_up
        self._seen_at: datetime | None = None

    @property
    def keeps_awake(self) -> bool:
        """Whether the car must not be let sleep, by its settings or as it was once not woken."""
        if self._car.keep_awake_minutes is not None:
            return self._car.keep_awake_minutes > 0
        return self._learner.profile.keep_awake_sessions > 0

    def see(self, now: datetime) -> None:
        """Notes that the car is there."""
        self._seen_at = min(self._seen_at or now, now)

    def due(self, now: datetime, reading: Reading) -> Trial | None:
        """The trial that a car which still needs energy is due now."""
        if reading.absent:
            return None
        if self._car.trial and reading.metered and not self._learner.findings.power_kw:
            return "power"
        pause_ends_at = self.pause_ends_at(reading)
        if self._follow_up.flow is Flow.CURING or (pause_ends_at and pause_ends_at <= now):
            return "awake"
        return None

    def due_to_preheat(self, now: datetime, departure: datetime) -> Trial | None:
        """The trial that wakes a car, so that its cabin's heat can come from the charger."""
        start, flowed_at = self.wakes_to_preheat_at(departure), self._follow_up.flowed_at
        if not (start and start <= now < departure):
            return None
        return None if flowed_at and flowed_at >= start else "awake"

    def wakes_to_preheat_at(self, departure: datetime) -> datetime | None:
        """When that trial begins, for a car that may be asleep by then."""
        profile = self._learner.profile
        stays_awake = timedelta(minutes=profile.awake_minutes) >= LONGEST_SLEEP_CHECK
        may_sleep = profile.needs_waking or (self._car.trial and not stays_awake)
        if not (self._car.preheat_minutes and may_sleep):
            return None
        return departure - timedelta(minutes=self._car.preheat_minutes) - GIVE_UP_AFTER

    def pause_ends_at(self, reading: Reading) -> datetime | None:
        """When the car will have been idle for as long as it may be."""
        flowed_at = self._follow_up.flowed_at
        if self.keeps_awake and not flowed_at:
            return self._seen_at  # after a restart, its time may be nearly up
        idle_since, longest = flowed_at or self._seen_at, self._longest_pause(reading)
        return idle_since + longest if idle_since and longest else None

    def _longest_pause(self, reading: Reading) -> timedelta | None:
        car, profile = self._car, self._learner.profile
        if car.keep_awake_minutes is not None:
            return timedelta(minutes=car.keep_awake_minutes) or None
        awake_for = timedelta(minutes=profile.awake_minutes)
        if profile.keep_awake_sessions:
            return USUAL_KEEP_AWAKE if profile.needs_waking else max(awake_for, USUAL_KEEP_AWAKE)
        can_tell = car.trial and reading.metered and reading.senses_plug
        if not can_tell or profile.needs_waking or awake_for >= LONGEST_SLEEP_CHECK:
            return None
        return max(2 * awake_for, FIRST_SLEEP_CHECK)
