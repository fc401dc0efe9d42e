"""What the house is expected to leave under its fuse, from what it drew on past days."""

import math
from collections.abc import Iterator
from datetime import datetime, timedelta, tzinfo
from typing import Annotated, NamedTuple, Self

from controller.common.record import Record, stored
from controller.core.model import HOUR

# Each day, a high load that did not come again is forgotten by this share.
FADING = 0.15
# A load above the usual is expected to go on this many times as long as it has lasted.
PERSISTENCE = 3
FORECAST_HOURS = 48


class UsualLoad(NamedTuple):
    """The house's current in one hour of the day. It is stored by position."""

    lasting_amps: float = 0.0
    """The highest mean over a quarter of an hour."""
    peak_amps: float = 0.0
    days: int = 0


class HouseMemory(Record, frozen=True, defer_build=True):
    """The house's usual load without its cars, by the home's clock hour."""

    hours: Annotated[tuple[UsualLoad, ...], stored("hours")] = (UsualLoad(),) * 24

    def learn(self, hour: int, lasting_amps: float, peak_amps: float) -> Self:
        """The memory after one more hour. A higher load counts at once, and a lower one slowly."""
        old = self.hours[hour]
        new = UsualLoad(
            _faded(old.lasting_amps, lasting_amps), _faded(old.peak_amps, peak_amps), old.days + 1
        )
        return self.model_copy(update={"hours": (*self.hours[:hour], new, *self.hours[hour + 1 :])})


class Outlook(NamedTuple):
    """What is expected to be left for the cars in one hour, in amps on a phase."""

    lasting_amps: float
    least_amps: float
    """During the house's short peaks."""
    days: float
    """On how many days the house has been seen in this hour."""


class Supply(NamedTuple):
    """What is expected to be left for the cars, hour by hour. The last day repeats."""

    start: datetime
    hours: tuple[Outlook, ...]

    @classmethod
    def steady(cls, now: datetime, amps: float) -> Self:
        """The same current at all times, for certain."""
        return cls(hour_of(now), (Outlook(amps, amps, math.inf),) * FORECAST_HOURS)

    def outlook(self, moment: datetime) -> Outlook:
        """The hour that holds this moment."""
        index = max((moment - self.start) // HOUR, 0)
        if index >= len(self.hours):
            index = len(self.hours) - 24 + (index - len(self.hours)) % 24
        return self.hours[index]

    def amps(self, moment: datetime) -> float:
        """The current that the cars can count on at this moment."""
        return self.outlook(moment).lasting_amps

    def edges(self, start: datetime, end: datetime) -> Iterator[datetime]:
        """The moments between these two at which that current changes."""
        edge = hour_of(start) + HOUR
        while edge < end:
            if self.amps(edge) != self.amps(edge - HOUR):
                yield edge
            edge += HOUR

    def within(self, other: "Supply") -> "Supply":
        """What is left behind both of two fuses."""
        pairs = zip(self.hours, other.hours, strict=True)
        return Supply(self.start, tuple(Outlook(*map(min, one, two)) for one, two in pairs))


def expected_supply(
    now: datetime,
    fuse_amps: float,
    memory: HouseMemory,
    zone: tzinfo | None,
    present_amps: float,
    unusual_for: timedelta,
) -> Supply:
    """What the house will leave, if it draws `present_amps`, above its usual for `unusual_for`."""
    start = hour_of(now)
    present_until = now + PERSISTENCE * unusual_for
    quietest_amps = min((hour.lasting_amps for hour in memory.hours if hour.days), default=math.inf)
    unseen_amps = min(present_amps, quietest_amps)
    hours = []
    for ahead in range(FORECAST_HOURS):
        moment = start + ahead * HOUR
        usual = memory.hours[moment.astimezone(zone).hour]
        house_amps = usual.lasting_amps if usual.days else unseen_amps
        if unusual_for and moment < present_until and ahead < 24:
            house_amps = max(house_amps, present_amps)
        peak_amps = max(usual.peak_amps, house_amps)
        hours.append(Outlook(_left(fuse_amps, house_amps), _left(fuse_amps, peak_amps), usual.days))
    return Supply(start, tuple(hours))


def hour_of(moment: datetime) -> datetime:
    """The start of the hour that holds this moment."""
    return moment.replace(minute=0, second=0, microsecond=0)


def _left(fuse_amps: float, house_amps: float) -> float:
    return max(math.floor(fuse_amps - house_amps), 0)


def _faded(old_amps: float, new_amps: float) -> float:
    return round(max(new_amps, old_amps + FADING * (new_amps - old_amps)), 2)
