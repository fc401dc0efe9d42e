"""Prices in the one form that the rest of the controller uses."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple


class PriceSlot(NamedTuple):
    """Times are in UTC, and the price is in whole units of the currency."""

    start: datetime
    end: datetime
    price_per_kwh: float


@dataclass(frozen=True)
class PriceSeries:
    """Sorted slots of any length that never overlap. A missing price has no slot."""

    currency: str | None
    slots: tuple[PriceSlot, ...]

    def between(self, start: datetime, end: datetime) -> tuple[PriceSlot, ...]:
        """The slots that reach into this span, uncut."""
        first = bisect_right(self.slots, start, key=lambda slot: slot.end)
        return self.slots[first : bisect_left(self.slots, end, key=lambda slot: slot.start)]

    def gaps(self) -> list[tuple[datetime, datetime]]:
        return [(a.end, b.start) for a, b in pairwise(self.slots) if a.end < b.start]
