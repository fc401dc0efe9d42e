"""The exact optimum for cars that only charge.

Their possible hourly totals form the base of a polymatroid. On such a set, the point that makes net
load flattest is the cheapest for every convex cost at once (Fujishige 1980), so it solves the LP.
Where the LP has ties, it picks the solution with the most level load.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np

from gridsim.fleet.cohort import LONGEST_STAY, Cohort
from gridsim.support.arrays import HOURS, Array


class Flexibility:
    """The most energy that the cars can take in any set of hours, whatever their number.

    Cars that share their first and last slot differ only in the energy that they can take in
    so many whole slots, with or without those two. One small table for each such class holds that.
    """

    def __init__(self, cohorts: Iterable[Cohort], mw_per_kwh: float) -> None:
        whole = np.arange(LONGEST_STAY + 1)
        tables: dict[tuple[int, int], Array] = defaultdict(lambda: np.zeros((len(whole), 2, 2)))
        tables[0, 0] += 0
        for cohort in cohorts:
            lasts = np.maximum(np.ceil(cohort.declared).astype(int) - 1 - cohort.first_hour, 0)
            for last in np.unique(lasts).tolist():
                cars = lasts == last
                first_kwh, last_kwh = cohort.room_kwh[[0, last]][:, cars] * [[1], [last > 0]]
                edges_kwh = np.array([[0 * first_kwh, last_kwh], [first_kwh, first_kwh + last_kwh]])
                room_kwh = whole[: last + 1, None, None, None] * cohort.power_kw[cars] + edges_kwh
                taken_kwh = np.minimum(room_kwh, cohort.energy_kwh[cars]).sum(axis=-1)
                tables[cohort.first_hour, last][: last + 1] += taken_kwh * mw_per_kwh
        self._mw = np.array(list(tables.values()))
        self._first = np.array([first for first, _ in tables])
        self._last = np.array([(first + last) % HOURS for first, last in tables])
        inner = [np.arange(first + 1, first + last) % HOURS for first, last in tables]
        self._inner = np.array([np.bincount(hours, minlength=HOURS) for hours in inner]).T

    def cheapest_mw(self, prices: Array) -> Array:
        """The totals when every car fills its cheapest hours."""
        order = prices.argsort()
        rank = order.argsort()
        among = np.arange(HOURS)[:, np.newaxis]
        has_first, has_last = 1 * (rank[self._first] <= among), 1 * (rank[self._last] <= among)
        classes = np.arange(len(self._mw))
        taken_mw = self._mw[classes, self._inner[order].cumsum(axis=0), has_first, has_last]
        return np.asarray(np.diff(taken_mw.sum(axis=1), prepend=0)[rank])


def flattest(net_mw: Array, cheapest_mw: Callable[[Array], Array]) -> Array:
    """The cars' load that brings net load closest to zero, by Wolfe's algorithm."""
    corners: Array = (net_mw + cheapest_mw(net_mw))[np.newaxis]
    weights: Array = np.ones(1)
    point = corners[0]
    while True:
        corner = net_mw + cheapest_mw(point)
        if (point - point.mean()) @ (point - corner) <= 1e-13 * (corner @ corner):
            return np.asarray(point - net_mw)
        corners, weights = _nearest_mix(np.vstack([corners, corner]), np.append(weights, 0))
        before, point = point, weights @ corners
        if point.var() >= before.var():  # only rounding is left
            return np.asarray(before - net_mw)


def _nearest_mix(corners: Array, weights: Array) -> tuple[Array, Array]:
    """Moves to the point of the corners' plane nearest zero, dropping corners on the way."""
    while True:
        others = np.linalg.lstsq((corners[1:] - corners[0]).T, -corners[0], rcond=None)[0]
        wanted = np.append(1 - others.sum(), others)
        if (wanted >= 0).all():
            return corners, wanted
        falling = np.flatnonzero(wanted < 0)
        steps = weights[falling] / (weights - wanted)[falling]
        kept = np.arange(len(weights)) != falling[steps.argmin()]
        corners, weights = corners[kept], (weights + steps.min() * (wanted - weights))[kept]
