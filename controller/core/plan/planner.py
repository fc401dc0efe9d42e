"""The cheapest schedule that makes one car ready. See docs/reference/planner.md."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import accumulate, pairwise
from typing import NamedTuple

from controller.core.model import HOUR, NEGLIGIBLE_KWH, Preferences, Vehicle, finish_by
from controller.core.plan.value import Offer, Slopes, solve, trades
from controller.core.tariff import Quote

# Per kWh. A round trip that gains less than this is rounding, not profit.
LEAST_GAIN = 1e-9


class Run(NamedTuple):
    """A stretch at one power, within one slot."""

    start: datetime
    end: datetime
    power_kw: float
    quote: Quote

    @property
    def price_per_kwh(self) -> float | None:
        """What its energy costs, or earns if it is exported."""
        return self.quote.export_per_kwh if self.power_kw < 0 else self.quote.import_per_kwh

    @property
    def energy_kwh(self) -> float:
        """What it draws at the meter."""
        return self.power_kw * ((self.end - self.start) / HOUR)


def plan(quotes: Sequence[Quote], vehicle: Vehicle, preferences: Preferences) -> list[Run]:
    """The cheapest runs that make the car ready. Between runs it is idle.

    `quotes` run without a break from now to the departure.
    """
    if not quotes:
        return []
    now, deadline = quotes[0].start, min(finish_by(vehicle, preferences), quotes[-1].end)
    needed = max(vehicle.time_to(preferences.target_kwh, vehicle.charge_kw), timedelta(0))
    below_minimum = vehicle.soc_kwh < preferences.min_soc_kwh - NEGLIGIBLE_KWH
    if now + needed >= deadline or (preferences.uninterrupted and below_minimum):
        return charge_from(now, quotes, vehicle, preferences.target_kwh)
    if preferences.uninterrupted:
        start = _best_start(_between(quotes, now, deadline), needed)
        return charge_from(start, quotes, vehicle, preferences.target_kwh)
    urgent = []
    if below_minimum:
        urgent = charge_from(now, quotes, vehicle, preferences.min_soc_kwh)
        now += vehicle.time_to(preferences.min_soc_kwh, vehicle.charge_kw)
        vehicle = replace(vehicle, soc_kwh=preferences.min_soc_kwh)
    runs = [*urgent, *_trade(_between(quotes, now, deadline), vehicle, preferences)]
    return _joined(runs) if preferences.join_runs else runs


def charge_from(
    start: datetime, quotes: Sequence[Quote], vehicle: Vehicle, soc_kwh: float
) -> list[Run]:
    """A charge at full power, until the state of charge is reached or the quotes end."""
    if soc_kwh - vehicle.soc_kwh <= NEGLIGIBLE_KWH:
        return []
    end = start + vehicle.time_to(soc_kwh, vehicle.charge_kw)
    return [Run(q.start, q.end, vehicle.charge_kw, q) for q in _between(quotes, start, end)]


def _joined(runs: list[Run]) -> list[Run]:
    """Moves a run that stands alone to its slot's end, if the next slot carries it on."""
    for index, (run, later) in enumerate(pairwise(runs)):
        follows_on = index > 0 and _continues(runs[index - 1], run)
        moved = run._replace(start=run.quote.end - (run.end - run.start), end=run.quote.end)
        if not follows_on and _continues(moved, later):
            runs[index] = moved
    return runs


def _continues(run: Run, later: Run) -> bool:
    return run.end == later.start and run.power_kw * later.power_kw > 0


def _between(quotes: Sequence[Quote], start: datetime, end: datetime) -> list[Quote]:
    return [
        quote
        if start <= quote.start and quote.end <= end
        else quote._replace(start=max(quote.start, start), end=min(quote.end, end))
        for quote in quotes
        if quote.end > start and quote.start < end
    ]


def _trade(quotes: list[Quote], vehicle: Vehicle, preferences: Preferences) -> Iterator[Run]:
    offers = _offers(quotes, vehicle, preferences)
    final = _final_slopes(offers, vehicle, preferences)
    max_soc_kwh = final.lowest_kwh + sum(kwh for _, kwh in final.steps)
    min_soc_kwh = min(preferences.min_soc_kwh, vehicle.soc_kwh)
    first = solve(offers, final, vehicle.soc_kwh, min_soc_kwh, max_soc_kwh)
    for quote, stored_kwh in zip(quotes, trades(first, vehicle.soc_kwh), strict=True):
        if abs(stored_kwh) > NEGLIGIBLE_KWH:
            yield _run(quote, stored_kwh, vehicle)


