"""Published prices as a signal, with the slopes that a grid operator would send."""

import math
from collections.abc import Sequence
from datetime import datetime, time, timedelta, tzinfo

from controller.common.clock import next_time
from controller.prices.series import PriceSeries
from protocol import Signal, Slot

HORIZON = timedelta(hours=72)
NO_CURRENCY = "XXX"  # ISO 4217's code for it
_SLOT_MINUTES = (60, 30, 20, 15, 10, 5)
_DECIMALS = 6

Prices = Sequence[float | None]


def make_signal(
    series: PriceSeries, now: datetime, charge_hours: float, ready_by: time, zone: tzinfo | None
) -> Signal | None:
    """The signal for the slot that holds `now`. None if no price lies ahead."""
    length = _slot_length(series, now)
    start = now.replace(minute=0, second=0, microsecond=0)
    start += (now - start) // length * length
    starts = [start + index * length for index in range(HORIZON // length)]
    prices = [_price_per_mwh(series, begin, begin + length) for begin in starts]
    while prices and prices[-1] is None:
        prices.pop()
    if not prices:
        return None
    due = [(next_time(ready_by, begin, zone) - start) // length for begin in starts[: len(prices)]]
    charge, discharge = slopes(prices, math.ceil(timedelta(hours=charge_hours) / length), due)
    return Signal(
        issued_at=now,
        slot=Slot(start=start, end=start + length),
        expires_at=start + length,
        currency=series.currency or NO_CURRENCY,
        charge_offer_per_mwh=prices[0],
        discharge_offer_per_mwh=prices[0],
        forecast_per_mwh=tuple(prices),
        firm_slots=len(prices),
        charge_slopes_per_mwh=tuple(charge),
        discharge_slopes_per_mwh=tuple(discharge),
    )


def slopes(prices: Prices, charge_slots: int, due: Sequence[int]) -> tuple[Prices, Prices]:
    """Equations (2.35) and (3.55) of Xiao (2013), divided by the charger's power.

    A car that waits in slot h must be full when slot `due[h]` begins. A slope is None where no
    later charge fits before then at known prices.
    """
    costs = [_total(prices, first, first + charge_slots) for first in range(len(prices))]

    def gain_by_waiting(now: int, earliest: int) -> float | None:
        rest = _total(prices, now + 1, now + charge_slots)
        later = costs[earliest : max(due[now] - charge_slots + 1, 0)]
        cheapest = min((cost for cost in later if cost is not None), default=None)
        return None if rest is None or cheapest is None else round(rest - cheapest, _DECIMALS)

    charge = [gain_by_waiting(now, now + 1) for now in range(len(prices))]
    refill = [gain_by_waiting(now, now + charge_slots) for now in range(len(prices))]
    return charge, [None if gain is None else 0 - gain for gain in refill]


def _total(prices: Prices, first: int, end: int) -> float | None:
    known = [price for price in prices[first:end] if price is not None]
    return sum(known) if len(known) == end - first else None


def _slot_length(series: PriceSeries, now: datetime) -> timedelta:
    """The longest slot in which no price changes."""
    hour = now.replace(minute=0, second=0, microsecond=0)
    edges = {
        edge.minute
        for slot in series.between(hour, hour + HORIZON)
        for edge in (slot.start, slot.end)
    }
    fitting = (minutes for minutes in _SLOT_MINUTES if not any(edge % minutes for edge in edges))
    return timedelta(minutes=next(fitting, _SLOT_MINUTES[-1]))


def _price_per_mwh(series: PriceSeries, start: datetime, end: datetime) -> float | None:
    parts = [
        (min(slot.end, end) - max(slot.start, start), slot.price_per_kwh)
        for slot in series.between(start, end)
    ]
    if sum((span for span, _ in parts), timedelta(0)) < end - start:
        return None
    return round(sum(span / (end - start) * price for span, price in parts) * 1000, _DECIMALS)
