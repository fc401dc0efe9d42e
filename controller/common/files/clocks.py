"""Clock times and days of the week in settings."""

import re
from datetime import time
from typing import Annotated

from pydantic import BeforeValidator

from controller.common.clock import WEEKDAYS


def clock_time(value: object) -> time:
    if isinstance(value, time):
        return value
    if isinstance(value, str) and re.fullmatch(r"\d?\d:\d\d(:\d\d)?", value.strip()):
        return time.fromisoformat(":".join(part.zfill(2) for part in value.strip().split(":")))
    raise ValueError('give a 24-hour clock time, such as "07:00"')


def weekdays(value: object) -> list[int]:
    """Reads "sat", "mon-fri", "mon,wed" or a list of such."""
    parts = value if isinstance(value, list) else str(value).split(",")
    days: list[int] = []
    for part in parts:
        ends = [name.strip().lower()[:3] for name in str(part).split("-")]
        if len(ends) > 2 or not set(ends) <= set(WEEKDAYS):
            raise ValueError(f'{part!r} is not a day. Write days as "sat" or "mon-fri"')
        first, last = WEEKDAYS.index(ends[0]), WEEKDAYS.index(ends[-1])
        days += ((first + offset) % 7 for offset in range((last - first) % 7 + 1))
    return days


ClockTime = Annotated[time, BeforeValidator(clock_time)]
Weekdays = Annotated[frozenset[int], BeforeValidator(weekdays)]