def _final_slopes(offers: list[Offer], vehicle: Vehicle, preferences: Preferences) -> Slopes:
    """What energy above the target is worth: the price limit, or else the cost of replacing it."""
    target_kwh, limit = preferences.target_kwh, preferences.price_limit_per_kwh
    held_kwh = max(vehicle.soc_kwh - target_kwh, 0)
    if limit is None:
        cheapest = min((offer.buy_price for offer in offers), default=0)
        return Slopes(target_kwh, 0, [(max(cheapest, 0), held_kwh)])
    value = limit / vehicle.charge_efficiency
    room_kwh = max((vehicle.capacity_kwh or 0) - target_kwh - held_kwh, 0)
    return Slopes(target_kwh, 0, [(max(value, 0), held_kwh), (value, room_kwh)])


def _offers(quotes: list[Quote], vehicle: Vehicle, preferences: Preferences) -> list[Offer]:
    prices = _import_prices(quotes, preferences.price_limit_per_kwh or 0)
    efficiency = vehicle.charge_efficiency
    in_kw, out_kw = vehicle.stored_kw(vehicle.charge_kw), -vehicle.stored_kw(-vehicle.discharge_kw)
    offers = []
    for quote, price in zip(quotes, prices, strict=True):
        hours = (quote.end - quote.start) / HOUR
        sell_kwh, sell_price = 0.0, 0.0
        if out_kw and quote.export_per_kwh is not None:
            earned = quote.export_per_kwh * vehicle.discharge_efficiency
            sell_kwh, sell_price = out_kw * hours, earned - vehicle.wear_per_kwh - LEAST_GAIN
        error = quote.error_per_kwh / efficiency
        offers.append(Offer(in_kw * hours, price / efficiency, sell_kwh, sell_price, error))
    return offers


def _import_prices(quotes: list[Quote], limit_per_kwh: float = 0) -> list[float]:
    """An unknown price counts as far dearer than any other, so that its slot is a last resort."""
    known = [quote.import_per_kwh for quote in quotes if quote.import_per_kwh is not None]
    if len(known) == len(quotes):
        return known
    others = (limit_per_kwh, *known, *(quote.export_per_kwh or 0 for quote in quotes))
    dear = 1 + 100 * max(map(abs, others))
    return [dear if quote.import_per_kwh is None else quote.import_per_kwh for quote in quotes]


def _run(quote: Quote, stored_kwh: float, vehicle: Vehicle) -> Run:
    """Part of a slot's energy is spread as thinly as the charger allows, from the slot's start."""
    full_kw = vehicle.charge_kw if stored_kwh > 0 else -vehicle.discharge_kw
    length = quote.end - quote.start
    most_kwh = vehicle.stored_kw(full_kw) * (length / HOUR)
    if abs(most_kwh - stored_kwh) <= NEGLIGIBLE_KWH / 10:
        return Run(quote.start, quote.end, full_kw, quote)
    share = stored_kwh / most_kwh
    least_kw = min(vehicle.min_kw or abs(full_kw), abs(full_kw))
    if share * abs(full_kw) >= least_kw:
        return Run(quote.start, quote.end, share * full_kw, quote)
    end = quote.start + length * (share * abs(full_kw) / least_kw)
    return Run(quote.start, end, least_kw if stored_kwh > 0 else -least_kw, quote)


def _best_start(quotes: list[Quote], needed: timedelta) -> datetime:
    """The cheapest unbroken run begins or ends with a slot. The earliest wins a tie."""
    prices = _import_prices(quotes)
    starts = [quote.start for quote in quotes]
    costs = (price * ((q.end - q.start) / HOUR) for price, q in zip(prices, quotes, strict=True))
    totals = list(accumulate(costs, initial=0.0))

    def spent_by(moment: datetime) -> float:
        index = bisect_right(starts, moment) - 1
        return totals[index] + prices[index] * ((moment - starts[index]) / HOUR)

    edges = {*starts, *(quote.end - needed for quote in quotes)}
    possible = sorted(edge for edge in edges if starts[0] <= edge <= quotes[-1].end - needed)
    cost_by_start = {start: spent_by(start + needed) - spent_by(start) for start in possible}
    least = min(cost_by_start.values())
    return next(start for start, cost in cost_by_start.items() if cost - least <= LEAST_GAIN)
