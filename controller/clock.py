"""Clock times in the home's time zone. A zone of None is the machine's own."""

from datetime import UTC, datetime, time, timedelta, tzinfo


def next_time(clock_time: time, after: datetime, zone: tzinfo | None) -> datetime:
    return min(moment for moment in _nearby(clock_time, after, zone) if moment > after)


def last_time(clock_time: time, up_to: datetime, zone: tzinfo | None) -> datetime:
    return max(moment for moment in _nearby(clock_time, up_to, zone) if moment <= up_to)


def _nearby(clock_time: time, moment: datetime, zone: tzinfo | None) -> list[datetime]:
    today = moment.astimezone(zone).date()
    days = (today + timedelta(days=offset) for offset in (-1, 0, 1))
    return [datetime.combine(day, clock_time, zone).astimezone(UTC) for day in days]
