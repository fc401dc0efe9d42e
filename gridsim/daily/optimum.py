"""The exact optima on HiGHS: the LP of 2.2, and the MILPs of 3.1.1 and 3.2.1."""

import numpy as np

from gridsim.daily.cars import START_ALL
from gridsim.daily.rule import Kind
from gridsim.daily.simulate import simulate
from gridsim.grid.model import Days, Model
from gridsim.grid.outcome import Outcome
from gridsim.grid.supply import add_supply
from gridsim.support.arrays import HOURS, Array
from gridsim.support.lp import Indices, Program, Term

# With so few binaries, branching alone is ten times faster than HiGHS's heuristics.
PLAIN_BRANCHING = {
    "presolve": "off",
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_effort": 0.0,
    **{
        f"mip_heuristic_run_{name}": False
        for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
    },
}


def optimum(model: Model, kind: Kind) -> Outcome:
    """The cheapest way through the mean day."""
    if kind == "flat":
        return simulate(model, model.mean, lambda _: START_ALL)
    return _Day(model, kind).solve(model.mean)


def hindsight(model: Model, days: Days) -> Outcome:
    """The central optimum of each day, knowing all of it: the wait-and-see bound of 2.5.2."""
    program = _Day(model, "iso")
    outcomes = [program.solve(day) for day in days.each()]
    cars_mw = np.stack([outcome.cars_mw for outcome in outcomes], axis=1)
    return Outcome(model, days, cars_mw, np.zeros_like(cars_mw))


class _Day:
    def __init__(self, model: Model, kind: Kind) -> None:
        self._model = model
        self._program = program = Program(**(PLAIN_BRANCHING if kind != "iso" else {}))
        hours = np.arange(HOURS)
        wear_usd = model.wear_per_mwh * model.round_trip_efficiency * model.charge_hours
        may_sell = (hours < model.discharge_hours) & (kind == "v2g")
        self._started = program.columns(HOURS)
        self._sold = program.columns(HOURS, cost=wear_usd, most=np.where(may_sell, np.inf, 0))
        self._balances = self._add_dispatch()
        waiting = program.columns(HOURS, most=np.where(hours < model.free_hours, np.inf, 0))
        self._backlogs = self._add_pool(waiting, self._started, self._sold)
        if kind != "iso":
            self._add_all_or_none(waiting, self._started, model.free_hours)
        if kind == "v2g":
            full = program.columns(HOURS)
            self._add_pool(full, self._sold, self._started)
            self._add_all_or_none(full, self._sold, model.discharge_hours)

    def solve(self, day: Days) -> Outcome:
        model = self._model
        carried_mw = model.carried_mw(day.arrivals_mw)
        self._program.bound_rows(self._balances, model.net_mw(day) + carried_mw)
        self._program.bound_rows(self._backlogs, day.arrivals_mw, day.arrivals_mw)
        values = self._program.solve()
        exported_mw = model.round_trip_efficiency * self._running(values[self._sold])
        cars_mw = self._running(values[self._started]) + carried_mw - exported_mw
        return Outcome(model, day, cars_mw, exported_mw)

    def _running(self, begun_mw: Array) -> Array:
        return np.convolve(begun_mw, np.ones(self._model.charge_hours))[:HOURS]

    def _add_dispatch(self) -> list[int]:
        model = self._model
        supply = add_supply(self._program, model)
        rows = []
        for hour in range(HOURS):
            running = slice(max(hour - model.charge_hours + 1, 0), hour + 1)
            exports = (model.round_trip_efficiency, self._sold[running])
            rows.append(self._program.row((1, supply[hour]), (-1, self._started[running]), exports))
        return rows

    def _add_pool(self, pool: Indices, leaving: Indices, joining: Indices) -> list[int]:
        """Cars join one pool L hours after they left the other."""
        lag, rows = self._model.charge_hours, []
        for hour in range(HOURS):
            terms: list[Term] = [(1, pool[hour]), (1, leaving[hour])]
            terms += [(-1, pool[hour - 1])] if hour else []
            terms += [(-1, joining[hour - lag])] if hour >= lag else []
            rows.append(self._program.row(*terms, least=0, most=0))
        return rows

    def _add_all_or_none(self, pool: Indices, leaving: Indices, hours: int) -> None:
        arrived_mw = self._model.mean.arrivals_mw.cumsum()
        for hour, go in enumerate(self._program.columns(hours, most=1, whole=True)):
            most_mw = arrived_mw[hour]
            self._program.row((1, leaving[hour]), (-most_mw, go), most=0)
            self._program.row((1, pool[hour]), (most_mw, go), most=most_mw)
