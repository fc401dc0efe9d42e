"""The cheapest way for several cars to draw their energy through one fuse.

In each slot the cars run in some *mix*: a power for each, within the fuse. A slot may be split
between mixes, which is how two on-or-off chargers take turns. That makes it a linear program with
one row for each car, solved here by the simplex method. Its dual values are the cars' marginal
values of energy, and given those each slot can find its best mix alone. So a pivot only inverts a
matrix as large as the number of cars, and no numeric package is needed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

# The price of a kWh that is not delivered. Slots' prices must be far below it.
SHORTFALL_PRICE = 1e4
# Every way to combine this many cars is tried in a slot. Any more are added one by one.
MOST_COMBINED = 6
MOST_PASSES = 200
# 7.4 kW is 32 A, not 32.2.
AMPS_TOLERANCE = 1.01
_TINY = 1e-9

Mix = tuple[float, ...]
"""The power of each car, in kW."""


class Load(NamedTuple):
    """How one car loads the fuse. An on-or-off charger's least current is its most."""

    kw_per_amp: float
    least_amps: float
    most_amps: float

    def fit(self, amps: float) -> float:
        """The most current that it can take out of `amps`."""
        if self.most_amps <= amps * AMPS_TOLERANCE:
            return self.most_amps
        return amps if amps >= self.least_amps - _TINY else 0.0


class Slot(NamedTuple):
    """A time with one limit and one price for each car. A car that is away has None."""

    hours: float
    amps: float
    prices: tuple[float | None, ...]


def share(
    slots: Sequence[Slot], loads: Sequence[Load], needs_kwh: Sequence[float]
) -> list[list[tuple[Mix, float]]]:
    """For each slot, its mixes and their hours. If not all can be met, the first cars are."""
    simplex = _Simplex(slots, loads, needs_kwh)
    for _ in range(MOST_PASSES):
        if not simplex.improve():
            break
    return simplex.solution()


def best_mix(gains: Sequence[float], loads: Sequence[Load], amps: float) -> Mix:
    """The mix within `amps` that gains the most, where each car gains so much a kWh."""
    keen = [car for car, gain in enumerate(gains) if gain > 0]
    keen.sort(key=lambda car: -gains[car] * loads[car].kw_per_amp)
    if sum(loads[car].most_amps for car in keen) <= amps:
        return _fill(keen, (), loads, amps)
    first, rest = keen[:MOST_COMBINED], keen[MOST_COMBINED:]
    groups = (group for size in range(len(first) + 1) for group in combinations(first, size))
    mixes = (_fill(group, rest, loads, amps) for group in groups)
    return max(mixes, key=lambda mix: _dot(gains, mix))


def _fill(group: Sequence[int], rest: Sequence[int], loads: Sequence[Load], amps: float) -> Mix:
    """Every car in `group` gets its least, then all are raised in turn. Idle if they do not fit."""
    powers_kw = [0.0] * len(loads)
    least_amps = sum(loads[car].least_amps for car in group)
    if least_amps > amps * AMPS_TOLERANCE:
        return tuple(powers_kw)
    spare_amps = max(amps - least_amps, 0)
    for car in (*group, *rest):
        held_amps = loads[car].least_amps if car in group else 0
        own_amps = loads[car].fit(held_amps + spare_amps)
        spare_amps = max(spare_amps + held_amps - own_amps, 0)
        powers_kw[car] = own_amps * loads[car].kw_per_amp
    return tuple(powers_kw)


@dataclass
class _Part:
    """A basic variable: hours of a slot in a second mix or, with no slot, a car's shortfall."""

    slot: int | None
    mix: Mix
    amount: float


