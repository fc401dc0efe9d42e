"""The calls to drivers, written briefly: the loop makes eight a second to each."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from typing import Any

_MICROSECOND = timedelta(microseconds=1)

Call = tuple[str, str]
"""A device and a method."""


def plain(value: Any) -> Any:
    """An argument or a result, as JSON."""
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list | frozenset):
        return [plain(item) for item in (sorted(value) if isinstance(value, frozenset) else value)]
    if isinstance(value, datetime):
        return value.isoformat()
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def changes(before: object, result: object) -> object:
    """A result, without the fields that are as they were in the one before."""
    if not (isinstance(before, dict) and isinstance(result, dict)):
        return result
    return {key: value for key, value in result.items() if (key, value) not in before.items()}


def with_changes(before: object, changed: object) -> object:
    """The whole result that `changes` was given."""
    return before | changed if isinstance(before, dict) and isinstance(changed, dict) else changed


class Routine:
    """A run of calls with no arguments, no messages and the same results as before."""

    def __init__(self, now: datetime) -> None:
        self.began = self._now = now
        self.calls: list[Call] = []
        self.steps: list[str] = []
        """A number is a place in `calls`. One with a sign moves the clock, in microseconds."""

    def add(self, call: Call, now: datetime) -> None:
        """Adds a call."""
        if now != self._now:
            self.steps.append(f"{(now - self._now) // _MICROSECOND:+}")
            self._now = now
        if call not in self.calls:
            self.calls.append(call)
        self.steps.append(str(self.calls.index(call)))


def unfolded(now: datetime, calls: list[Call], steps: str) -> Iterator[tuple[Call, datetime]]:
    """Each call of a routine, and its time."""
    for step in steps.split():
        if step[0] in "+-":
            now += int(step) * _MICROSECOND
        else:
            yield calls[int(step)], now
