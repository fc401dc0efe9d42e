"""Each plant's cheapest hours to run, by dynamic programming over its starts and stops.

A plant stops in its first hour off. What it may not do has an infinite cost.
"""

import numpy as np

from gridsim.grid.commitment.limits import Limits
from gridsim.grid.commitment.problem import Problem
from gridsim.grid.commitment.starts import first_start_usd, planned_start_usd
from gridsim.support.arrays import Array, Flags, Positions

BEFORE = -1  # the start of a run that was under way when the horizon began


class Runs:
    """The starts and stops that each plant may make, and what they cost."""

    def __init__(self, problem: Problem, limits: Limits) -> None:
        hours, plants = limits.may_run.shape
        before = problem.before
        was_off = np.ones(plants, dtype=bool) if before is None else ~before.on
        may_start = limits.may_run & limits.can_start
        # A plant may be off from one hour until another only if this count is the same for both.
        duty = np.vstack([np.zeros(plants), limits.must_run.cumsum(axis=0)])

        self._under_way_usd = _if(~was_off | (before is None))
        self._never_usd = _if(was_off & (duty[-1] == 0))
        self._first_usd = _if(may_start & was_off & (duty[:-1] == 0)) + first_start_usd(problem)
        self._stop_usd = _if(limits.can_stop & ~limits.must_run)
        self._for_good_usd = _if(duty[:-1] == duty[-1])
        self._is_brief = limits.up_hours == 1
        self._run_usd = _if(np.arange(hours, 0, -1)[:, np.newaxis] >= limits.up_hours)
        """By length of run, the longest first, and plant."""
        self._restart_usd = np.full((hours, hours, plants), np.inf)
        """By hour of the start, hour of the stop before it, and plant."""
        for hours_off in range(1, hours):
            start = np.arange(hours_off, hours)
            stop = start - hours_off
            may_rest = (hours_off >= limits.down_hours) & (duty[start] == duty[stop])
            usd = planned_start_usd(problem, np.array(hours_off))[start]
            self._restart_usd[start, stop] = _if(may_start[start] & may_rest) + usd

    def cheapest(
        self, running_usd: Array, rising_usd: Array, falling_usd: Array
    ) -> tuple[Flags, Array]:
        """The cheapest commitment, and its cost by plant.

        Besides its starts, a plant pays `running_usd` while on, `rising_usd` in the first hour of
        a run and `falling_usd` in the last. In a run of one hour, it pays the larger of those two.
        """
        hours, plants = running_usd.shape
        plant = np.arange(plants)
        so_far_usd = np.vstack([np.zeros(plants), running_usd.cumsum(axis=0)])
        opening_usd = rising_usd - so_far_usd[:-1]
        closing_usd = so_far_usd[:-1] + self._stop_usd
        closing_usd[1:] += falling_usd[:-1]
        overlap_usd = self._is_brief * np.minimum(rising_usd, falling_usd)

        # The least costs up to a start, from BEFORE on, and up to a stop.
        started_usd = np.vstack([self._under_way_usd, np.full((hours, plants), np.inf)])
        stopped_usd = np.full((hours, plants), np.inf)
        start_before = np.zeros((hours + 1, plants), dtype=np.intp)
        stop_before = np.zeros((hours, plants), dtype=np.intp)
        for hour in range(hours):
            runs_usd = started_usd[: hour + 1].copy()
            if hour:
                runs_usd[1:] += self._run_usd[-hour:]
                runs_usd[-1] -= overlap_usd[hour - 1]
            best = runs_usd.argmin(axis=0)
            start_before[hour] = BEFORE + best
            stopped_usd[hour] = runs_usd[best, plant] + closing_usd[hour]

            rests_usd = stopped_usd[: hour + 1] + self._restart_usd[hour, : hour + 1]
            rests_usd[hour] = self._first_usd[hour]  # a first start stands as its own stop
            stop_before[hour] = best = rests_usd.argmin(axis=0)
            started_usd[hour + 1] = rests_usd[best, plant] + opening_usd[hour]

        start_before[hours] = BEFORE + started_usd.argmin(axis=0)
        to_the_end_usd = started_usd.min(axis=0) + so_far_usd[-1]
        endings_usd = np.vstack([stopped_usd + self._for_good_usd, to_the_end_usd, self._never_usd])
        on = _traced(endings_usd.argmin(axis=0), start_before, stop_before)
        return on, endings_usd.min(axis=0)


def _if(is_allowed: Flags) -> Array:
    return np.where(is_allowed, 0, np.inf)


def _traced(last_stop: Positions, start_before: Positions, stop_before: Positions) -> Flags:
    """Follows each plant's runs back from the end of its last, if it has any."""
    hours, plants = stop_before.shape
    hour = np.arange(hours)[:, np.newaxis]
    on = np.zeros((hours, plants), dtype=bool)
    plant = np.flatnonzero(last_stop <= hours)
    stop = last_stop[plant]
    while len(plant):
        start = start_before[stop, plant]
        on[:, plant] |= (hour >= start) & (hour < stop)
        stop = stop_before[start, plant]
        has_earlier_run = (start != BEFORE) & (stop != start)
        plant, stop = plant[has_earlier_run], stop[has_earlier_run]
    return on
