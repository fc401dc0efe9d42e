"""The yardstick on a network: the homes' cheapest load on a run's own commitment.

The plants that run and the grid's storage stay as they were, and ramps between slots are lifted, so
each slot's cost depends on its own load alone. A linear program holds what is known so far of those
costs, as planes below them (Benders), and of the cars, as whole schedules to be mixed (Dantzig and
Wolfe). Each round adds planes and schedules, until its bounds meet.
"""

from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from gridsim.fleet.equipment import Batteries
from gridsim.fleet.hindsight import Cars, merged
from gridsim.fleet.trips import Trips, lots_of
from gridsim.grid.iso.books import Books
from gridsim.grid.iso.real_time import Dispatcher
from gridsim.support.arrays import Array, Positions
from gridsim.support.lp import Indices, Program

DAYS_AT_ONCE, DAYS_AHEAD = 6, 2  # the days ahead are planned too, and then again
GAP = 2e-5  # between the bounds, as a share of the cost
MOST_ROUNDS = 300
_ROUNDING = 1e-7


class NodalHindsight(NamedTuple):
    """The homes' load by slot, and the dispatch that meets it."""

    cars_mw: Array
    batteries_mw: Array
    """By slot and zone."""
    books: Books


def nodal_hindsight(trips: Trips, run: Books, batteries: Batteries | None = None) -> NodalHindsight:
    """It knows when each car really leaves, and fills it if it can."""
    calendar, system = trips.calendar, run.system
    cars_mw = np.zeros((len(calendar), len(system.zones)))
    batteries_mw = np.zeros_like(cars_mw)
    dispatcher = Dispatcher(system)

    def slot_of(day_number: int) -> int:
        midnight = trips.midnight(trips.days[0] + timedelta(days=day_number))
        return min(max(round(midnight / calendar.slot_hours), 0), len(calendar))

    for first in range(0, len(trips.days), DAYS_AT_ONCE):
        last = first + DAYS_AT_ONCE + DAYS_AHEAD
        fleets = _fleets(trips, first, last, system.home_share)
        ends = max([slot_of(last), *(fleet.slots[-1] + 1 for fleet in fleets)])
        stretch = _Stretch(range(slot_of(first), ends), run, dispatcher, cars_mw)
        if batteries:
            stored_mwh = batteries.stored(batteries_mw[: slot_of(first)]).sum(axis=0)
            stretch.add_batteries(batteries, stored_mwh * calendar.slot_hours)
        loads_mw, batteries_mw[slot_of(first) : ends] = stretch.solve(fleets)
        is_last = last >= len(trips.days)
        for fleet, load_mw in zip(fleets, loads_mw, strict=True):
            if is_last or fleet.day < first + DAYS_AT_ONCE:
                cars_mw[fleet.slots, fleet.zone] += load_mw
        if is_last:
            break

    books = Books(system)
    for slot, position in enumerate(run.positions):
        homes_mw = cars_mw[slot] + batteries_mw[slot]
        books.enter(position, dispatcher.dispatch(slot, homes_mw, position))
    return NodalHindsight(cars_mw.sum(axis=1), batteries_mw, books)


class _Fleet:
    """The cars of one day in one zone."""

    def __init__(self, day: int, zone: int, cars: Cars) -> None:
        self.day, self.zone = day, zone
        self.slots: Positions = np.arange(int(cars.arrives.min()), int(cars.leaves.max()) + 1)
        until = np.minimum(cars.leaves, self.slots[:, np.newaxis] + 1)
        self._room = (until - np.maximum(cars.arrives, self.slots[:, np.newaxis])).clip(0)
        self._cars = cars

    def level_mw(self) -> Array:
        """Their load if each draws level power."""
        shares = self._cars.need / self._room.sum(axis=0)
        return np.asarray(self._room @ (shares * self._cars.power_mw))

    def cheapest_mw(self, prices: Array) -> Array:
        """Their load if each fills its cheapest slots."""
        order = prices.argsort(kind="stable")
        filled = np.minimum(self._room[order].cumsum(axis=0), self._cars.need)
        load_mw = np.empty(len(order))
        load_mw[order] = np.diff(filled @ self._cars.power_mw, prepend=0)
        return load_mw


def _fleets(trips: Trips, first: int, last: int, home_share: Array) -> list[_Fleet]:
    fleets = []
    for day in range(first, min(last, len(trips.days))):
        sessions = trips.on(trips.days[day])
        for zone, lots in enumerate(lots_of(home_share)):
            cars = merged(sessions.in_lots(lots), trips.calendar.slot_hours)
            if len(cars.need):
                fleets.append(_Fleet(day, zone, cars))
    return fleets