class _Simplex:
    """Each slot has a main mix, which gets the hours that the slot's parts leave."""

    def __init__(
        self, slots: Sequence[Slot], loads: Sequence[Load], needs_kwh: Sequence[float]
    ) -> None:
        cars = range(len(loads))
        self._slots = slots
        self._loads = loads
        self._mains = [(0.0,) * len(loads)] * len(slots)
        self._units = [tuple(float(car == other) for other in cars) for car in cars]
        self._shortfall_prices = [SHORTFALL_PRICE * (1 + 0.01 * (len(loads) - car)) for car in cars]
        self._parts = [_Part(None, self._units[car], needs_kwh[car]) for car in cars]
        self._revalue()

    def improve(self) -> bool:
        """Offers each slot its best mix, and each car a shortfall. False if none was taken."""
        improved = False
        for index, slot in enumerate(self._slots):
            gains = [
                0.0 if price is None else value - price
                for value, price in zip(self._values, slot.prices, strict=True)
            ]
            improved |= self._offer(_Part(index, best_mix(gains, self._loads, slot.amps), 0))
        for unit in self._units:
            improved |= self._offer(_Part(None, unit, 0))
        return improved

    def solution(self) -> list[list[tuple[Mix, float]]]:
        """For each slot, its mixes and their hours."""
        solution = []
        for index, main in enumerate(self._mains):
            mixes = [(main, self._main_hours(index))]
            mixes += [(part.mix, part.amount) for part in self._parts if part.slot == index]
            solution.append([(mix, hours) for mix, hours in mixes if hours > _TINY])
        return solution

    def _offer(self, entering: _Part) -> bool:
        """Pivots a variable in, if that saves anything."""
        column = self._column(entering)
        if _dot(self._values, column) - self._cost(entering) <= _TINY:
            return False
        rates = [_dot(row, column) for row in self._inverse]
        entering.amount, leaving = self._ratio_test(entering, rates)
        for part, rate in zip(self._parts, rates, strict=True):
            part.amount = max(part.amount - rate * entering.amount, 0)
        self._parts.append(entering)
        if leaving.slot is not None and not any(part is leaving for part in self._parts):
            # A main mix has run out, so another mix of that slot takes its place.
            leaving = next(part for part in self._parts if part.slot == leaving.slot)
            self._promote(leaving)
        self._parts = [part for part in self._parts if part is not leaving]
        self._revalue()
        return True

    def _ratio_test(self, entering: _Part, rates: Sequence[float]) -> tuple[float, _Part]:
        """How far the entering variable can go, and the one that runs out there."""
        falling = list(zip(self._parts, rates, strict=True))
        for slot in dict.fromkeys(part.slot for part in (entering, *self._parts)):
            if slot is not None:
                freed = sum(rate for part, rate in falling if part.slot == slot)
                main = _Part(slot, self._mains[slot], self._main_hours(slot))
                falling.append((main, (entering.slot == slot) - freed))
        limits = [(part.amount / rate, part) for part, rate in falling if rate > _TINY]
        return min(limits, key=lambda limit: limit[0])

    def _promote(self, part: _Part) -> None:
        assert part.slot is not None
        self._mains[part.slot] = part.mix

    def _main_hours(self, slot: int) -> float:
        taken = sum(part.amount for part in self._parts if part.slot == slot)
        return max(self._slots[slot].hours - taken, 0)

    def _column(self, part: _Part) -> Sequence[float]:
        """The energy that one unit of it adds to each car."""
        if part.slot is None:
            return part.mix
        return [kw - main_kw for kw, main_kw in zip(part.mix, self._mains[part.slot], strict=True)]

    def _cost(self, part: _Part) -> float:
        if part.slot is None:
            return _dot(self._shortfall_prices, part.mix)
        prices = [price or 0.0 for price in self._slots[part.slot].prices]
        return _dot(prices, self._column(part))

    def _revalue(self) -> None:
        columns = [self._column(part) for part in self._parts]
        self._inverse = _inverse(list(zip(*columns, strict=True)))
        costs = [self._cost(part) for part in self._parts]
        self._values = [_dot(costs, column) for column in zip(*self._inverse, strict=True)]


def _inverse(matrix: Sequence[Sequence[float]]) -> list[list[float]]:
    """By Gauss-Jordan elimination."""
    size = len(matrix)
    rows = [[*row, *(float(i == j) for j in range(size))] for i, row in enumerate(matrix)]
    for step in range(size):
        largest = max(range(step, size), key=lambda i: abs(rows[i][step]))
        rows[step], rows[largest] = rows[largest], rows[step]
        pivot = [entry / rows[step][step] for entry in rows[step]]
        rows = [[a - row[step] * b for a, b in zip(row, pivot, strict=True)] for row in rows]
        rows[step] = pivot
    return [row[size:] for row in rows]


def _dot(left: Sequence[float], right: Sequence[float]) -> float:
    return sum(a * b for a, b in zip(left, right, strict=True))
