"""Columns of dates and times as people write them. zones.py places the result in UTC."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import Literal

from controller.common.errors import InputError
from controller.common.files.table import NO_VALUE
from controller.common.files.zones import Blame, written_zone

DateOrder = Literal["dmy", "mdy", "ymd"]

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
    parts: dict[str, tuple[str, str]] = {}
    rows: dict[str, int] = {}
    for index, cell in enumerate(cells):
        if cell in times:
            continue
        times[cell] = time = _from_iso(cell) or _from_number(cell)
        if time or cell.strip().casefold() in NO_VALUE:
            continue
        if not (part := _split(cell)) or not _clock(part[1]):
            raise _not_a_time(blame, index, cell)
        parts[cell] = part
        rows.setdefault(part[0], index)
    days = _days(rows, blame, order, order_cure)
    times.update((cell, _join(days[day], clock)) for cell, (day, clock) in parts.items())
    return [times[cell] for cell in cells]


def required_times(times: Sequence[datetime | None], blame: Blame) -> list[datetime]:
    if None in times:
        raise blame(times.index(None), "the time has no value", "Fill it in")
    return [time for time in times if time is not None]


def is_clock_only(cell: str) -> bool:
    return bool(re.fullmatch(r"(?i)\d\d?([:.]\d\d(:\d\d)?)? ?([ap]\.?m\.?)?", cell))


def with_any_date(cell: str) -> str:
    """A clock time alone gets a fixed date, so that `parse_times` can read it."""
    return f"2001-01-01 {cell}" if is_clock_only(cell) else cell


def is_time(cell: str) -> bool:
    """Whether `cell` could be a date, with or without a time."""
    if part := _split(cell):
        return bool(_readings(part[0]) and _clock(part[1]))
    return _from_number(cell) is not None


def _from_iso(cell: str) -> datetime | None:
    """A short cut for the commonest spelling."""
    try:
        return datetime.fromisoformat(cell) if _ISO.fullmatch(cell) else None
    except ValueError:
        return None


def _split(cell: str) -> tuple[str, str] | None:
    match = _DATE.fullmatch(" ".join(cell.lower().split())) if len(cell) < 100 else None
    return (match[1], match[2]) if match else None


def _days(
    rows: dict[str, int], blame: Blame, order: DateOrder | None, order_cure: str
) -> dict[str, datetime]:
    """`rows` has each distinct date, with the first row that holds it."""
    readings = {text: _readings(text) for text in rows}
    orders: set[DateOrder] = {order} if order else {"dmy", "mdy", "ymd"}
    for text, options in readings.items():
        if not options:
            raise _not_a_time(blame, rows[text], text)
        if None not in options and not (orders := orders & {o for o in options if o}):
            cause = f"{text!r} does not have its day and month in the order of the other dates"
            raise blame(rows[text], f"{text!r} is not {order}" if order else cause, order_cure)
    if "dmy" in orders and all("." in text for text in rows if None not in readings[text]):
        orders = {"dmy"}
    days = {}
    for text, options in readings.items():
        first, *others = sorted({day for o, day in options.items() if o is None or o in orders})
        if others:
            cause = f"the order of day and month is ambiguous: {text!r} may be"
            raise blame(rows[text], f"{cause} {first:%d %B %Y} or {others[0]:%d %B %Y}", order_cure)
        days[text] = first
    return days


def _readings(text: str) -> dict[DateOrder | None, datetime]:
    """What the date is in each order that makes sense of it. The key None: order is no matter."""
    numbers = re.findall(r"\d+", text)
    fields: dict[DateOrder | None, Sequence[str]]
    if word := re.search(r"[^\W\d]{3,}", text):
        months = {number for name, number in _MONTHS.items() if name.startswith(word[0])}
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        fields = {None: (year, str(months.pop()), day)} if len(months) == 1 else {}
    elif len(numbers) == 1:
        fields = {None: (text[:4], text[4:6], text[6:])}
    elif len(numbers[0]) == 4:
        fields = {None: numbers}
    else:
        a, b, c = numbers
        fields = {"dmy": (c, b, a), "mdy": (c, a, b)}
        if len(c) <= 2 and "-" in text:
            fields["ymd"] = numbers
    return {order: date for order, ymd in fields.items() if (date := _date(*ymd))}


def _date(year: str, month: str, day: str) -> datetime | None:
    if len(year) == 2:
        year = ("20" if year < "70" else "19") + year
    try:
        date = datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}")
    except ValueError:
        return None
    return date if date.year in YEARS else None


def _join(day: datetime, clock_text: str) -> datetime | None:
    if not (clock := _clock(clock_text)):
        return None
    since_midnight, zone = clock
    return (day + since_midnight).replace(tzinfo=zone) if zone else day + since_midnight


@lru_cache(maxsize=2048)
def _clock(text: str) -> tuple[timedelta, tzinfo | None] | None:
    if not (match := _CLOCK.fullmatch(text or "0")):
        return None
    hour, minute, second = (int(field or 0) for field in match.group(1, 2, 3))
    if match[5]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if match[5] == "p" else 0)
    time = timedelta(hours=hour, minutes=minute, seconds=second + float(f"0.{match[4] or 0}"))
    zone = written_zone(match[6]) if match[6] else None
    if max(minute, second) > 59 or time > timedelta(days=1) or (match[6] and not zone):
        return None
    return time, zone


def _from_number(cell: str) -> datetime | None:
    """Unix time in seconds to nanoseconds, or a spreadsheet's count of days."""
    cell = cell.strip().replace(",", ".")
    if _EPOCH.fullmatch(cell):
        seconds = float(cell) / 10 ** (len(cell.partition(".")[0]) - 10)
        time = _UNIX_DAY_ONE + timedelta(seconds=round(seconds, 3))
        return time if time.year in YEARS else None
    if _SERIAL.fullmatch(cell):
        return _SPREADSHEET_DAY_ONE + timedelta(minutes=round(float(cell) * 24 * 60))
    return None


def _not_a_time(blame: Blame, index: int, cell: str) -> InputError:
    return blame(index, f"{cell[:60]!r} is not a date and time", "Write it as 2026-01-31 18:00")
