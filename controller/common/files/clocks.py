"""Clock times, days of the week and the order of a date's parts, in settings."""

import re
from datetime import time
from typing import Annotated, Literal

from pydantic import BeforeValidator

from controller.common.clock import WEEKDAYS

DateOrder = Literal["dmy", "mdy", "ymd"]


def clock_time(value: object) -> time:
    """Reads "7:00", "07:00:00" or a TOML time."""
    if isinstance(value, time):
        return value
    text = value.strip() if isinstance(value, str) else ""
    if not re.fullmatch(r"\d?\d:\d\d(:\d\d)?", text):
        raise ValueError('give a 24-hour clock time, such as "07:00"')
    padded = [part.zfill(2) for part in text.split(":")]
    return time.fromisoformat(":".join(padded))


def weekdays(value: object) -> list[int]:
    """Reads "sat", "mon-fri", "mon,wed" or a list of such, as numbers from Monday as 0."""
    parts = value if isinstance(value, list) else str(value).split(",")
    return [day for part in parts for day in _day_range(part)]


def _day_range(part: object) -> list[int]:
    ends = [name.strip().lower()[:3] for name in str(part).split("-")]
    if len(ends) > 2 or not set(ends) <= set(WEEKDAYS):
        raise ValueError(f'{part!r} is not a day. Write days as "sat" or "mon-fri"')
    first = WEEKDAYS.index(ends[0])
    last = WEEKDAYS.index(ends[-1])
    count = (last - first) % 7 + 1  # "fri-mon" runs over the weekend
    return [(first + offset) % 7 for offset in range(count)]


ClockTime = Annotated[time, BeforeValidator(clock_time)]
Weekdays = Annotated[frozenset[int], BeforeValidator(weekdays)]
