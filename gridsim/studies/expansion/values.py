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
        """Segments are even near the least, and further up each is a little wider than the last."""
        even_mw = EVEN_SHARE * scale_mw
        places = np.linspace(0, np.arcsinh((most_mw - least_mw) / even_mw), SEGMENTS + 1)
        return cls(least_mw + even_mw * np.sinh(places), np.full((years, SEGMENTS), np.nan))

    def slopes(self, floor_mw: Array, discounts: Array) -> Array:
        """(4.32) and (4.33), less capital: the sum over this year and the remaining ones.

        The sum ends at the year that would have bought that MW anyway.
        """
        slopes = np.nan_to_num(self.savings, nan=-np.inf) * discounts[:, np.newaxis]
        for year in reversed(range(len(slopes) - 1)):
            optional = self.edges_mw[1:] > floor_mw[year + 1]
            slopes[year] += np.where(optional, slopes[year + 1].clip(max=0), 0)
        return slopes

    def invest(self, floor_mw: Array, discounts: Array) -> Array:
        """The LP (4.24) for each year in turn: buy every segment whose slope is positive."""
        wanted_mw = self.edges_mw[(self.slopes(floor_mw, discounts) > 0).sum(axis=1)]
        capacity_mw = np.maximum(wanted_mw, floor_mw)
        capacity_mw[0] = self.edges_mw[0]
        return np.maximum.accumulate(capacity_mw)

    def around(self, capacity_mw: Array, offsets: Indices) -> Indices:
        """For each offset and year, the segment that lies so far from this capacity's."""
        held = self.edges_mw.searchsorted(capacity_mw, side="right") - 1
        return np.asarray((held + offsets[:, np.newaxis]).clip(0, SEGMENTS - 1))

    def middle_mw(self, segments: Indices) -> Array:
        return np.asarray((self.edges_mw[segments] + self.edges_mw[segments + 1]) / 2)

    def updated(self, segments: Indices, observed: Array, step: float) -> Self:
        """Smooths (4.34) the segments that the observations span, and levels the others."""
        savings = self.savings.copy()
        for row, places, values in zip(savings, segments.T, observed.T, strict=True):
            seen = slice(places[0], places[-1] + 1)
            new = np.interp(np.arange(SEGMENTS)[seen], places, np.minimum.accumulate(values))
            smoothed = np.where(np.isnan(row[seen]), new, row[seen] + step * (new - row[seen]))
            row[seen] = np.minimum.accumulate(smoothed)
            row[: seen.start] = np.fmax(row[: seen.start], row[seen][0])
            row[seen.stop :] = np.minimum(row[seen.stop :], row[seen][-1])
        return replace(self, savings=savings)
