"""Times that are spread over columns: year, month and day, then a period or an hour and minute."""

from collections import defaultdict
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from statistics import median_high

from controller.common.files.table import Table, column_key
from controller.common.files.times import YEARS

DAY = timedelta(days=1)
PERIODS_A_DAY = (24, 48, 96, 288)


def is_in_parts(column: str) -> bool:
    """Whether a time's name joins that many columns, as Year+Month+Day+Period does."""
    return column.count("+") in (3, 4)


def counts_from_one(table: Table, column: str) -> bool:
    """Whether the day's first reading has the number 1, so that a number marks a reading's end."""
    _, _, _, period, *minute = column.split("+")
    return not minute and 0 not in table.numbers(period)


def times_from_parts(table: Table, column: str, zone: tzinfo | None) -> list[datetime]:
    """Each row's time. Period 3 of 24 and hour 3 are both three hours into the day."""
    year, month, day, period, *minute = column.split("+")
    midnights = _midnights(table, year, month, day)
    numbers = _whole_numbers(table, period, PERIODS_A_DAY[-1] * 25 // 24)
    if minute or (column_key(period) == "hour" and max(numbers) <= 24):
        minutes = _whole_numbers(table, minute[0], 59) if minute else [0] * len(numbers)
        clock = zip(midnights, numbers, minutes, strict=True)
        return [start + timedelta(hours=hour, minutes=past) for start, hour, past in clock]
    return _periods(midnights, numbers, zone)


def _midnights(table: Table, *columns: str) -> list[datetime]:
    years, months, days = (_whole_numbers(table, column, YEARS[-1]) for column in columns)
    midnights = []
    for index, (year, month, day) in enumerate(zip(years, months, days, strict=True)):
        text = f"{year}-{month:02}-{day:02}"
        try:
            midnights.append(datetime.fromisoformat(text))
        except ValueError:
            raise table.error(index, f"{text} is no date", "Correct it") from None
    return midnights


def _whole_numbers(table: Table, column: str, most: int) -> list[int]:
    numbers = table.numbers(column)
    for index, number in enumerate(numbers):
        if number % 1 or not 0 <= number <= most:
            raise table.error(index, f"{column} is {number:g}", "Correct it")
    return [int(number) for number in numbers]


def _periods(midnights: list[datetime], numbers: list[int], zone: tzinfo | None) -> list[datetime]:
    """Periods count the time since midnight, which on the day of a clock change is not the hour.

    A file whose days all have the same number of them keeps standard time all year.
    """
    last_of_day: dict[datetime, int] = defaultdict(int)
    for midnight, number in zip(midnights, numbers, strict=True):
        last_of_day[midnight] = max(last_of_day[midnight], number)
    usual = median_high(last_of_day.values())
    length = DAY / min(PERIODS_A_DAY, key=lambda count: abs(count - usual))
    starts = {midnight: midnight for midnight in last_of_day}
    if zone:
        changes = [day for day in starts if zone.utcoffset(day) != zone.utcoffset(day + DAY)]
        follows_the_clock = all(last_of_day[day] != usual for day in changes)
        for day in starts:
            clock = zone if follows_the_clock else _standard_time(zone, day)
            starts[day] = day.replace(tzinfo=clock).astimezone(UTC)
    return [starts[day] + number * length for day, number in zip(midnights, numbers, strict=True)]


def _standard_time(zone: tzinfo, day: datetime) -> tzinfo:
    winters = (day.replace(month=month, day=1) for month in (1, 7))
    return timezone(min(zone.utcoffset(winter) or timedelta(0) for winter in winters))
