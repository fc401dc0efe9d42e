"""The odds that a car charges now, for each price that the operator might name for this hour.

A home charges now unless enough of the hours before its departure look cheaper. So all that
matters is the count of such hours, whose odds follow from the logistic draws of the spread.
"""

import numpy as np

from gridsim.support.arrays import Array

SPREAD_TICKS = 6  # prices are whole numbers of ticks
CANDIDATES = np.arange(-6 * SPREAD_TICKS, 6 * SPREAD_TICKS + 1)  # from this hour's planned price
_AS_SEEN = np.linspace(-12, 12, 33)  # in spreads: that price to a home, after its own draw

_SEEN_ODDS = np.cosh(np.subtract.outer(CANDIDATES / SPREAD_TICKS, _AS_SEEN) / 2) ** -2
_SEEN_ODDS /= _SEEN_ODDS.sum(axis=1, keepdims=True)


class Response:
    """Its tables are by the hours of a stay that follow this one, and by hours needed less one."""

    def __init__(self, later: Array, most_need_hours: int) -> None:
        """`later` is the coming hours' prices, in ticks above this hour's planned one."""
        cheaper_odds = (1 + np.tanh(np.subtract.outer(_AS_SEEN, later / SPREAD_TICKS).T / 2)) / 2
        # The odds that at most so many hours look cheaper. The first column is for fewer than none.
        at_most = np.zeros((len(later) + 1, len(_AS_SEEN), most_need_hours + 1))
        at_most[0, :, 1:] = 1
        for hour, odds in enumerate(cheaper_odds[..., np.newaxis]):
            so_far = at_most[hour]
            at_most[hour + 1, :, 1:] = so_far[:, 1:] + odds * (so_far[:, :-1] - so_far[:, 1:])
        self._following = at_most[..., 1:]

        cheaper = np.zeros((len(CANDIDATES), len(later) + 1), dtype=int)
        np.cumsum(later < CANDIDATES[:, np.newaxis], axis=1, out=cheaper[:, 1:])
        self._ignoring = cheaper[..., np.newaxis] <= np.arange(most_need_hours)

    def load_mw(self, waiting_mw: Array) -> Array:
        """The load at each candidate, from the cars that follow the spread and that ignore it."""
        following_mw, ignoring_mw = waiting_mw
        by_seen_price_mw = np.einsum("hpn,hn->p", self._following, following_mw)
        return np.asarray(_SEEN_ODDS @ by_seen_price_mw + np.tensordot(self._ignoring, ignoring_mw))

    def odds(self, candidate: int) -> Array:
        """The two tables of odds at one candidate."""
        return np.array([_SEEN_ODDS[candidate] @ self._following, self._ignoring[candidate]])
