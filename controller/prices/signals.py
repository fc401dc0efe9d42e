"""Published prices as a signal, with the slopes that a grid operator would send."""

import math
from collections.abc import Sequence
from datetime import datetime, time, timedelta, tzinfo

from controller.common.clock import hour_of, next_time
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
    start = now - (now - hour_of(now)) % length
    starts = [start + index * length for index in range(HORIZON // length)]
    prices = [_price_per_mwh(series, begin, begin + length) for begin in starts]
    while prices and prices[-1] is None:
        prices.pop()
    if not prices:
        return None
    deadlines = [next_time(ready_by, begin, zone) for begin in starts[: len(prices)]]
    due = [(deadline - start) // length for deadline in deadlines]
    charge_slots = math.ceil(timedelta(hours=charge_hours) / length)
    charge, discharge = slopes(prices, charge_slots, due)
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
    """The value slopes for charging and for discharging, in each slot.

    They are equations (2.35) and (3.55) of Xiao (2013), divided by the charger's power. A car that
    waits in slot h must be full when slot `due[h]` begins. A slope is None where no later charge
    fits before then at known prices.
    """
    costs = [_total(prices, first, first + charge_slots) for first in range(len(prices))]

    def gain_by_waiting(now: int, earliest: int) -> float | None:
        rest = _total(prices, now + 1, now + charge_slots)
        later = costs[earliest : max(due[now] - charge_slots + 1, 0)]
        cheapest = min((cost for cost in later if cost is not None), default=None)
        if rest is None or cheapest is None:
            return None
        return round(rest - cheapest, _DECIMALS)

    charge = [gain_by_waiting(now, now + 1) for now in range(len(prices))]
    refill = [gain_by_waiting(now, now + charge_slots) for now in range(len(prices))]
    discharge = [None if gain is None else 0 - gain for gain in refill]  # -gain could be -0.0
    return charge, discharge


def _total(prices: Prices, first: int, end: int) -> float | None:
    known = [price for price in prices[first:end] if price is not None]
    return sum(known) if len(known) == end - first else None


def _slot_length(series: PriceSeries, now: datetime) -> timedelta:
    """The longest slot in which no price changes."""
    hour = hour_of(now)
    slots = series.between(hour, hour + HORIZON)
    edges = {slot.start.minute for slot in slots} | {slot.end.minute for slot in slots}
    for minutes in _SLOT_MINUTES:
        if all(edge % minutes == 0 for edge in edges):
            return timedelta(minutes=minutes)
    return timedelta(minutes=_SLOT_MINUTES[-1])


def _price_per_mwh(series: PriceSeries, start: datetime, end: datetime) -> float | None:
    """The mean price over a span. None if any part of it has no price."""
    length = end - start
    slots = series.between(start, end)
    overlaps = [min(slot.end, end) - max(slot.start, start) for slot in slots]
    if sum(overlaps, timedelta(0)) < length:
        return None
    parts = zip(overlaps, slots, strict=True)
    per_kwh = sum(overlap / length * slot.price_per_kwh for overlap, slot in parts)
    return round(per_kwh * 1000, _DECIMALS)
