"""Columns of dates and times as people write them. zones.py places the result in UTC."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import NamedTuple

from controller.common.errors import InputError
from controller.common.files.clocks import DateOrder
from controller.common.files.table import NO_VALUE
from controller.common.files.zones import Blame, written_zone

# What a date is in each order that makes sense of it. Under None if its order is plain.
_Readings = dict[DateOrder | None, datetime]

YEARS = range(1900, 2200)
ORDER_CURE = "Write dates as YYYY-MM-DD"

_MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "january januar jänner janvier januari",
            "february februar février februari",
            "march märz mrz mars maart mrt",
            "april avril",
            "may mai mei maj",
            "june juni juin",
            "july juli juillet",
            "august août augustus augusti",
            "september septembre",
            "october oktober octobre",
            "november novembre",
            "december dezember décembre desember",
        ),
        start=1,
    )
    for name in names.split()
}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_DATE = re.compile(
    _WEEKDAY + r"(\d{1,4}[-/.] ?\d\d?[-/.] ?\d{1,4}\.?|(?:19|20)\d{6}"
    r"|\d{1,4}(?:st|nd|rd|th)?[-/. ]*[^\W\d]{3,9}[-/., ]*\d{1,4}"
    r"|[^\W\d]{3,9}[-/. ]+\d\d?(?:st|nd|rd|th)?[-/, ]+\d{2,4})(?!\d)(?:,? (?:at )?|[t_,])?(.*)"
)
_CLOCK = re.compile(
    r"(\d\d?)(?:[:.h]?(\d\d)(?:[:.]?(\d\d)(?:[.,](\d+))?)?)? ?(?:([ap])\.?m\b\.?|uhr|h\b)? ?(.*)"
)
_ISO = re.compile(r"20\d\d-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d)?(?:Z|[+-]\d\d:\d\d)?")
_EPOCH = re.compile(r"\d{10}(?:\d{3}){0,3}(?:[.,]\d+)?")
_SERIAL = re.compile(r"[3-6]\d{4}(?:[.,]\d+)?")
_UNIX_DAY_ONE = datetime(1970, 1, 1, tzinfo=UTC)
_SPREADSHEET_DAY_ONE = datetime.fromisoformat("1899-12-30")


class _TimeOfDay(NamedTuple):
    since_midnight: timedelta
    zone: tzinfo | None


def parse_times(
    cells: Sequence[str],
    blame: Blame,
    order: DateOrder | None = None,
    order_cure: str = ORDER_CURE,
) -> list[datetime | None]:
    """Each cell as written: naive unless it has a zone or offset, and None if it has no value.

    `blame` is a table's `error`. Without `order`, the column must itself show which number is
    the day, as 31/01/2024 does. Dates with dots are day first unless it shows otherwise.
    """
    times: dict[str, datetime | None] = {}
    waiting: dict[str, tuple[str, _TimeOfDay]] = {}  # until the order of day and month is known
    first_rows: dict[str, int] = {}
    for index, cell in enumerate(cells):
        if cell in times:
            continue
        times[cell] = _from_iso(cell) or _from_number(cell)
        if times[cell] or cell.strip().casefold() in NO_VALUE:
            continue
        date, clock = _split(cell)
        if not date or not clock:
            raise _not_a_time(blame, index, cell)
        waiting[cell] = date, clock
        first_rows.setdefault(date, index)
    days = _days(first_rows, blame, order, order_cure)
    for cell, (date, clock) in waiting.items():
        times[cell] = (days[date] + clock.since_midnight).replace(tzinfo=clock.zone)
    return [times[cell] for cell in cells]


def required_times(times: Sequence[datetime | None], blame: Blame) -> list[datetime]:
    """The same times, once it is sure that none is missing."""
    if None in times:
        raise blame(times.index(None), "the time has no value", "Fill it in")
    return [time for time in times if time is not None]


def is_clock_only(cell: str) -> bool:
    """Whether `cell` is a time of day with no date, such as 18:30 or 6 pm."""
    return bool(re.fullmatch(r"(?i)\d\d?([:.]\d\d(:\d\d)?)? ?([ap]\.?m\.?)?", cell))


def with_any_date(cell: str) -> str:
    """Gives a bare clock time a fixed date, so that `parse_times` can read it."""
    return f"2001-01-01 {cell}" if is_clock_only(cell) else cell


def is_time(cell: str) -> bool:
    """Whether `cell` could be a date, with or without a time."""
    date, clock = _split(cell)
    if date:
        return bool(_readings(date) and clock)
    return _from_number(cell) is not None


def _from_iso(cell: str) -> datetime | None:
    """A short cut for the commonest spelling."""
    try:
        return datetime.fromisoformat(cell) if _ISO.fullmatch(cell) else None
    except ValueError:
        return None


def _split(cell: str) -> tuple[str | None, _TimeOfDay | None]:
    """The text of a cell's date, and its time of day. Each is None if it cannot be made out."""
    if len(cell) >= 100:
        return None, None
    tidy = " ".join(cell.lower().split())
    match = _DATE.fullmatch(tidy)
    if not match:
        return None, None
    date, clock = match.groups()
    return date, _time_of_day(clock)


