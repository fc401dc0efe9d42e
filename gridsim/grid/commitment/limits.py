"""The plants' limits and costs, counted from each one's least output."""

import numpy as np

from gridsim.case.units import CostCurves
from gridsim.grid.commitment.problem import Choices, NoSchedule, Problem
from gridsim.support.arrays import Array, Flags, Positions

TINY_MW = 1e-7
CHORDS = 4  # to each step of a quadratic curve


class Limits:
    """What each plant can do above its least output, and when it has no choice but to run."""

    def __init__(self, problem: Problem) -> None:
        curves, units, before = problem.curves, problem.units, problem.before
        self.range_mw = curves.step_mw.sum(axis=1)
        self.up_mw = np.minimum(units.ramp_up_mw, self.range_mw)
        self.down_mw = np.minimum(units.ramp_down_mw, self.range_mw)
        self.start_mw = (units.start_limit_mw - curves.least_mw).clip(0, self.up_mw)
        self.stop_mw = (units.stop_limit_mw - curves.least_mw).clip(0, self.range_mw)
        self.last_mw = np.minimum(self.stop_mw, self.down_mw)
        """Its output before it stops. `stop_mw` holds for output and reserve together."""
        self.up_hours = units.least_up_hours.clip(1, problem.hours + 1)
        self.down_hours = units.least_down_hours.clip(1, problem.hours + 1)
        self.can_start = units.start_limit_mw >= curves.least_mw - TINY_MW
        self.can_stop = units.stop_limit_mw >= curves.least_mw - TINY_MW

        hour = np.arange(problem.hours)[:, np.newaxis]
        self.start_cut_mw = (self.range_mw - self.start_mw - hour * self.up_mw).T
        """By plant and hours since its start: how far it must stay below its capacity."""
        self.stop_cut_mw = (self.range_mw - self.last_mw - hour * self.down_mw).T
        """By plant and hours until its last."""
        self.may_run = np.ones((problem.hours, len(curves)), dtype=bool)
        self.must_run = self.may_run & units.must_run
        self.before_mw = np.zeros(len(curves))
        self.ceiling_mw = np.tile(self.range_mw, (problem.hours, 1))
        """By hour and plant: as far as it can have ramped up by then."""
        if before is not None:
            self.before_mw = (before.output_mw - curves.least_mw).clip(0, self.range_mw) * before.on
            first_mw = np.where(before.on, self.before_mw + self.up_mw, self.start_mw)
            self.ceiling_mw = np.minimum(self.ceiling_mw, first_mw + hour * self.up_mw)
            is_resting = before.hours + hour < units.least_down_hours
            self.may_run &= before.on | (self.can_start & ~is_resting)
            is_young = before.hours + hour < units.least_up_hours
            is_too_high = self.before_mw - hour * self.down_mw > self.last_mw + TINY_MW
            self.must_run |= before.on & (is_young | is_too_high | ~self.can_stop)
            self.must_run &= self.may_run

    @property
    def choices(self) -> Choices:
        """All that there are."""
        return Choices(self.must_run, self.may_run)

    def apart(self, start_cut: Array, stop_cut: Array) -> tuple[Array, Array]:
        """As many hours of both cuts as fit side by side in a plant's shortest run.

        A plant that may run for a single hour keeps the first of each, though they then coincide.
        """
        up_hours = self.up_hours[:, np.newaxis]
        stop_cut = _first_hours(stop_cut, np.maximum(up_hours - 1, 1))
        hours_left = up_hours - np.count_nonzero(stop_cut, axis=1, keepdims=True)
        return _first_hours(start_cut, np.maximum(hours_left, 1)), stop_cut

    def reach_mw(self, problem: Problem, on: Flags, above_mw: Array) -> Array:
        """By hour and plant, the most that output and reserve can come to in a schedule."""
        was_on = np.vstack([on[0] if problem.before is None else problem.before.on, on[:-1]])
        first_mw = self.range_mw if problem.before is None else self.before_mw
        ramped_mw = np.vstack([first_mw, above_mw[:-1]]) + self.up_mw
        stays_on = np.vstack([on[1:], on[-1]])
        rising_mw = np.where(was_on, ramped_mw, self.start_mw)
        return np.asarray(
            on * np.minimum(rising_mw, np.where(stays_on, self.range_mw, self.stop_mw))
        )


def require_enough_plants(problem: Problem) -> None:
    """Raises `NoSchedule` for an hour that could not be served even on its own."""
    limits, least_mw = Limits(problem), problem.curves.least_mw
    stores_mw = 0.0 if problem.storage is None else problem.storage.power_mw.sum()
    most_mw = (limits.may_run * (least_mw + limits.ceiling_mw)).sum(axis=1)
    most_mw += problem.free_most_mw.sum(axis=1) + stores_mw
    forced_mw = limits.must_run @ least_mw + problem.free_least_mw.sum(axis=1) - stores_mw
    for hour, demand_mw in enumerate(problem.demand_mw.sum(axis=1)):
        needed_mw = demand_mw + problem.reserve_mw[hour]
        if needed_mw > most_mw[hour] + TINY_MW:
            raise NoSchedule(
                f"no schedule exists. In hour {hour + 1}, demand and reserve of {needed_mw:,.6g} "
                f"MW are {needed_mw - most_mw[hour]:,.6g} MW more than the plants can reach"
            )
        if forced_mw[hour] > demand_mw + TINY_MW:
            raise NoSchedule(
                f"no schedule exists. In hour {hour + 1}, the least output of what must run is "
                f"{forced_mw[hour] - demand_mw:,.6g} MW more than the demand of {demand_mw:,.6g} MW"
            )


def chord_error_usd(problem: Problem) -> float:
    """The most by which the program's straight pieces can overprice quadratic curves."""
    widest_mw = problem.curves.step_mw.max(axis=1, initial=0) / CHORDS
    return float(problem.hours * problem.curves.quadratic_usd @ widest_mw**2 / 4)


def corners(curves: CostCurves) -> tuple[Array, Array, Flags]:
    """By plant and corner: output and cost above the least, and whether the plant has it."""
    pieces = CHORDS if curves.quadratic_usd.any() else 1
    width_mw = np.repeat(curves.step_mw / pieces, pieces, axis=1)
    corner_mw = width_mw.cumsum(axis=1)
    steps_usd = (width_mw * np.repeat(curves.step_per_mwh, pieces, axis=1)).cumsum(axis=1)
    corner_usd = steps_usd + curves.quadratic_usd[:, np.newaxis] * corner_mw**2
    ends_step = np.arange(width_mw.shape[1]) % pieces == pieces - 1
    is_bend = ends_step | (curves.quadratic_usd[:, np.newaxis] > 0)
    return corner_mw, corner_usd, is_bend & (width_mw > 0)


def _first_hours(cut: Array, hours: Positions) -> Array:
    cut = np.where((cut > TINY_MW) & (np.arange(cut.shape[1]) < hours), cut, 0)
    return cut[:, : np.flatnonzero(cut.any(axis=0)).max(initial=0) + 1]
