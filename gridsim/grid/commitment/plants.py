"""The columns and rows of the thermal plants.

They allow just what pglib-uc's model allows, in the tighter forms that Knueven, Ostrowski and
Watson collect in "On mixed-integer programming formulations for the unit commitment problem"
(2020). Output is counted above each plant's least, and so are all the limits on it.
"""

import numpy as np

from gridsim.case.units import CostCurves
from gridsim.grid.commitment.matrix import ABSENT, Matrix, Term, at, earlier
from gridsim.grid.commitment.problem import Flags, Problem
from gridsim.grid.commitment.starts import first_hours_off, planned_start_usd
from gridsim.support.arrays import Array, Positions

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
        self.may_run = np.ones((problem.hours, len(curves)), dtype=bool)
        self.must_run = self.may_run & units.must_run
        self.before_mw = np.zeros(len(curves))
        if before is not None:
            self.before_mw = (before.output_mw - curves.least_mw).clip(0, self.range_mw) * before.on
            is_resting = before.hours + hour < units.least_down_hours
            self.may_run &= before.on | (self.can_start & ~is_resting)
            is_young = before.hours + hour < units.least_up_hours
            is_too_high = self.before_mw - hour * self.down_mw > self.last_mw + TINY_MW
            self.must_run |= before.on & (is_young | is_too_high | ~self.can_stop)
            self.must_run &= self.may_run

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