def _days(
    first_rows: dict[str, int], blame: Blame, order: DateOrder | None, order_cure: str
) -> dict[str, datetime]:
    """The day that each distinct date stands for, given the first row that holds it."""
    readings = {text: _readings(text) for text in first_rows}
    orders: set[DateOrder] = {order} if order else {"dmy", "mdy", "ymd"}
    for text, options in readings.items():
        if not options:
            raise _not_a_time(blame, first_rows[text], text)
        if None not in options:
            orders.intersection_update(options)
        if not orders:
            differs = "does not have its day and month in the order of the other dates"
            cause = f"is not {order}" if order else differs
            raise blame(first_rows[text], f"{text!r} {cause}", order_cure)
    all_dotted = all("." in text for text, options in readings.items() if None not in options)
    if all_dotted and "dmy" in orders:
        orders = {"dmy"}
    days = {}
    for text, options in readings.items():
        possible = {day for read_as, day in options.items() if read_as is None or read_as in orders}
        first, *others = sorted(possible)
        if others:
            either = f"{first:%d %B %Y} or {others[0]:%d %B %Y}"
            cause = f"the order of day and month is ambiguous: {text!r} may be {either}"
            raise blame(first_rows[text], cause, order_cure)
        days[text] = first
    return days


def _readings(text: str) -> _Readings:
    readings = {}
    for order, (year, month, day) in _fields(text).items():
        if date := _date(year, month, day):
            readings[order] = date
    return readings


def _fields(text: str) -> dict[DateOrder | None, Sequence[str]]:
    """A date's year, month and day, in each order that its spelling allows."""
    numbers = re.findall(r"\d+", text)
    year_first = len(numbers[0]) == 4
    if word := re.search(r"[^\W\d]{3,}", text):
        months = {number for name, number in _MONTHS.items() if name.startswith(word[0])}
        day, year = reversed(numbers) if year_first else numbers
        return {None: (year, str(months.pop()), day)} if len(months) == 1 else {}
    if len(numbers) == 1:
        return {None: (text[:4], text[4:6], text[6:])}
    if year_first:
        return {None: numbers}
    first, second, third = numbers
    fields: dict[DateOrder | None, Sequence[str]] = {
        "dmy": (third, second, first),
        "mdy": (third, first, second),
    }
    if len(third) <= 2 and "-" in text:
        fields["ymd"] = numbers
    return fields


def _date(year: str, month: str, day: str) -> datetime | None:
    if len(year) == 2:
        century = "20" if year < "70" else "19"
        year = century + year
    try:
        date = datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}")
    except ValueError:
        return None
    return date if date.year in YEARS else None


@lru_cache(maxsize=2048)
def _time_of_day(text: str) -> _TimeOfDay | None:
    """Reads what follows a date. Nothing at all is midnight."""
    match = _CLOCK.fullmatch(text or "0")
    if not match:
        return None
    hour, minute, second = (int(field or 0) for field in match.group(1, 2, 3))
    decimals, half_of_day, zone_text = match.group(4, 5, 6)
    if minute > 59 or second > 59 or (half_of_day and hour > 12):
        return None
    if half_of_day:
        hour = hour % 12 + (12 if half_of_day == "p" else 0)
    fraction = float(f"0.{decimals or 0}")
    since_midnight = timedelta(hours=hour, minutes=minute, seconds=second + fraction)
    zone = written_zone(zone_text) if zone_text else None
    if since_midnight > timedelta(days=1) or (zone_text and not zone):
        return None
    return _TimeOfDay(since_midnight, zone)


def _from_number(cell: str) -> datetime | None:
    """Unix time in seconds to nanoseconds, or a spreadsheet's count of days."""
    cell = cell.strip().replace(",", ".")
    if _EPOCH.fullmatch(cell):
        whole, _, _ = cell.partition(".")
        per_second = 10 ** (len(whole) - 10)  # a count of seconds has ten digits
        seconds = round(float(cell) / per_second, 3)
        time = _UNIX_DAY_ONE + timedelta(seconds=seconds)
        return time if time.year in YEARS else None
    if _SERIAL.fullmatch(cell):
        minutes = round(float(cell) * 24 * 60)
        return _SPREADSHEET_DAY_ONE + timedelta(minutes=minutes)
    return None


def _not_a_time(blame: Blame, index: int, cell: str) -> InputError:
    return blame(index, f"{cell[:60]!r} is not a date and time", "Write it as 2026-01-31 18:00")
