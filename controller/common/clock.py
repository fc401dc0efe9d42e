"""Clock times in the home's time zone. A zone of None is the machine's own."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from itertools import pairwise

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


@dataclass(frozen=True)
class Timetable:
    """A clock time for each day of the week, with changes for single dates."""

    weekly: Mapping[int, time]
    """By weekday, from Monday as 0. At least one day has a time."""
    changes: Mapping[date, time | None] = field(default_factory=dict)

    def next_after(self, moment: datetime, zone: tzinfo | None) -> datetime:
        """The timetable's first time that is later than `moment`."""
        day = moment.astimezone(zone).date()
        while True:
            found = self._on(day, zone)
            if found and found > moment:
                return found
            day += timedelta(days=1)

    def _on(self, day: date, zone: tzinfo | None) -> datetime | None:
        clock_time = self.changes.get(day, self.weekly.get(day.weekday()))
        if clock_time is None:
            return None
        return datetime.combine(day, clock_time, zone).astimezone(UTC)


def within(start: datetime | None, length: timedelta, now: datetime) -> bool:
    """Whether `now` falls in the `length` of time that began at `start`.

    It is a span and not a deadline, so that a clock which is set back does not prolong it.
    """
    return start is not None and start <= now < start + length


def gaps_between(spans: Iterable[tuple[datetime, datetime]]) -> list[tuple[datetime, datetime]]:
    """The start and end of each stretch of time that these sorted spans leave open."""
    return [(end, start) for (_, end), (start, _) in pairwise(spans) if end < start]


def as_utc(moment: datetime, zone: tzinfo | None) -> datetime:
    """A time in UTC. One that names no zone is on `zone`'s clock."""
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=zone)
    return moment.astimezone(UTC)


def hour_of(moment: datetime) -> datetime:
    """The start of the hour that holds `moment`."""
    return moment.replace(minute=0, second=0, microsecond=0)


def next_time(clock_time: time, after: datetime, zone: tzinfo | None) -> datetime:
    """When the clock next shows `clock_time`."""
    return min(moment for moment in _nearby(clock_time, after, zone) if moment > after)


def last_time(clock_time: time, up_to: datetime, zone: tzinfo | None) -> datetime:
    """When the clock last showed `clock_time`, counting `up_to` itself."""
    return max(moment for moment in _nearby(clock_time, up_to, zone) if moment <= up_to)


def _nearby(clock_time: time, moment: datetime, zone: tzinfo | None) -> list[datetime]:
    today = moment.astimezone(zone).date()
    days = (today + timedelta(days=offset) for offset in (-1, 0, 1))
    return [datetime.combine(day, clock_time, zone).astimezone(UTC) for day in days]
