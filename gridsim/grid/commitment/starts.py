"""What it costs to start a plant, which grows as the plant cools."""

import numpy as np

from gridsim.case.units import Units
from gridsim.grid.commitment.problem import Problem
from gridsim.support.arrays import Array, Flags, Positions

LONG_AGO_HOURS = 10**9


def start_costs(units: Units, starting: Flags, hours_off: Positions) -> Array:
    """What each plant pays to start after `hours_off`, or 0 if it is not `starting`.

    Plants are the last axis of both.
    """
    kind = (hours_off[..., np.newaxis] >= units.start_after_hours[:, 1:]).sum(axis=-1)
    return np.where(starting, _usd_of_kind(units, kind), 0.0)


def planned_start_usd(problem: Problem, hours_off: Positions) -> Array:
    """By hour and plant, the cost of a start after `hours_off`, as pglib-uc's model counts it.

    Until the horizon is as old as a kind of start, that model goes by the time off before the
    horizon, even for a plant that has run since.
    """
    colder_after = problem.units.start_after_hours[:, 1:]
    hour = np.arange(problem.hours)[:, np.newaxis, np.newaxis]
    off_at_first = _first_hours_off(problem)
    is_early = hour + 1 < colder_after
    is_early &= problem.before is not None
    off = np.where(is_early, off_at_first[:, np.newaxis] + hour, hours_off[..., np.newaxis])
    return _usd_of_kind(problem.units, (off >= colder_after).sum(axis=-1))


def first_start_usd(problem: Problem) -> Array:
    """By hour and plant, the cost of a start for a plant that has been off in every hour so far."""
    hour = np.arange(problem.hours)[:, np.newaxis]
    return planned_start_usd(problem, _first_hours_off(problem) + hour)


def total_start_usd(problem: Problem, on: Flags) -> float:
    """The cost of all the starts in a commitment."""
    hours_off = np.zeros(on.shape, dtype=np.intp)
    hours_off[0] = _first_hours_off(problem)
    for hour in range(1, problem.hours):
        hours_off[hour] = np.where(on[hour - 1], 0, hours_off[hour - 1] + 1)
    was_on = np.vstack([on[0] if problem.before is None else problem.before.on, on[:-1]])
    return float(planned_start_usd(problem, hours_off)[on & ~was_on].sum())


def _first_hours_off(problem: Problem) -> Positions:
    """How long each plant has been off, if the first hour finds it so."""
    if problem.before is None:
        return np.full(len(problem.curves), LONG_AGO_HOURS)
    return np.where(problem.before.on, 0, problem.before.hours)


def _usd_of_kind(units: Units, kind: Positions) -> Array:
    return np.asarray(units.start_usd[np.arange(len(units.start_usd)), kind])
