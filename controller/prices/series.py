"""Prices in the one form that the rest of the controller uses."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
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

    def updated(self, newer: "PriceSeries") -> "PriceSeries":
        """The newer prices, and these wherever the newer have none."""
        if self.currency != newer.currency:
            return newer
        kept = (slot for slot in self.slots if not newer.between(slot.start, slot.end))
        return PriceSeries(newer.currency, tuple(sorted((*kept, *newer.slots))))

    def as_json(self, zone: tzinfo = UTC) -> dict[str, object]:
        slots = [
            {
                "start": start.astimezone(zone).isoformat(),
                "end": end.astimezone(zone).isoformat(),
                "price_per_kwh": price,
            }
            for start, end, price in self.slots
        ]
        return {"currency": self.currency, "slots": slots}

    def gaps(self) -> list[tuple[datetime, datetime]]:
        return [(a.end, b.start) for a, b in pairwise(self.slots) if a.end < b.start]
