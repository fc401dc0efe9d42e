"""Published prices as a signal, with the slopes that a grid operator would send.

For a charge of L slots, let `rest` be the sum of the L - 1 prices after slot h. The charge slope in
h is `rest`, less the cheapest sum of L prices in a row that starts after h. The discharge slope is
the cheapest such sum that starts at h + L or later, less `rest` at export prices. With L = 2 and
prices of 50, 40, 20 and 30, the first charge slope is 40 - (20 + 30) = -10, so starting now pays
only below a price of 10. With no slope, a waiting car charges and a full one does not discharge.
"""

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
    series: PriceSeries,
    now: datetime,
    charge_hours: float,
    ready_by: time,
    zone: tzinfo | None,
    exports: PriceSeries | None = None,
) -> Signal | None:
    """The signal for the slot that holds `now`. None if no price lies ahead.

    Without `exports`, an export earns what an import costs.
    """
    length = _slot_length([series, exports or series], now)
    start = now - (now - hour_of(now)) % length
    starts = [start + index * length for index in range(HORIZON // length)]
    prices = list(_prices_per_mwh(series, start, length, len(starts)))
    while prices and prices[-1] is None:
        prices.pop()
    if not prices:
        return None
    deadlines = [next_time(ready_by, begin, zone) for begin in starts[: len(prices)]]
    due = [(deadline - start) // length for deadline in deadlines]
    charge_slots = math.ceil(timedelta(hours=charge_hours) / length)
    earned = _prices_per_mwh(exports, start, length, len(prices)) if exports else ()
    charge, discharge = slopes(prices, charge_slots, due, earned)
    firm_slots = (series.forecast_from - start) // length if series.forecast_from else len(prices)
    return Signal(
        issued_at=now,
        slot=Slot(start=start, end=start + length),
        expires_at=start + length,
        currency=series.currency or NO_CURRENCY,
        charge_offer_per_mwh=prices[0],
        discharge_offer_per_mwh=(earned or prices)[0],
        forecast_per_mwh=tuple(prices),
        firm_slots=min(max(firm_slots, 0), len(prices)),
        export_forecast_per_mwh=earned,
        charge_slopes_per_mwh=tuple(charge),
        discharge_slopes_per_mwh=tuple(discharge),
    )


def with_exports(signal: Signal, exports: PriceSeries) -> Signal:
    """A signal in which exports earn these prices. Where they have none, nothing is sold."""
    count = max(len(signal.forecast_per_mwh), 1)
    earned = _prices_per_mwh(exports, signal.slot.start, signal.slot.length, count)
    # With no offer, the operator wants no discharge.
    offer = None if signal.discharge_offer_per_mwh is None else earned[0]
    changes = {"export_forecast_per_mwh": earned, "discharge_offer_per_mwh": offer}
    return signal.model_copy(update=changes)


def slopes(
    prices: Prices, charge_slots: int, due: Sequence[int], exports: Prices = ()
) -> tuple[Prices, Prices]:
    """The value slopes for charging and for discharging, in each slot.

    They are equations (2.35) and (3.55) of Xiao (2013), divided by the charger's power. A car that
    waits in slot h must be full when slot `due[h]` begins. A slope is None where no later charge
    fits before then at known prices.
    """
    costs = [_total(prices, first, first + charge_slots) for first in range(len(prices))]

    def gain_by_waiting(now: int, earliest: int, paid: Prices) -> float | None:
        rest = _total(paid, now + 1, now + charge_slots)
        later = costs[earliest : max(due[now] - charge_slots + 1, 0)]
        cheapest = min((cost for cost in later if cost is not None), default=None)
        if rest is None or cheapest is None:
            return None
        return round(rest - cheapest, _DECIMALS)

    charge = [gain_by_waiting(now, now + 1, prices) for now in range(len(prices))]
    refill = [
        gain_by_waiting(now, now + charge_slots, exports or prices) for now in range(len(prices))
    ]
    discharge = [None if gain is None else 0 - gain for gain in refill]  # -gain could be -0.0
    return charge, discharge


def _total(prices: Prices, first: int, end: int) -> float | None:
    known = [price for price in prices[first:end] if price is not None]
    return sum(known) if len(known) == end - first else None


def _slot_length(all_series: list[PriceSeries], now: datetime) -> timedelta:
    """The longest slot in which no price changes."""
    hour = hour_of(now)
    slots = [slot for series in all_series for slot in series.between(hour, hour + HORIZON)]
    edges = {slot.start.minute for slot in slots} | {slot.end.minute for slot in slots}
    for minutes in _SLOT_MINUTES:
        if all(edge % minutes == 0 for edge in edges):
            return timedelta(minutes=minutes)
    return timedelta(minutes=_SLOT_MINUTES[-1])


def _prices_per_mwh(
    series: PriceSeries, start: datetime, length: timedelta, count: int
) -> tuple[float | None, ...]:
    starts = (start + index * length for index in range(count))
    return tuple(_price_per_mwh(series, begin, begin + length) for begin in starts)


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
