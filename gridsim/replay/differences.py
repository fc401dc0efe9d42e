"""Where a replay departs from its trace."""

import json
import math
from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass, field

from gridsim.replay.entries import Entry

_LONGEST_QUOTE = 300


class Difference(BaseException):
    """The first difference. It is no `Exception`, since drivers catch those and carry on."""

    def __init__(self, entry: Entry, what: str) -> None:
        super().__init__(f"{entry.place}, {entry.at:%H:%M:%S}, {entry.peer}: {what}")


def quoted(value: object) -> str:
    """A value as JSON, shortened to fit a message."""
    text = json.dumps(value)
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}..."


def first_change(before: object, now: object, place: str = "") -> str | None:
    """The first value in which two pieces of JSON differ, in words."""
    if isinstance(before, dict) and isinstance(now, dict):
        pairs = [(f"{place}.{key}", before.get(key), now.get(key)) for key in before | now]
    elif isinstance(before, list) and isinstance(now, list) and len(before) == len(now):
        pairs = [(f"{place}[{index}]", one, now[index]) for index, one in enumerate(before)]
    elif _is_same(before, now):
        return None
    else:
        return f"{place.removeprefix('.') or 'it'} was {quoted(before)}, and is now {quoted(now)}"
    changes = (first_change(old, new, inner) for inner, old, new in pairs)
    return next(filter(None, changes), None)


def _is_same(before: object, now: object) -> bool:
    if isinstance(before, float) and isinstance(now, float):  # machines round differently
        both_nan = math.isnan(before) and math.isnan(now)
        return both_nan or math.isclose(before, now, rel_tol=1e-9, abs_tol=1e-9)
    return before == now


@dataclass
class _Stream:
    recorded: deque[tuple[Entry, object]] = field(default_factory=deque)
    said: deque[tuple[Entry, object]] = field(default_factory=deque)


class Conversations:
    """Pairs what the controller said with what it says now, in order on each connection."""

    def __init__(self) -> None:
        self.compared = 0
        self._streams: dict[Hashable, _Stream] = {}

    def expect(self, stream: Hashable, entry: Entry, message: object) -> None:
        """Takes a recorded message."""
        self._streams.setdefault(stream, _Stream()).recorded.append((entry, message))

    def hear(self, stream: Hashable, entry: Entry, message: object) -> None:
        """Takes a message of today's driver, which it sent while `entry` was played."""
        self._streams.setdefault(stream, _Stream()).said.append((entry, message))

    def compare(self, *, is_settled: bool = False) -> None:
        """Raises Difference. Once it `is_settled`, a message without its pair is one too."""
        for stream in self._streams.values():
            while stream.recorded and stream.said:
                (entry, before), (_, now) = stream.recorded.popleft(), stream.said.popleft()
                self.compared += 1
                if change := first_change(before, now):
                    raise Difference(entry, f"{change}, in {quoted(before)}")
            if is_settled and stream.recorded:
                entry, before = stream.recorded[0]
                raise Difference(entry, f"the controller no longer sends {quoted(before)}")
            if is_settled and stream.said:
                entry, now = stream.said[0]
                raise Difference(entry, f"the controller now also sends {quoted(now)}")
