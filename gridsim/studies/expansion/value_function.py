"""The separable piecewise-linear value functions of 4.3."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gridsim.support.arrays import Array
from gridsim.support.lp import Indices

SEGMENTS = 4000
EVEN_SHARE = 0.04  # of the grid's scale: below it, segments are about equally wide


@dataclass(frozen=True)
class ValueFunction:
    """What one resource is worth, by year and by segment of its capacity."""

    edges_mw: Array
    savings: Array
    """What one more MW saves in that year alone, less its capital cost. It falls with capacity."""

    @classmethod
    def blank(cls, years: int, least_mw: float, most_mw: float, scale_mw: float) -> Self:
        """A function with nothing learnt. Its segments are even at first, and then widen."""
        even_mw = EVEN_SHARE * scale_mw
        places = np.linspace(0, np.arcsinh((most_mw - least_mw) / even_mw), SEGMENTS + 1)
        return cls(least_mw + even_mw * np.sinh(places), np.full((years, SEGMENTS), np.nan))

    def slopes(self, floor_mw: Array, discounts: Array) -> Array:
        """The marginal value of each segment in each year, less capital: (4.32) and (4.33).

        It sums this year's saving and the later ones, up to the year that would have bought that
        MW anyway.
        """
        slopes = np.nan_to_num(self.savings, nan=-np.inf) * discounts[:, np.newaxis]
        for year in reversed(range(len(slopes) - 1)):
            optional = self.edges_mw[1:] > floor_mw[year + 1]
            slopes[year] += np.where(optional, slopes[year + 1].clip(max=0), 0)
        return slopes

    def invest(self, floor_mw: Array, discounts: Array) -> Array:
        """The capacity to hold each year: every segment with a positive slope, as in (4.24)."""
        worth_buying = self.slopes(floor_mw, discounts) > 0
        wanted_mw = self.edges_mw[worth_buying.sum(axis=1)]
        capacity_mw = np.maximum(wanted_mw, floor_mw)
        capacity_mw[0] = self.edges_mw[0]  # nothing can be built in time
        return np.maximum.accumulate(capacity_mw)

    def around(self, capacity_mw: Array, offsets: Indices) -> Indices:
        """For each offset and year, the segment that lies so far from this capacity's."""
        held = self.edges_mw.searchsorted(capacity_mw, side="right") - 1
        return np.asarray((held + offsets[:, np.newaxis]).clip(0, SEGMENTS - 1))

    def middle_mw(self, segments: Indices) -> Array:
        """The capacity at the middle of each segment."""
        return np.asarray((self.edges_mw[segments] + self.edges_mw[segments + 1]) / 2)

    def updated(self, segments: Indices, observed: Array, step: float) -> Self:
        """Learns from the savings observed at some segments of each year, as in (4.34)."""
        savings = self.savings.copy()
        for year, year_savings in enumerate(savings):
            _smooth(year_savings, segments[:, year], observed[:, year], step)
        return replace(self, savings=savings)


def _smooth(savings: Array, segments: Indices, observed: Array, step: float) -> None:
    """Moves the spanned segments towards the observations, and levels the rest to keep falling."""
    span = slice(segments[0], segments[-1] + 1)
    old = savings[span]
    new = np.interp(np.arange(SEGMENTS)[span], segments, np.minimum.accumulate(observed))
    smoothed = np.where(np.isnan(old), new, old + step * (new - old))
    falling = np.minimum.accumulate(smoothed)
    savings[span] = falling
    savings[: span.start] = np.fmax(savings[: span.start], falling[0])
    savings[span.stop :] = np.minimum(savings[span.stop :], falling[-1])
