"""Costs that no schedule can beat, from the prices of a relaxation that left most choices out.

At those prices, the relaxation could save no more than the plants could gain by choosing freely.
"""

import time
from dataclasses import fields, replace
from typing import Any

import numpy as np

from gridsim.grid.commitment.formulation import Formulation
from gridsim.grid.commitment.limits import Limits
from gridsim.grid.commitment.matrix import Matrix
from gridsim.grid.commitment.plants import Plants
from gridsim.grid.commitment.problem import Problem, State
from gridsim.grid.commitment.relaxation import Solution, least_cost
from gridsim.grid.commitment.response import PriceTakers
from gridsim.support.arrays import Array, Positions

PLANTS_AT_ONCE = 10


class PriceBound:
    """A bound by Lagrangian relaxation. It begins with the plants' responses, which is rough."""

    def __init__(
        self, formulation: Formulation, solution: Solution, duals: Array, plants: PriceTakers
    ) -> None:
        self._problem = formulation.problem
        energy_per_mwh, self._reserve_per_mw = formulation.prices(duals)
        self._energy_per_mwh = energy_per_mwh[:, self._problem.bus]
        self.response = plants.respond(self._energy_per_mwh, self._reserve_per_mw)
        net_costs = formulation.plants.net_costs(self._energy_per_mwh, self._reserve_per_mw)
        listed_loss_usd = net_costs @ solution.values[: len(net_costs)]
        self.usd = float(solution.cost_usd - listed_loss_usd + self.response.loss_usd.sum())

    def tighten(self, deadline: float) -> None:
        """Puts the ramps back, for the plants that their response has running. Call it once."""
        running = np.flatnonzero(self.response.on.any(axis=0))
        for first in range(0, len(running), PLANTS_AT_ONCE):
            if time.monotonic() >= deadline:
                return
            some = running[first : first + PLANTS_AT_ONCE]
            problem, matrix = _only(self._problem, some), Matrix()
            plants = Plants(matrix, problem, Limits(problem).choices)
            matrix.cost = plants.net_costs(self._energy_per_mwh[:, some], self._reserve_per_mw)
            self.usd += max(least_cost(matrix) - self.response.loss_usd[some].sum(), 0)


def _only(problem: Problem, plants: Positions) -> Problem:
    def picked(table: Any) -> Any:
        return replace(table, **{f.name: getattr(table, f.name)[plants] for f in fields(table)})

    was = problem.before
    return replace(
        problem,
        curves=picked(problem.curves),
        units=picked(problem.units),
        bus=problem.bus[plants],
        before=was
        and State(was.on[plants], was.hours[plants], was.output_mw[plants], was.stored_mwh),
    )
