"""The exact LP optimum for a fleet's own cars, knowing the wind and when each really leaves."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridsim.fleet.cohort import Cohort, Fleet
from gridsim.fleet.engine import meter
from gridsim.fleet.flattest import FleetFlexibility, flattest
from gridsim.grid.broadcast import UNCONTROLLED, Broadcast
from gridsim.grid.model import Days, Model
from gridsim.grid.outcome import Metered, Outcome
from gridsim.grid.supply import add_supply
from gridsim.support.arrays import HOURS, Array
from gridsim.support.lp import Program

TOLERANCE = 1e-7  # of the day's cost


def fleet_optimum(model: Model, days: Days, fleet: Fleet) -> Outcome:
    """The cheapest central control, on each day, of the cars that take part."""

    def those(taking_part: bool) -> Iterator[Cohort]:
        for cohort in fleet.cohorts():
            if len(cars := cohort.only(cohort.takes_part == taking_part)):
                yield replace(cars, declared=cars.leaves)

    fixed_mw = meter(UNCONTROLLED, replace(fleet, cohorts=lambda: those(False))).net_mw
    flexible = replace(fleet, cohorts=lambda: those(True))
    nets_mw = model.net_mw(days).T + fixed_mw
    if any(cohort.discharges.any() for cohort in fleet.cohorts()):
        mixer = _Mixer(model, flexible)
        best = [mixer.cheapest(net_mw) for net_mw in nets_mw]
    else:
        cheapest_mw = FleetFlexibility(flexible.cohorts(), fleet.mw_per_kwh).cheapest_mw
        best = [Metered(flattest(net_mw, cheapest_mw), np.zeros(HOURS)) for net_mw in nets_mw]
    cars_mw = np.transpose([day.net_mw + fixed_mw for day in best])
    return Outcome(model, days, cars_mw, np.transpose([day.exported_mw for day in best]))


class _Mixer:
    """Column generation, for V2G, whose losses break the polymatroid.

    HiGHS mixes each cohort's known schedules. Their best replies to its prices are added, until
    none would lower the cost.
    """

    def __init__(self, model: Model, fleet: Fleet) -> None:
        self._program = program = Program(presolve="off", simplex_strategy=4)
        self._wear_per_mwh = fleet.wear_per_mwh
        self._parts = [replace(fleet, cohorts=[cohort].__iter__) for cohort in fleet.cohorts()]
        self._balances = [program.row((1, hour)) for hour in add_supply(program, model)]
        self._mixes = [program.row(least=1, most=1) for _ in self._parts]
        self._known: dict[int, Metered] = {}
        for part, mix in zip(self._parts, self._mixes, strict=True):
            self._add(meter(UNCONTROLLED, part), mix)

    def cheapest(self, net_mw: Array) -> Metered:
        self._program.bound_rows(self._balances, net_mw)
        shares = self._program.solve()
        while self._improve():
            shares = self._program.solve()
        used = [(shares[column], day) for column, day in self._known.items() if shares[column]]
        return Metered(
            np.sum([share * day.imported_mw for share, day in used], axis=0),
            np.sum([share * day.exported_mw for share, day in used], axis=0),
        )

    def _improve(self) -> bool:
        duals = self._program.duals
        least_usd = TOLERANCE * max(self._program.objective, 1) / len(self._parts)
        prices, improved = duals[self._balances].clip(0), False
        for part, mix in zip(self._parts, self._mixes, strict=True):
            reply = meter(Broadcast(prices), part)
            if prices @ reply.net_mw + self._wear_usd(reply) < duals[mix] - least_usd:
                self._add(reply, mix)
                improved = True
        return improved

    def _add(self, day: Metered, mix: int) -> None:
        weights = np.append(-day.net_mw, 1)
        column = self._program.column([*self._balances, mix], weights, self._wear_usd(day))
        self._known[column] = day

    def _wear_usd(self, day: Metered) -> float:
        return float(self._wear_per_mwh * day.exported_mw.sum())