class Plants:
    """The plants' part of the program. Its columns are by hour and plant."""

    def __init__(self, matrix: Matrix, problem: Problem, left_out: Flags) -> None:
        self._matrix, self._problem = matrix, problem
        self.limits = limits = Limits(problem)
        self._runs = limits.may_run & ~left_out
        self.on = matrix.columns(
            self._runs, cost=problem.curves.least_usd, least=limits.must_run, most=1
        )
        self._add_switching()
        self._add_warm_starts()
        self._add_output()
        self._add_ramps()

    @property
    def output(self) -> list[Term]:
        """Each plant's whole output, by hour, plant and a last axis to sum over."""
        least_mw = self._problem.curves.least_mw[:, np.newaxis]
        return [(least_mw, self.on[..., np.newaxis]), (self._corner_mw, self._share)]

    @property
    def available(self) -> list[Term]:
        """Each plant's output and reserve together."""
        limits = self.limits
        plain_mw = np.where(self._is_plain, limits.range_mw, 0)
        return [
            (self._problem.curves.least_mw + plain_mw, self.on),
            (-plain_mw * self._starts_low, self._start),
            (-plain_mw * self._stops_low, earlier(self._stop, -1)),
            (1, self._reach),
        ]

    def above_mw(self, values: Array) -> Array:
        """Each plant's output above its least."""
        return np.asarray((at(values, self._share) * self._corner_mw).sum(axis=-1))

    def _add_switching(self) -> None:
        """Starts, stops, and the least times between them."""
        matrix, limits, before = self._matrix, self.limits, self._problem.before
        was_on = np.zeros(self.on.shape)
        has_past = np.ones(self.on.shape, dtype=bool)
        if before is None:
            has_past[0] = False
        else:
            was_on[0] = before.on
        surely_was_on = np.vstack([was_on[0] > 0, limits.must_run[:-1]])
        maybe_was_on = np.vstack([was_on[0] > 0, self._runs[:-1]])
        may_start = has_past & self._runs & ~surely_was_on & limits.can_start
        may_stop = has_past & maybe_was_on & ~limits.must_run & limits.can_stop
        self._first_start_usd = planned_start_usd(
            self._problem, first_hours_off(self._problem) + self._hours_since_first()
        )
        self._start = matrix.columns(may_start, cost=self._first_start_usd, most=1)
        self._stop = matrix.columns(may_stop, most=1)
        matrix.rows(
            has_past & self._runs & ~(surely_was_on & limits.must_run),
            (1, self.on),
            (-1, earlier(self.on)),
            (-1, self._start),
            (1, self._stop),
            least=was_on,
            most=was_on,
        )
        is_free = self._runs & ~limits.must_run
        matrix.rows(is_free, _recent(self._start, limits.up_hours), (-1, self.on), most=0)
        matrix.rows(is_free, _recent(self._stop, limits.down_hours), (1, self.on), most=1)

    def _hours_since_first(self) -> Positions:
        return np.arange(self._problem.hours)[:, np.newaxis]

    def _add_warm_starts(self) -> None:
        """A start is priced as if off since the first hour. A later stop earns it a refund."""
        matrix, problem = self._matrix, self._problem
        cools_for = int(min(problem.units.start_after_hours.max(initial=0), problem.hours))
        by_start, by_stop = [], []
        for hours_off in range(1, cools_for):
            usd = planned_start_usd(problem, np.array(hours_off)) - self._first_start_usd
            is_possible = (self._start != ABSENT) & (earlier(self._stop, hours_off) != ABSENT)
            is_rested = hours_off >= self.limits.down_hours
            pairs = matrix.columns(is_possible & is_rested & (usd < 0), cost=usd, most=1)
            by_start.append(pairs)
            by_stop.append(earlier(pairs, -hours_off))
        for by_hours_off, switch in (by_start, self._start), (by_stop, self._stop):
            if by_hours_off:
                pairs = np.stack(by_hours_off, axis=-1)
                matrix.rows((pairs != ABSENT).any(axis=-1), (1, pairs), (-1, switch), most=0)

    def _add_output(self) -> None:
        """Output is a blend of the corners of the cost curve."""
        matrix, limits = self._matrix, self.limits
        self._corner_mw, corner_usd, is_corner = _corners(self._problem.curves)
        self._share = matrix.columns(
            self._runs[..., np.newaxis] & is_corner, cost=corner_usd, most=1
        )
        self._starts_low = limits.start_mw <= TINY_MW
        self._stops_low = limits.stop_mw <= TINY_MW
        self._cap(
            self._runs & is_corner.any(axis=1),
            (1, self._share),
            1.0,
            self._starts_low[:, np.newaxis] * 1.0,
            self._stops_low[:, np.newaxis] * 1.0,
        )

    def _add_ramps(self) -> None:
        """Ramps, for the plants whose reserve is not plainly all the capacity that is left."""
        matrix, limits = self._matrix, self.limits
        range_mw, full_mw = limits.range_mw, limits.range_mw - TINY_MW
        rises_slowly, falls_slowly = limits.up_mw < full_mw, limits.down_mw < full_mw
        self._is_plain = (range_mw <= TINY_MW) | (
            ~(rises_slowly | falls_slowly)
            & (self._starts_low | (limits.start_mw >= full_mw))
            & (self._stops_low | (limits.stop_mw >= full_mw))
            & ~(self._starts_low & self._stops_low & (limits.up_hours == 1))
        )
        ramps = self._runs & ~self._is_plain
        self._reach = matrix.columns(ramps, most=range_mw)
        above: Term = (self._corner_mw, self._share)
        matrix.rows(ramps, above, (-1, self._reach), most=0)

        hours = np.arange(self._problem.hours)
        column = np.newaxis
        after_start_mw = (range_mw - limits.start_mw)[:, column] - hours * limits.up_mw[:, column]
        before_stop_mw = (range_mw - limits.last_mw)[:, column] - hours * limits.down_mw[:, column]
        at_stop_mw = (range_mw - limits.stop_mw)[:, column]
        self._cap(ramps, (1, self._reach), range_mw, after_start_mw, at_stop_mw)
        winds_down = falls_slowly & (limits.up_hours > 1) & ~limits.must_run
        self._cap(ramps & winds_down, above, range_mw, after_start_mw, before_stop_mw)

        has_past = np.ones(self.on.shape, dtype=bool)
        has_past[0] = self._problem.before is not None
        before_mw, first_fall_mw = np.zeros(self.on.shape), np.zeros(self.on.shape)
        before_mw[0] = limits.before_mw
        if self._problem.before is not None:
            first_fall_mw[0] = limits.down_mw * self._problem.before.on
        lasts = limits.up_hours > 1
        matrix.rows(
            ramps & has_past & rises_slowly,
            (1, self._reach),
            (-self._corner_mw, earlier(self._share)),
            (-limits.up_mw, self.on),
            (limits.up_mw - limits.start_mw, self._start),
            (lasts * (limits.up_mw - limits.stop_mw).clip(0), earlier(self._stop, -1)),
            most=before_mw,
        )
        matrix.rows(
            ramps & has_past & falls_slowly,
            (self._corner_mw, earlier(self._share)),
            (-self._corner_mw, self._share),
            (-limits.down_mw, earlier(self.on)),
            (limits.down_mw - limits.last_mw, self._stop),
            (lasts * (limits.down_mw - limits.start_mw).clip(0), earlier(self._start)),
            most=first_fall_mw - before_mw,
        )

    def _cap(
        self, where: Flags, amount: Term, most: Array | float, started: Array, stopping: Array
    ) -> None:
        """Holds an amount to `most` while on, less a cut after a start and one before a stop.

        The cuts are by plant, and by hours since the start or until the last hour. One row can
        hold those that are too close together for both a start and a stop to fall among them.
        """
        up_hours = self.limits.up_hours[:, np.newaxis]
        is_brief = up_hours == 1
        stopping = np.where(stopping > TINY_MW, stopping, 0)
        stopping = stopping * (np.arange(stopping.shape[1]) < np.maximum(up_hours - 1, 1))
        left = np.maximum(up_hours - (stopping > 0).sum(axis=1, keepdims=True), 1)
        started = np.where(started > TINY_MW, started, 0) * (np.arange(started.shape[1]) < left)
        # A plant that may run for a single hour takes the deeper of the two cuts, not their sum.
        shared = is_brief * np.minimum(started[:, :1], stopping[:, :1])
        variants = [(where, started, (stopping - shared).clip(0))]
        variants.append((where & (shared[:, 0] > 0), (started - shared).clip(0), stopping))
        for rows, start_cut, stop_cut in variants:
            self._matrix.rows(
                rows,
                amount,
                (-most, self.on),
                _lagged(self._start, start_cut, first=0, step=1),
                _lagged(self._stop, stop_cut, first=-1, step=-1),
                most=0,
            )


