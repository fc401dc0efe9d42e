"""The price of missing what was asked. Every program may do so, and so has a solution."""

import numpy as np

from gridsim.grid.commitment.problem import Problem
from gridsim.support.arrays import Array

LESSER_PENALTY = 0.1  # of the price of lost load, for missing reserve and for spilled surplus


def penalty_per_mwh(problem: Problem) -> float:
    """The price of lost load, or else one far above what the plants would ask."""
    if problem.lost_load_per_mwh is not None:
        return problem.lost_load_per_mwh
    curves = problem.curves
    hour_usd = np.abs(curves.cost_usd(curves.most_mw)) + problem.units.start_usd.max(axis=1)
    one_hour_per_mwh = np.median(hour_usd / curves.most_mw.clip(1e-9))
    steepest = np.abs(curves.step_per_mwh).max(axis=1, initial=0)
    steepest = steepest + 2 * curves.quadratic_usd * curves.most_mw
    return float(max(1000 * one_hour_per_mwh, 100 * steepest.max(), 1))


def spillable_mw(problem: Problem) -> Array:
    """By hour and bus, the most that could be forced on the grid beyond the bus's own demand."""
    buses = problem.demand_mw.shape[1]
    capacity_mw = np.bincount(problem.bus, problem.curves.most_mw, minlength=buses)
    return np.asarray(capacity_mw + (problem.free_least_mw - problem.demand_mw).clip(0))