class _Stretch:
    """The linear program of some days. Its costs are for an hour of each slot."""

    def __init__(self, slots: range, run: Books, dispatcher: Dispatcher, fixed_mw: Array) -> None:
        self._slots, self._run, self._dispatcher = slots, run, dispatcher
        self._fixed_mw = fixed_mw[slots.start : slots.stop]
        self._program = Program()
        shape = self._fixed_mw.shape
        self._cost = self._program.columns(len(slots), cost=1, least=-np.inf)
        self._homes = self._program.columns(shape, least=-np.inf)
        self._charge = self._program.columns(shape, most=0)
        self._discharge = self._program.columns(shape, most=0)

    def add_batteries(self, batteries: Batteries, stored_mwh: Array) -> None:
        """Those of each zone run as one, from what they hold as the stretch begins."""
        program, shape, calendar = self._program, self._homes.shape, self._run.system.calendar
        mw_per_kw = batteries.mw_per_kw * self._run.system.home_share
        left, efficiency = batteries.left_per_mwh(calendar), batteries.efficiency
        full_mw = batteries.power_kw * mw_per_kw
        self._charge = program.columns(shape, cost=-left * efficiency, most=full_mw)
        wear = batteries.wear_per_mwh + left / efficiency
        self._discharge = program.columns(shape, cost=wear, most=full_mw)
        full_mwh = batteries.capacity_kwh * mw_per_kw
        stored_mwh = stored_mwh.clip(0, full_mwh)
        first = program.columns((1, shape[1]), least=stored_mwh, most=stored_mwh)
        stored = np.vstack([first, program.columns(shape, most=full_mwh)])
        gains = (calendar.slot_hours * efficiency, self._charge)
        losses = (-calendar.slot_hours / efficiency, self._discharge)
        program.rows((-1, stored[1:]), (1, stored[:-1]), gains, losses, least=0, most=0)

    def solve(self, fleets: Sequence[_Fleet]) -> tuple[list[Array], Array]:
        """Each fleet's load, and the batteries' by slot and zone."""
        program = self._program
        sums = program.rows(
            (-1, self._homes), (1, self._charge), (-1, self._discharge),
            least=-self._fixed_mw, most=-self._fixed_mw,
        )  # fmt: skip
        mixes = [_Mix(program, fleet, sums, self._slots.start) for fleet in fleets]
        self._add_planes(self._fixed_mw, np.full(len(self._slots), -np.inf))
        for _ in range(MOST_ROUNDS):
            values, objective, duals = program.solve(), program.objective, program.duals
            missed_usd = self._add_planes(values[self._homes], values[self._cost])
            untapped_usd = sum(mix.improve(duals) for mix in mixes)
            if missed_usd + untapped_usd <= GAP * abs(objective) + _ROUNDING:
                break
        batteries_mw = values[self._charge] - values[self._discharge]
        return [mix.load_mw(values) for mix in mixes], batteries_mw

    def _add_planes(self, homes_mw: Array, known_usd: Array) -> float:
        """Adds a plane where a slot costs more than was known, and returns by how much in all."""
        run, bus_share = self._run, self._run.system.bus_share
        dispatches = [
            self._dispatcher.dispatch(slot, load_mw, run.positions[slot])
            for slot, load_mw in zip(self._slots, homes_mw, strict=True)
        ]
        cost_usd = np.array([dispatch.cost_usd for dispatch in dispatches])
        prices = np.array([bus_share @ dispatch.price_per_mwh for dispatch in dispatches])
        is_new = cost_usd - known_usd > _ROUNDING * (1 + abs(cost_usd))
        slopes = zip(-prices[is_new].T, self._homes[is_new].T, strict=True)
        at_no_load_usd = cost_usd - (prices * homes_mw).sum(axis=1)
        self._program.rows((1, self._cost[is_new]), *slopes, least=at_no_load_usd[is_new])
        return float((cost_usd - known_usd)[is_new].sum())


class _Mix:
    """One fleet's schedules, of which the program chooses shares that add up to 1."""

    def __init__(self, program: Program, fleet: _Fleet, sums: Indices, first_slot: int) -> None:
        self._program, self._fleet = program, fleet
        self._sums: list[int] = sums[fleet.slots - first_slot, fleet.zone].tolist()
        self._whole = program.row(least=1, most=1)
        self._schedules: dict[int, Array] = {}
        self._add(fleet.level_mw())

    def improve(self, duals: Array) -> float:
        """Adds the schedule that is cheapest at these prices, and returns what it may save."""
        prices = -duals[self._sums]
        load_mw = self._fleet.cheapest_mw(prices)
        saving_usd = float(duals[self._whole] - prices @ load_mw)
        if saving_usd <= _ROUNDING:
            return 0.0
        self._add(load_mw)
        return saving_usd

    def load_mw(self, values: Array) -> Array:
        """That of the mix in a solution, which is older than the latest schedule."""
        used = [column for column in self._schedules if column < len(values)]
        return np.asarray(values[used] @ [self._schedules[column] for column in used])

    def _add(self, load_mw: Array) -> None:
        column = self._program.column([*self._sums, self._whole], np.append(load_mw, 1), 0)
        self._schedules[column] = load_mw
