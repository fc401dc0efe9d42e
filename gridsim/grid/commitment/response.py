"""What each plant would do on its own, if it were paid given prices for energy and reserve.

Dynamic programming over the hours at which a plant starts and stops finds that for all plants at
once. It knows the ramps out of a start and into a stop, and no others, so no real schedule of a
plant earns more than its response does.
"""

from dataclasses import dataclass

import numpy as np

from gridsim.grid.commitment.limits import Limits, corners
from gridsim.grid.commitment.problem import Problem
from gridsim.grid.commitment.starts import first_start_usd, planned_start_usd
from gridsim.support.arrays import Array, Flags, Positions

FIRST = -1  # in place of the hour of a start or a stop that came before the horizon


@dataclass(frozen=True)
class Response:
    """Each plant's most profitable hours."""

    on: Flags
    output_mw: Array
    available_mw: Array
    """Output and reserve together."""
    loss_usd: Array
    """By plant: its costs less what it is paid."""


class PriceTakers:
    """A problem's plants, ready to respond to prices."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._limits = limits = Limits(problem)
        corner_mw, corner_usd, _ = corners(problem.curves)
        self._width_mw = np.diff(corner_mw, prepend=0).T
        self._below_mw = corner_mw.T - self._width_mw
        self._per_mwh = np.diff(corner_usd, prepend=0).T / self._width_mw.clip(1e-12)

        hours = np.arange(problem.hours + 1)[:, np.newaxis]
        start_cut, stop_cut = limits.apart(limits.start_cut_mw, limits.stop_cut_mw)
        self._after_start_mw = limits.range_mw - start_cut.T
        self._before_stop_mw = limits.range_mw - stop_cut.T

        # A plant that must run does so from its first possible hour, until some hour or for ever.
        duty = np.vstack([np.zeros(len(problem.curves)), limits.must_run.cumsum(axis=0)])
        may_start = limits.may_run & limits.can_start
        was_off = np.ones(len(problem.curves), dtype=bool)
        if problem.before is not None:
            was_off = ~problem.before.on
        self._may_begin_on = ~was_off | (problem.before is None)
        self._first_usd = np.where(
            may_start & was_off & (duty[:-1] == 0), first_start_usd(problem), np.inf
        )
        self._idle_usd = np.where(was_off & (duty[-1] == 0), 0, np.inf)
        self._end_usd = np.where(duty[:-1] == duty[-1], 0, np.inf)
        self._stop_usd = np.where(limits.can_stop & ~limits.must_run, 0, np.inf)
        self._restart_usd = np.full((problem.hours, *may_start.shape), np.inf, dtype=float)
        """By hour of the start, hour of the stop before it, and plant."""
        for off in range(1, problem.hours):
            start = np.arange(off, problem.hours)
            allowed = (
                may_start[start] & (off >= limits.down_hours) & (duty[start] == duty[start - off])
            )
            usd = planned_start_usd(problem, np.array(off))[start]
            self._restart_usd[start, start - off] = np.where(allowed, usd, np.inf)
        self._too_soon_usd = np.where(hours[::-1] < limits.up_hours, np.inf, 0)
        """Its last rows are for starts so many hours before a stop."""

    def respond(self, energy_per_mwh: Array, reserve_per_mw: Array) -> Response:
        """The answer to prices of energy, by hour and plant, and of reserve, by hour."""
        curves, limits = self._problem.curves, self._limits
        reserve = reserve_per_mw[:, np.newaxis]
        margin = self._per_mwh[:, np.newaxis] - (energy_per_mwh - reserve)
        gain = np.minimum(margin, 0)

        def loss_usd(most_mw: Array, reach_mw: Array) -> Array:
            most_mw = np.minimum(most_mw, limits.ceiling_mw)
            used_mw = (most_mw - self._below_mw[:, np.newaxis]).clip(
                0, self._width_mw[:, np.newaxis]
            )
            return np.asarray(
                (gain * used_mw).sum(axis=0) - reserve * np.minimum(reach_mw, limits.ceiling_mw)
            )

        free_usd = loss_usd(limits.range_mw, limits.range_mw)
        rising_usd, falling_usd = np.zeros_like(free_usd), np.zeros_like(free_usd)
        hours = len(free_usd)
        for lag, most_mw in enumerate(self._after_start_mw):
            rising_usd[: hours - lag] += (loss_usd(most_mw, most_mw) - free_usd)[lag:]
        for lag, most_mw in enumerate(self._before_stop_mw):
            reach_mw = limits.range_mw if lag else limits.stop_mw
            falling_usd[lag:] += (loss_usd(most_mw, reach_mw) - free_usd)[: hours - lag]
        running_usd = free_usd + curves.least_usd - energy_per_mwh * curves.least_mw
        on, total_usd = self._best_hours(running_usd, rising_usd, falling_usd)

        most_mw = np.minimum(limits.ceiling_mw, self._ramped_mw(on))
        wanted_mw = ((margin < 0) * self._width_mw[:, np.newaxis]).sum(axis=0)
        output_mw = on * (curves.least_mw + np.minimum(wanted_mw, most_mw))
        return Response(on, output_mw, on * (curves.least_mw + most_mw), total_usd)

    def _ramped_mw(self, on: Flags) -> Array:
        most_mw = np.tile(self._limits.range_mw, (len(on), 1))
        for lag, cap_mw in enumerate(self._after_start_mw, start=1):
            most_mw[lag:] = np.where(on[:-lag], most_mw[lag:], np.minimum(most_mw[lag:], cap_mw))
        for lag, cap_mw in enumerate(self._before_stop_mw, start=1):
            most_mw[:-lag] = np.where(on[lag:], most_mw[:-lag], np.minimum(most_mw[:-lag], cap_mw))
        return most_mw

    def _best_hours(
        self, running_usd: Array, rising_usd: Array, falling_usd: Array
    ) -> tuple[Flags, Array]:
        """The cheapest commitment and its cost.

        That is the sum of `running_usd` while on, `rising_usd` in each hour of a start, and
        `falling_usd` in each last hour before a stop.
        """
        hours, plants = running_usd.shape
        plant = np.arange(plants)
        so_far_usd = np.vstack([np.zeros(plants), running_usd.cumsum(axis=0)])
        begun_usd = np.where(self._may_begin_on, 0, np.inf)
        # Row 0 of each table is for what came before the horizon, and row h + 1 for hour h.
        started_usd = np.vstack([begun_usd, np.full((hours, plants), np.inf)])
        stopped_usd = np.full((hours, plants), np.inf)
        start_before = np.zeros((hours + 1, plants), dtype=np.intp)
        stop_before = np.zeros((hours + 1, plants), dtype=np.intp)
        overlap_usd = (self._limits.up_hours == 1) * np.minimum(rising_usd, falling_usd)
        last_usd = np.vstack([np.zeros(plants), falling_usd[:-1]])
        stop_usd = so_far_usd[:-1] + last_usd + self._stop_usd
        start_usd = rising_usd - so_far_usd[:-1]
        for hour in range(hours):
            runs_usd = started_usd[: hour + 1].copy()
            if hour:
                runs_usd[1:] += self._too_soon_usd[-hour - 1 : -1]
                runs_usd[-1] -= overlap_usd[hour - 1]
            start_before[hour] = best = runs_usd.argmin(axis=0)
            stopped_usd[hour] = runs_usd[best, plant] + stop_usd[hour]
            rests_usd = stopped_usd[: hour + 1] + self._restart_usd[hour, : hour + 1]
            rests_usd[hour] = self._first_usd[hour]
            stop_before[hour] = best = rests_usd.argmin(axis=0)
            started_usd[hour + 1] = rests_usd[best, plant] + start_usd[hour]
        start_before[hours] = started_usd.argmin(axis=0)
        endings_usd = np.vstack(
            [stopped_usd + self._end_usd, started_usd.min(axis=0) + so_far_usd[-1], self._idle_usd]
        )
        return _traced(endings_usd.argmin(axis=0), start_before, stop_before), endings_usd.min(
            axis=0
        )


def _traced(last_stop: Positions, start_before: Positions, stop_before: Positions) -> Flags:
    """Follows each plant's runs back from the end of its last one."""
    hours, plants = len(start_before) - 1, len(last_stop)
    hour = np.arange(hours)[:, np.newaxis]
    on = np.zeros((hours, plants), dtype=bool)
    plant = np.flatnonzero(last_stop <= hours)
    stop = last_stop[plant]
    while len(plant):
        start = start_before[stop, plant] - 1
        on[:, plant] |= (hour >= start) & (hour < stop)
        stop = stop_before[start, plant]
        has_earlier_run = (start != FIRST) & (stop != start)
        plant, stop = plant[has_earlier_run], stop[has_earlier_run]
    return on
