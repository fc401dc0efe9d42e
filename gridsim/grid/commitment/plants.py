"""The columns and rows of the thermal plants.

They allow just what pglib-uc's model allows, in the tighter forms that Knueven, Ostrowski and
Watson collect in "On mixed-integer programming formulations for the unit commitment problem"
(2020). Output is counted above each plant's least, and so are all the limits on it.
"""

import numpy as np

from gridsim.grid.commitment.limits import TINY_MW, Limits, corners
from gridsim.grid.commitment.matrix import ABSENT, Matrix, Term, at, earlier
from gridsim.grid.commitment.problem import Choices, Problem
from gridsim.grid.commitment.starts import first_start_usd, planned_start_usd
from gridsim.support.arrays import Array, Flags, Positions


class Plants:
    """The plants' part of the program. Its columns are by hour and plant."""

    def __init__(self, matrix: Matrix, problem: Problem, choices: Choices) -> None:
        self._matrix, self._problem = matrix, problem
        self.limits = Limits(problem)
        self._runs, self._held = choices.may_run, choices.must_run
        self.on = matrix.columns(
            self._runs, cost=problem.curves.least_usd, least=self._held, most=1
        )
        self._add_switching()
        self._add_warm_starts()
        self._add_output()
        self._add_ramps()
        self._costs = matrix.cost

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

    def net_costs(self, energy_per_mwh: Array, reserve_per_mw: Array) -> Array:
        """The costs of the plants' columns, which come first, less what they are paid."""
        costs = np.append(self._costs, 0.0)  # the absent earn into the last place
        reserve = reserve_per_mw[:, np.newaxis]
        for mw, columns in self.output:
            np.subtract.at(costs, columns, (energy_per_mwh - reserve)[..., np.newaxis] * mw)
        for mw, columns in self.available:
            np.subtract.at(costs, columns, reserve * mw)
        return costs[:-1]

    def _add_switching(self) -> None:
        """Starts, stops, and the least times between them."""
        matrix, limits, before = self._matrix, self.limits, self._problem.before
        was_on = np.zeros(self.on.shape)
        has_past = np.ones(self.on.shape, dtype=bool)
        if before is None:
            has_past[0] = False
        else:
            was_on[0] = before.on
        surely_was_on = np.vstack([was_on[0] > 0, self._held[:-1]])
        maybe_was_on = np.vstack([was_on[0] > 0, self._runs[:-1]])
        may_start = has_past & self._runs & ~surely_was_on & limits.can_start
        may_stop = has_past & maybe_was_on & ~self._held & limits.can_stop
        self._first_start_usd = first_start_usd(self._problem)
        self._start = matrix.columns(may_start, cost=self._first_start_usd, most=1)
        self._stop = matrix.columns(may_stop, most=1)
        matrix.rows(
            has_past & (self._runs | maybe_was_on) & ~(surely_was_on & self._held),
            (1, self.on),
            (-1, earlier(self.on)),
            (-1, self._start),
            (1, self._stop),
            least=was_on,
            most=was_on,
        )
        starts = _recent(self._start, limits.up_hours)
        matrix.rows(_has_any(starts) & ~self._held, starts, (-1, self.on), most=0)
        stops = _recent(self._stop, limits.down_hours)
        matrix.rows(_has_any(stops) & self._runs, stops, (1, self.on), most=1)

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
        self._corner_mw, corner_usd, is_corner = corners(self._problem.curves)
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

        at_stop_mw = (range_mw - limits.stop_mw)[:, np.newaxis]
        self._cap(ramps, (1, self._reach), range_mw, limits.start_cut_mw, at_stop_mw)
        stops_soon = _has_any(_lagged(self._stop, limits.stop_cut_mw > TINY_MW, first=-1, step=-1))
        winds_down = falls_slowly & stops_soon
        self._cap(ramps & winds_down, above, range_mw, limits.start_cut_mw, limits.stop_cut_mw)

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
        started, stopping = self.limits.apart(started, stopping)
        is_brief = self.limits.up_hours[:, np.newaxis] == 1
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


def _has_any(term: Term) -> Flags:
    weights, columns = term
    return np.asarray(((weights != 0) & (columns != ABSENT)).any(axis=-1))


def _recent(columns: Positions, hours: Positions) -> Term:
    """The sum over each plant's last so many hours, this one included."""
    is_recent = np.arange(hours.max(initial=1)) < hours[:, np.newaxis]
    return _lagged(columns, is_recent * 1.0, first=0, step=1)


def _lagged(columns: Positions, weights: Array, *, first: int, step: int) -> Term:
    """A sum of the columns of other hours, with weights by plant and lag."""
    lags = int(np.flatnonzero(weights.any(axis=0)).max(initial=0)) + 1
    shifted = [earlier(columns, first + step * lag) for lag in range(lags)]
    return weights[:, :lags], np.stack(shifted, axis=-1)
