"""Prices in the one form that the rest of the controller uses."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, tzinfo
from typing import NamedTuple

from controller.common.clock import gaps_between


class PriceSlot(NamedTuple):
    """One price, in whole units of the currency, and the span in UTC for which it holds."""

    start: datetime
    end: datetime
    price_per_kwh: float


@dataclass(frozen=True)
class PriceSeries:
    """Sorted slots of any length that never overlap. A missing price has no slot."""

    currency: str | None
    slots: tuple[PriceSlot, ...]
    forecast_from: datetime | None = None
    """From this time on, the prices are the provider's forecast. None if all are firm."""
    notes: tuple[str, ...] = field(default=(), compare=False)
    """Sentences for the user on how the prices were read."""

    def between(self, start: datetime, end: datetime) -> tuple[PriceSlot, ...]:
        """The slots that reach into this span, uncut."""
        first = bisect_right(self.slots, start, key=lambda slot: slot.end)
        beyond = bisect_left(self.slots, end, key=lambda slot: slot.start)
        return self.slots[first:beyond]

    def during(self, start: datetime, end: datetime) -> "PriceSeries":
        """The series of the slots that reach into this span."""
        return replace(self, slots=self.between(start, end))

    def updated(self, newer: "PriceSeries") -> "PriceSeries":
        """The newer prices, and these wherever the newer have none."""
        if self.currency != newer.currency:
            return newer
        kept = [slot for slot in self.slots if not newer.between(slot.start, slot.end)]
        slots = sorted([*kept, *newer.slots])
        return replace(newer, slots=tuple(slots))

    def as_json(self, zone: tzinfo = UTC) -> dict[str, object]:
        """The series as `emc prices --json` prints it and a feed's cache stores it."""
        slots = [
            {
                "start": start.astimezone(zone).isoformat(),
                "end": end.astimezone(zone).isoformat(),
                "price_per_kwh": price,
            }
            for start, end, price in self.slots
        ]
        series: dict[str, object] = {"currency": self.currency, "slots": slots}
        if self.forecast_from:
            series["forecast_from"] = self.forecast_from.astimezone(zone).isoformat()
        return series

    def gaps(self) -> list[tuple[datetime, datetime]]:
        """The start and end of each span between slots that has no price."""
        return gaps_between((slot.start, slot.end) for slot in self.slots)


NO_PRICES = PriceSeries(None, ())
