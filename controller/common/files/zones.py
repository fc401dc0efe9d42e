"""Time zones as files name them, and clock times placed in UTC across clock changes."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import cache
from itertools import pairwise
from zoneinfo import ZoneInfo, available_timezones

from controller.common.errors import InputError

# Makes the error for a row from its index, the cause and the cure.
Blame = Callable[[int, str, str], InputError]

ZONE_CURE = "Add the UTC offset to each time"

# CST and IST are left out: each names several zones.
_HOURS_AHEAD = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "eet": 2, "eest": 3},
    **{"cet": 1, "cest": 2, "mez": 1, "mesz": 2, "aest": 10, "aedt": 11},
    **{"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
_OFFSET = r"([+-])([01]?\d)(?::?([0-5]\d))?"
# In a header these mean the region's clock, summer time included.
_REGIONS = {
    "cet": "Europe/Brussels",
    "mez": "Europe/Brussels",
    "eet": "Europe/Athens",
    "wet": "Europe/Lisbon",
    "ept": "America/New_York",
    "utc": "UTC",
    "gmt": "UTC",
}


def written_zone(text: str) -> tzinfo | None:
    """The zone that follows a time: Z, +01:00, UTC+1, (CEST) or Europe/Berlin."""
    text = text.strip("()[] ").lower().replace("\u2212", "-")
    if text in _HOURS_AHEAD:
        return timezone(timedelta(hours=_HOURS_AHEAD[text]))
    if match := re.fullmatch(rf"(?:utc|gmt)? ?{_OFFSET}(?: ?[\[(].*| [a-z]+)?", text):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    name = _zone_names().get(text) if "/" in text else None
    return ZoneInfo(name) if name else None


def header_zone(header: str) -> tzinfo | None:
    """The zone that a column's name states, as in "MTU (CET/CEST)" or "start_utc"."""
    words = re.findall(
        r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z]{3})|(?i:(?=utc))", " ", header).lower()
    )
    region = next((_REGIONS[word] for word in words if word in _REGIONS), None)
    if region in (None, "UTC"):
        stated = re.findall(rf"((?:utc|gmt) ?{_OFFSET}|[a-z]+/[a-z_]+)", header.lower())
        if zone := next(filter(None, (written_zone(found[0]) for found in stated)), None):
            return zone
    if "bst" in words:
        return ZoneInfo("Europe/London")
    return ZoneInfo(region) if region else None


def in_utc(
    times: Sequence[datetime],
    zone: tzinfo | None,
    blame: Blame,
    zone_cure: str = ZONE_CURE,
    *,
    strict: bool = True,
) -> list[datetime]:
    """Naive times are on `zone`'s clock. The order of the rows tells a repeated hour's two passes.

    Without `strict`, as suits a log of events, a time that the clock skipped or repeated is read
    by the offset before the change.
    """
    placed = []
    repeated: dict[date, list[int]] = defaultdict(list)
    for index, time in enumerate(times):
        if time.tzinfo is None:
            if zone is None:
                raise blame(index, f"{time:%Y-%m-%d %H:%M} has no time zone", zone_cure)
            if strict and (shift := clock_shift(time, zone)):
                if shift > timedelta(0):
                    cause = f"the clock in {zone} skipped {time:%Y-%m-%d %H:%M}"
                    raise blame(index, cause, "Check the time zone")
                repeated[time.date()].append(index)
            time = time.replace(tzinfo=zone)
        placed.append(time.astimezone(UTC))
    for index in _second_passes(times, list(repeated.values()), blame):
        placed[index] = times[index].replace(tzinfo=zone, fold=1).astimezone(UTC)
    return placed


def clock_shift(time: datetime, zone: tzinfo) -> timedelta:
    """Positive if the clock skipped this naive time, negative if it showed it twice, else zero."""
    before, after = zone.utcoffset(time), zone.utcoffset(time.replace(fold=1))
    return (after or timedelta(0)) - (before or timedelta(0))


def _second_passes(times: Sequence[datetime], nights: list[list[int]], blame: Blame) -> list[int]:
    if not nights:
        return []
    level = {index: times[night[0]] for night in nights for index in night}
    clock = [level.get(index, time) for index, time in enumerate(times) if not time.tzinfo]
    rising = all(a <= b for a, b in pairwise(clock))
    falling = not rising and all(a >= b for a, b in pairwise(clock))
    later = []
    for night in nights:
        if not (rising or falling):
            if len({times[index] for index in night}) == len(night):
                continue
            cause = (
                f"{times[night[0]]:%Y-%m-%d %H:%M} is ambiguous: the clock change repeats that"
                " hour, and the rows are not in time order"
            )
            raise blame(night[0], cause, "Keep the original order, or add UTC offsets")
        seen: set[datetime] = set()
        for index in reversed(night) if falling else night:
            if seen and times[index] <= max(seen):
                later.append(index)
            seen.add(times[index])
    return later


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}