def chord_error_usd(problem: Problem) -> float:
    """The most by which the program's straight pieces can overprice quadratic curves."""
    widest_mw = problem.curves.step_mw.max(axis=1, initial=0) / CHORDS
    return float(problem.hours * problem.curves.quadratic_usd @ widest_mw**2 / 4)


def _corners(curves: CostCurves) -> tuple[Array, Array, Flags]:
    """By plant and corner: output and cost above the least, and whether the plant has it."""
    pieces = CHORDS if curves.quadratic_usd.any() else 1
    width_mw = np.repeat(curves.step_mw / pieces, pieces, axis=1)
    corner_mw = width_mw.cumsum(axis=1)
    steps_usd = (width_mw * np.repeat(curves.step_per_mwh, pieces, axis=1)).cumsum(axis=1)
    corner_usd = steps_usd + curves.quadratic_usd[:, np.newaxis] * corner_mw**2
    ends_step = np.arange(width_mw.shape[1]) % pieces == pieces - 1
    is_bend = ends_step | (curves.quadratic_usd[:, np.newaxis] > 0)
    return corner_mw, corner_usd, is_bend & (width_mw > 0)


def _recent(columns: Positions, hours: Positions) -> Term:
    """The sum over each plant's last so many hours, this one included."""
    is_recent = np.arange(hours.max(initial=1)) < hours[:, np.newaxis]
    return _lagged(columns, is_recent * 1.0, first=0, step=1)


def _lagged(columns: Positions, weights: Array, *, first: int, step: int) -> Term:
    """A sum of the columns of other hours, with weights by plant and lag."""
    lags = int(np.flatnonzero(weights.any(axis=0)).max(initial=0)) + 1
    shifted = [earlier(columns, first + step * lag) for lag in range(lags)]
    return weights[:, :lags], np.stack(shifted, axis=-1)
