"""One plan for all the cars behind a fuse: it gives each a room, in which it plans for itself.

The rooms never add up to more than the fuse leaves. Each holds its car's part of the cheapest
joint schedule, so a car that keeps to its own room keeps the others' departures too.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple

from controller.core.forecast.house import Supply
from controller.core.forecast.quotes import LONGEST_PLAN
from controller.core.model import HOUR, NEGLIGIBLE_KWH, Preferences, Vehicle
from controller.core.plan.planner import import_prices
from controller.core.plan.sharing import Load, Mix, Slot, share
from controller.core.room import Stretch
from controller.core.tariff import Quote

# Prices are scaled to within 1. Time that was to be kept in hand costs this much more.
LATE_PRICE = 10
# Between equal prices the car that leaves first goes first, and so cars do not take turns.
_TIE_BREAK = 1e-6


class Demand(NamedTuple):
    """One car, with its prices from now to its departure."""

    vehicle: Vehicle
    preferences: Preferences
    quotes: Sequence[Quote]


@dataclass(frozen=True)
class Allotment:
    """One car's part of the joint plan."""

    room: tuple[Stretch, ...]
    booked: tuple[Stretch, ...] = ()
    """What the joint schedule has it draw. Empty if no other car competes with it."""


def load_of(vehicle: Vehicle) -> Load:
    """How a car loads the fuse."""
    most_amps = vehicle.charge_kw / vehicle.kw_per_amp
    least_amps = min((vehicle.least_kw or vehicle.charge_kw) / vehicle.kw_per_amp, most_amps)
    return Load(vehicle.kw_per_amp, least_amps, most_amps)


def need_kwh(vehicle: Vehicle, preferences: Preferences) -> float:
    """What a car must still draw at the meter."""
    return max(preferences.target_kwh - vehicle.soc_kwh, 0) / vehicle.charge_efficiency


def allot(now: datetime, demands: Sequence[Demand], supply: Supply) -> list[Allotment]:
    """Each car's part of what the house is expected to leave."""
    order = sorted(range(len(demands)), key=lambda car: demands[car].preferences.departure)
    allotments = _allot_in_order(now, [demands[car] for car in order], supply)
    return [allotments[order.index(car)] for car in range(len(demands))]


def _allot_in_order(now: datetime, demands: Sequence[Demand], supply: Supply) -> list[Allotment]:
    loads = [load_of(demand.vehicle) for demand in demands]
    ends = [_end(now, demand) for demand in demands]
    edges = {now, *ends, *supply.edges(now, max(ends))}
    rivals = len(demands) > 1
    if rivals:
        for demand in demands:
            edges.update(quote.start for quote in demand.quotes)
            edges.add(max(demand.preferences.finish_by, now))
    spans = list(pairwise(sorted(edge for edge in edges if edge <= max(ends))))
    if rivals:
        turns = list(_turns(spans, _cheapest_mixes(spans, demands, ends, supply)))
    else:
        turns = [(start, end, (0.0,)) for start, end in spans]
    rooms: list[list[Stretch]] = [[] for _ in demands]
    booked: list[list[Stretch]] = [[] for _ in demands]
    for start, end, mix in turns:
        present = [start < leaves for leaves in ends]
        widened = _widen(mix, demands, loads, present, supply.amps(start))
        for car in range(len(demands)):
            if present[car]:
                _extend(rooms[car], Stretch(start, end, widened[car]))
            if rivals and present[car]:
                _extend(booked[car], Stretch(start, end, mix[car]))
    return [Allotment(tuple(room), tuple(own)) for room, own in zip(rooms, booked, strict=True)]


def _end(now: datetime, demand: Demand) -> datetime:
    """A car that is still there after its departure is planned for as long as it needs."""
    vehicle, preferences, _ = demand
    if preferences.departure > now:
        return min(preferences.departure, now + LONGEST_PLAN)
    return now + min(HOUR * (1 + need_kwh(vehicle, preferences) / vehicle.charge_kw), LONGEST_PLAN)


