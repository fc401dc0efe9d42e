"""Learns the house's own load, without its cars, a quarter of an hour at a time."""

from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo

from controller.core.forecast.house import HouseMemory, Supply, expected_supply, hour_of
from controller.settings.meters import MeterSettings
from controller.storage.keys import Key
from controller.storage.store import Store

QUARTER = timedelta(minutes=15)
# A quarter in which the load was known for less than this teaches nothing.
LEAST_WATCHED = timedelta(minutes=5)
LONGEST_STEP = timedelta(minutes=35)
# A load is unusual once it is this far above what the hour is known for.
UNUSUAL_AMPS = 1


@dataclass
class _Quarter:
    start: datetime
    watched: timedelta = timedelta(0)
    amp_seconds: float = 0
    peak_amps: float = 0

    @property
    def mean_amps(self) -> float:
        return self.amp_seconds / self.watched.total_seconds()


class HouseLoad:
    """The load behind one fuse: its usual shape, and whether it is above that now."""

    def __init__(self, meter: MeterSettings, store: Store, zone: tzinfo | None) -> None:
        self._key = Key.HOUSE_MEMORY.of(meter.name)
        self._memory = store.get(self._key, HouseMemory) or HouseMemory()
        self._fuse_amps = meter.fuse_amps
        self._store = store
        self._zone = zone
        self._last: tuple[datetime, float] | None = None
        self._present_amps = 0.0
        self._quarter: _Quarter | None = None
        self._hour: list[_Quarter] = []
        self._lasting_amps: float | None = None
        """The mean of the last whole quarter."""
        self._unusual_for = timedelta(0)
        self._supply: tuple[object, Supply] | None = None

    def follow(self, now: datetime, amps: float | None) -> None:
        """Takes the house's current, which holds until the next call. None is unknown."""
        if self._last and self._last[0] < now <= self._last[0] + LONGEST_STEP:
            self._add(self._last[0], now, self._last[1])
        self._last = None if amps is None else (now, amps)
        self._present_amps = self._present_amps if amps is None else amps

    def supply(self, now: datetime) -> Supply:
        """What the house is expected to leave. A kettle is not planned for; a heater is."""
        amps = self._present_amps
        if self._lasting_amps is not None:
            amps = min(amps, self._lasting_amps)
        basis = (_quarter_of(now), round(amps), self._unusual_for, self._memory)
        if not self._supply or self._supply[0] != basis:
            supply = expected_supply(
                now, self._fuse_amps, self._memory, self._zone, amps, self._unusual_for
            )
            self._supply = (basis, supply)
        return self._supply[1]

    def _add(self, start: datetime, end: datetime, amps: float) -> None:
        while start < end:
            if not self._quarter or self._quarter.start != _quarter_of(start):
                self._close_quarter()
            quarter = self._quarter = self._quarter or _Quarter(_quarter_of(start))
            until = min(end, quarter.start + QUARTER)
            quarter.watched += until - start
            quarter.amp_seconds += amps * (until - start).total_seconds()
            quarter.peak_amps = max(quarter.peak_amps, amps)
            if until == quarter.start + QUARTER:
                self._close_quarter()
            start = until

    def _close_quarter(self) -> None:
        quarter, self._quarter = self._quarter, None
        if not quarter or quarter.watched < LEAST_WATCHED:
            return
        if self._hour and hour_of(self._hour[0].start) != hour_of(quarter.start):
            self._close_hour()
        usual = self._memory.hours[quarter.start.astimezone(self._zone).hour]
        is_unusual = not usual.days or quarter.mean_amps > usual.lasting_amps + UNUSUAL_AMPS
        holds = self._lasting_amps is None or quarter.mean_amps < 2 * self._lasting_amps + 1
        lasted = self._unusual_for if holds else timedelta(0)
        self._unusual_for = lasted + QUARTER if is_unusual else timedelta(0)
        self._lasting_amps = quarter.mean_amps
        self._hour.append(quarter)

    def _close_hour(self) -> None:
        quarters, self._hour = self._hour, []
        self._memory = self._memory.learn(
            quarters[0].start.astimezone(self._zone).hour,
            max(quarter.mean_amps for quarter in quarters),
            max(quarter.peak_amps for quarter in quarters),
        )
        self._store.stage(self._key, self._memory)


def _quarter_of(moment: datetime) -> datetime:
    return moment.replace(minute=moment.minute // 15 * 15, second=0, microsecond=0)
