"""Rounds a relaxation to a commitment, a few plants at a time."""

import time

import numpy as np

from gridsim.grid.commitment.problem import Choices
from gridsim.grid.commitment.relaxation import WHOLE, Relaxation, Solution
from gridsim.support.arrays import Array, Flags

BATCH = 1e-3  # of the cost: plants are rounded up together while their running adds no more
JUMP = 4e-3  # of the cost: when rounding up adds more, rounding down is tried too


def dive(
    relaxation: Relaxation,
    solution: Solution,
    favour: Array,
    under_usd: float = np.inf,
    hurry_at: float = np.inf,
) -> Solution | None:
    """A solution with every plant on or off, or None if it finds none that costs less.

    The plants that are nearest to on, weighted by their `favour`, are the first to be held on.
    With no cost to beat, they all are at once if that adds little, or from `hurry_at` on.
    """
    running_usd = np.abs(relaxation.formulation.problem.curves.least_usd)
    while (is_partly := (solution.on > WHOLE) & (solution.on < 1 - WHOLE)).any():
        must_run, may_run = solution.choices.must_run, solution.choices.may_run
        batch_usd = BATCH * abs(solution.cost_usd)
        is_late = time.monotonic() >= hurry_at
        all_added_usd = ((1 - solution.on) * is_partly).sum(axis=0) @ running_usd
        if under_usd == np.inf and (is_late or all_added_usd <= batch_usd):
            limit_usd = np.inf if is_late else solution.cost_usd + batch_usd
            if all_up := relaxation.solve(Choices(solution.on > WHOLE, may_run), limit_usd):
                solution = all_up
                continue

        stretches = _fullest_stretches(solution.on, is_partly)
        nearness = (solution.on * stretches).max(axis=0) * favour
        order = np.argsort(-nearness, kind="stable")
        added_usd = ((1 - solution.on) * stretches).sum(axis=0) * running_usd
        is_in_batch = np.zeros(len(order), dtype=bool)
        is_in_batch[order] = added_usd[order].cumsum() <= batch_usd
        is_first = np.arange(len(order)) == order[0]

        raised = stretches & (is_in_batch | is_first)
        best = relaxation.solve(Choices(must_run | raised, may_run), under_usd)
        if best is None or best.cost_usd - solution.cost_usd > JUMP * abs(solution.cost_usd):
            lowered = Choices(must_run, may_run & ~(stretches & is_first))
            best = relaxation.solve(lowered, best.cost_usd if best else under_usd) or best
        if best is None:
            return None
        solution = best
    return solution


def _fullest_stretches(on: Array, is_partly: Flags) -> Flags:
    """The hours in which each plant is nearest to on, within one spell of being partly so."""
    partly = on * is_partly
    spell = np.cumsum(~is_partly, axis=0)
    fullest_spell = spell[partly.argmax(axis=0), np.arange(on.shape[1])]
    return np.asarray(is_partly & (spell == fullest_spell) & (partly > partly.max(axis=0) - WHOLE))