def _cheapest_mixes(
    spans: Sequence[tuple[datetime, datetime]],
    demands: Sequence[Demand],
    ends: Sequence[datetime],
    supply: Supply,
) -> list[list[tuple[Mix, float]]]:
    starts = [start for start, _ in spans]
    market = [_market_prices(starts, demand) for demand in demands]
    scale = max(abs(price) for prices in market for price in prices) or 1
    columns = []
    for car, demand in enumerate(demands):
        scaled = [price / scale for price in market[car]]
        columns.append(_prices(starts, scaled, demand, ends[car], len(demands) - car))
    slots = [
        Slot((end - start) / HOUR, supply.amps(start), prices)
        for (start, end), prices in zip(spans, zip(*columns, strict=True), strict=True)
    ]
    loads = [load_of(demand.vehicle) for demand in demands]
    needs_kwh = [need_kwh(demand.vehicle, demand.preferences) for demand in demands]
    return share(slots, loads, needs_kwh)


def _market_prices(starts: Sequence[datetime], demand: Demand) -> list[float]:
    if not demand.quotes:
        return [0.0] * len(starts)
    prices = import_prices(demand.quotes)
    quote_starts = [quote.start for quote in demand.quotes]
    return [prices[bisect_right(quote_starts, start) - 1] for start in starts]


def _prices(
    starts: Sequence[datetime], market: list[float], demand: Demand, end: datetime, rank: int
) -> list[float | None]:
    """What each slot costs this car. One that is in a hurry, or paused, goes by time alone."""
    vehicle, preferences, quotes = demand
    below_minimum = vehicle.soc_kwh < preferences.min_soc_kwh - NEGLIGIBLE_KWH
    committed = (vehicle.committed_kw or 0) > 0 and preferences.runs_unbroken
    hurried = preferences.mode == "now" or below_minimum or committed or not quotes
    deadline = preferences.finish_by
    prices: list[float | None] = []
    for start, price in zip(starts, market, strict=True):
        lateness = (start - starts[0]) / (end - starts[0])
        if preferences.mode == "pause":
            price = -lateness
        elif hurried:
            price = LATE_PRICE * lateness
        if start >= deadline:
            price = LATE_PRICE * (2 + lateness)
        tie_break = _TIE_BREAK * rank * ((start - starts[0]) / HOUR)
        prices.append(price + tie_break if start < end else None)
    return prices


def _turns(
    spans: Sequence[tuple[datetime, datetime]], mixes: Sequence[list[tuple[Mix, float]]]
) -> Iterator[tuple[datetime, datetime, Mix]]:
    """The mixes of each slot in turn, ordered so that few chargers must switch."""
    before: Mix = ()
    for index, (start, end) in enumerate(spans):
        after = [mix for following in mixes[index + 1 : index + 2] for mix, _ in following]
        ordered = sorted(mixes[index], key=lambda part: _lateness(part[0], before, after))
        for number, (mix, hours) in enumerate(ordered, start=1):
            until = end if number == len(ordered) else min(start + HOUR * hours, end)
            if start < until:
                yield start, until, mix
            start, before = until, mix


def _lateness(mix: Mix, before: Mix, after: Sequence[Mix]) -> float:
    """How much more a mix has in common with what follows it than with what went before."""

    def shared(other: Mix) -> int:
        return sum(a > 0 and b > 0 for a, b in zip(mix, other, strict=False))

    following = max(map(shared, after), default=0)
    return following - 2 * shared(before) - 0.1 * any(mix)


def _widen(
    mix: Mix, demands: Sequence[Demand], loads: Sequence[Load], present: Sequence[bool], amps: float
) -> list[float]:
    """The mix, with the current that is left handed out. Cars that can trade get it first."""
    own_amps = [kw / load.kw_per_amp for kw, load in zip(mix, loads, strict=True)]
    for car in sorted(range(len(mix)), key=lambda car: not demands[car].vehicle.discharge_kw):
        if present[car]:
            spare_amps = max(amps - sum(own_amps), 0)
            own_amps[car] = max(own_amps[car], loads[car].fit(own_amps[car] + spare_amps))
    return [round(own * load.kw_per_amp, 9) for own, load in zip(own_amps, loads, strict=True)]


def _extend(stretches: list[Stretch], stretch: Stretch) -> None:
    if stretches and stretches[-1].power_kw == stretch.power_kw:
        stretch = stretch._replace(start=stretches.pop().start)
    stretches.append(stretch)
