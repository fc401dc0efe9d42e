"""Central control with hindsight: the cheapest charging that keeps every feeder in its capacity.

A linear program gives each car one power for each of the grid's slots. It plans two days' sessions
at a time, and keeps the first day's. Energy that a car lacks costs as much as lost load.
"""

from typing import NamedTuple

import numpy as np

from gridsim.feeders.homes import shares_of_steps
from gridsim.feeders.log import LoadLog
from gridsim.feeders.town import Town
from gridsim.fleet.array_homes import Indices
from gridsim.fleet.trips import Sessions
from gridsim.support.arrays import Array

COST_STEPS = 150


class Schedule(NamedTuple):
    """An entry for each pair of a session and a slot of its stay."""

    car: Indices
    slot: Indices
    hours: Array
    """For which the car is there in that slot."""
    power_kw: Array


class CentralControl:
    """Plans a town's run, and enters it in a log."""

    def __init__(self, town: Town, capacity_kw: float) -> None:
        self._town, feeder = town, town.feeder
        self.cars_mw = np.zeros(len(town.calendar))
        phases = feeder.phases.shape[1]
        houses_kw = [
            (town.by_copy(town.houses_kw(slot)) @ feeder.phases).max(axis=0)
            for slot in range(len(town.calendar))
        ]
        self._room_kw = (capacity_kw / phases - np.array(houses_kw)).clip(0)
        """What is left for cars, by slot, copy and phase."""

    def run(self, log: LoadLog) -> tuple[Sessions, Array]:
        """Returns every session, and the energy that it lacks in the end."""
        town, trips = self._town, self._town.trips
        days, schedules, first_car = [trips.on(day) for day in trips.days], [], 0
        for number, day in enumerate(days):
            kept = self._keep(day, self._plan(Sessions.joined(days[number : number + 2])))
            schedules.append(kept._replace(car=kept.car + first_car))
            first_car += len(day)
        cars = Sessions.joined(days)
        plan = Schedule._make(map(np.concatenate, zip(*schedules, strict=True)))
        homes = trips.home_of(cars)
        for slot in range(len(town.calendar)):
            pairs = np.flatnonzero(plan.slot == slot)
            who = plan.car[pairs]
            there = shares_of_steps(town.step_starts(slot), cars.arrives[who], cars.leaves[who])
            log.add(slot, town.with_cars_kw(slot, homes[who], there * plan.power_kw[pairs]))
        return cars, cars.energy_kwh - np.bincount(plan.car, plan.power_kw * plan.hours, len(cars))

    def _keep(self, day: Sessions, plan: Schedule) -> Schedule:
        """The part of a plan that charges this day's cars, which later plans must go around."""
        is_kept = (plan.car < len(day)) & (plan.power_kw > 0)
        kept = Schedule._make(column[is_kept] for column in plan)
        np.add.at(self.cars_mw, kept.slot, kept.power_kw * self._mw_per_kw(day, kept))
        copy, phases = self._places(day, kept)
        np.subtract.at(self._room_kw, (kept.slot, copy), kept.power_kw[:, np.newaxis] * phases)
        return kept

    def _plan(self, cars: Sessions) -> Schedule:
        from scipy import optimize, sparse

        calendar, pairs = self._town.calendar, self._at_full_power(cars)
        if not len(pairs.car):
            return pairs
        each = np.arange(len(pairs.car))
        slots, slot_row = np.unique(pairs.slot, return_inverse=True)
        mw_per_kw = self._mw_per_kw(cars, pairs)
        most_mw = np.bincount(slot_row, mw_per_kw * pairs.power_kw).astype(float)
        steps_mw, steps_per_mwh = self._cost_steps(slots, most_mw)
        copy, phases = self._places(cars, pairs)
        pair, phase = np.nonzero(phases)
        room_kw = self._room_kw[slots].clip(0)
        room_row = np.ravel_multi_index((slot_row[pair], copy[pair], phase), room_kw.shape)

        # The columns are the pairs' powers, each car's lack, and each slot's steps of cost.
        energy = sparse.coo_array((pairs.hours, (pairs.car, each)), (len(cars), len(each)))
        load = sparse.coo_array((mw_per_kw, (slot_row, each)))
        supply = sparse.kron(sparse.eye(len(slots)), -np.ones((1, COST_STEPS)))
        lack_usd = cars.mw_per_kw * calendar.case.system.lost_load_per_mwh * 1.001
        costs = np.concatenate([0 * each, lack_usd, steps_per_mwh.ravel() * calendar.slot_hours])
        most = np.concatenate([pairs.power_kw, cars.energy_kwh, steps_mw.ravel()])
        solution = optimize.linprog(
            costs,
            A_ub=sparse.coo_array(
                (phases[pair, phase], (room_row, pair)), (room_kw.size, len(costs))
            ),
            b_ub=room_kw.ravel(),
            A_eq=sparse.block_array([[energy, sparse.eye(len(cars)), None], [load, None, supply]]),
            b_eq=np.concatenate([cars.energy_kwh, np.zeros(len(slots))]),
            bounds=np.transpose([np.zeros(len(most)), most]),
            method="highs-ds",
        )
        if not solution.success:
            raise RuntimeError(f"HiGHS found no plan for central control: {solution.message}")
        return pairs._replace(power_kw=solution.x[each])

    def _at_full_power(self, cars: Sessions) -> Schedule:
        slot_hours = self._town.calendar.slot_hours
        first = (cars.arrives // slot_hours).astype(np.intp)
        counts = (np.ceil(cars.leaves / slot_hours - 1e-9).astype(np.intp) - first).clip(0)
        car = np.arange(len(cars)).repeat(counts)
        slot = np.arange(len(car)) + (first - counts.cumsum() + counts)[car]
        until = np.minimum(cars.leaves[car], (slot + 1) * slot_hours)
        hours = until - np.maximum(cars.arrives[car], slot * slot_hours)
        return Schedule(car, slot, hours, cars.power_kw[car])

    def _cost_steps(self, slots: Indices, most_mw: Array) -> tuple[Array, Array]:
        """The width and the price of each step by which these slots' load can rise."""
        calendar = self._town.calendar
        edges_mw = np.outer(most_mw + 1e-6, np.linspace(0, 1, COST_STEPS + 1) ** 2)
        base_mw = calendar.net_mw[slots] + self.cars_mw[slots]
        cost_usd = calendar.market.cost_usd(base_mw[:, np.newaxis] + edges_mw)
        return np.diff(edges_mw), np.diff(cost_usd) / np.diff(edges_mw)

    def _mw_per_kw(self, cars: Sessions, pairs: Schedule) -> Array:
        """The grid's mean load in a slot, for each kW of each pair."""
        return cars.mw_per_kw[pairs.car] * pairs.hours / self._town.calendar.slot_hours

    def _places(self, cars: Sessions, pairs: Schedule) -> tuple[Indices, Array]:
        """Each pair's copy of the feeder, and its share on each phase."""
        feeder = self._town.feeder
        copy, home = np.divmod(self._town.trips.home_of(cars)[pairs.car], feeder.homes)
        return copy, feeder.phases[home]
