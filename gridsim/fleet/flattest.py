"""The exact optimum for cars that only charge.

Their possible hourly totals form the base of a polymatroid. On such a set, the point that makes net
load flattest is the cheapest for every convex cost at once (Fujishige 1980), so it solves the LP.
Where the LP has ties, it picks the solution with the most level load.
"""

from collections.abc import Callable, Iterable

import numpy as np

from gridsim.fleet.cohort import LONGEST_SESSION_HOURS, Cohort
from gridsim.support.arrays import HOURS, Array

# A table's axes: how many inner slots are used, whether the first is, and whether the last is.
_TABLE_SHAPE = (LONGEST_SESSION_HOURS + 1, 2, 2)


class FleetFlexibility:
    """The most energy that the cars can take in any set of hours, whatever their number.

    A session has a first and a last slot, which may be partial, and whole inner slots between.
    Cars that share their first and last slot form a group. What a group can take depends only on
    how many inner slots it may use, and on whether it may use the other two, so one small table
    for each group holds every answer.
    """

    def __init__(self, cohorts: Iterable[Cohort], mw_per_kwh: float) -> None:
        # By first hour and last slot. The empty group keeps the shapes right with no cars at all.
        tables: dict[tuple[int, int], Array] = {(0, 0): np.zeros(_TABLE_SHAPE)}
        for cohort in cohorts:
            last_hours = np.ceil(cohort.declared).astype(int) - 1
            last_slots = np.maximum(last_hours - cohort.first_hour, 0)
            for last in np.unique(last_slots).tolist():
                table = tables.setdefault((cohort.first_hour, last), np.zeros(_TABLE_SHAPE))
                table[: last + 1] += _intake_kwh(cohort, last_slots == last, last) * mw_per_kwh
        self._tables_mw = np.array(list(tables.values()))
        self._first_hours = np.array([first for first, _ in tables])
        self._last_hours = np.array([(first + last) % HOURS for first, last in tables])
        self._inner_slots = np.transpose([_inner_slots(first, last) for first, last in tables])

    def cheapest_mw(self, prices: Array) -> Array:
        """The totals when every car fills its cheapest hours."""
        cheapest_first = prices.argsort()
        rank_of_hour = cheapest_first.argsort()

        # Row k is for the k + 1 cheapest hours, and has a column for each group.
        dearest_rank = np.arange(HOURS)[:, np.newaxis]
        inner_slots = self._inner_slots[cheapest_first].cumsum(axis=0)
        has_first = (rank_of_hour[self._first_hours] <= dearest_rank).astype(int)
        has_last = (rank_of_hour[self._last_hours] <= dearest_rank).astype(int)
        groups = np.arange(len(self._tables_mw))
        taken_mw = self._tables_mw[groups, inner_slots, has_first, has_last].sum(axis=1)

        # An hour's load is what it adds to the hours that are cheaper.
        by_rank_mw = np.diff(taken_mw, prepend=0)
        return np.asarray(by_rank_mw[rank_of_hour])


def _intake_kwh(cohort: Cohort, cars: np.typing.NDArray[np.bool_], last: int) -> Array:
    """The table of those cars of a cohort whose last slot is `last`."""
    nothing = np.zeros(cars.sum())
    first_kwh = cohort.room_kwh[0, cars]
    last_kwh = cohort.room_kwh[last, cars] if last else nothing  # a lone slot counts once
    ends_kwh = np.array([[nothing, last_kwh], [first_kwh, first_kwh + last_kwh]])
    inner_slots = np.arange(last + 1).reshape(-1, 1, 1, 1)
    room_kwh = inner_slots * cohort.power_kw[cars] + ends_kwh
    return np.asarray(np.minimum(room_kwh, cohort.energy_kwh[cars]).sum(axis=-1))


def _inner_slots(first_hour: int, last: int) -> np.typing.NDArray[np.intp]:
    """How many of a session's inner slots fall on each hour of the day."""
    hours = np.arange(first_hour + 1, first_hour + last) % HOURS
    return np.bincount(hours, minlength=HOURS)


def flattest(net_mw: Array, cheapest_mw: Callable[[Array], Array]) -> Array:
    """The cars' load that brings net load closest to zero, by Wolfe's algorithm."""
    corners: Array = (net_mw + cheapest_mw(net_mw))[np.newaxis]
    weights: Array = np.ones(1)
    point = corners[0]
    while True:
        corner = net_mw + cheapest_mw(point)
        gain = (point - point.mean()) @ (point - corner)
        if gain <= 1e-13 * (corner @ corner):
            return np.asarray(point - net_mw)
        corners, weights = _nearest_mix(np.vstack([corners, corner]), np.append(weights, 0))
        before, point = point, weights @ corners
        if point.var() >= before.var():  # only rounding is left
            return np.asarray(before - net_mw)


def _nearest_mix(corners: Array, weights: Array) -> tuple[Array, Array]:
    """Moves to the point of the corners' plane nearest zero, dropping corners on the way."""
    while True:
        edges = (corners[1:] - corners[0]).T
        others, *_ = np.linalg.lstsq(edges, -corners[0], rcond=None)
        wanted = np.append(1 - others.sum(), others)
        if (wanted >= 0).all():
            return corners, wanted
        # Go towards it until the first weight reaches zero, and drop that corner.
        falling = np.flatnonzero(wanted < 0)
        steps = weights[falling] / (weights - wanted)[falling]
        kept = np.arange(len(weights)) != falling[steps.argmin()]
        weights = weights + steps.min() * (wanted - weights)
        corners, weights = corners[kept], weights[kept]
