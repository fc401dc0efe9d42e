"""Dispatch on one bus: sort the plants once, then look each hour up.

Net load is what is left for the plants: load less must-run output and available wind.
"""

from typing import Protocol

import numpy as np

from gridsim.case.blocks import in_blocks
from gridsim.case.model import Plants
from gridsim.support.arrays import Array, Values

# Rounding in a sum must not call a dearer plant, or break a tie.
TOLERANCE_MW = 1e-7
TOLERANCE_PER_MWH = 1e-9
_ENDLESS_MW = 1e12


class WholesaleMarket(Protocol):
    """What it takes to meet a net load."""

    def cost_usd(self, net_mw: Values) -> Values:
        """The cost of meeting this net load for an hour, lost load included."""

    def price_per_mwh(self, net_mw: Values) -> Values:
        """The price at which this net load clears."""

    def supply_below_mw(self, price_per_mwh: Values) -> Values:
        """The most net load that can be met at less than this price."""

    def lost_load_mw(self, net_mw: Values) -> Values:
        """The part of this net load that no plant can meet."""

    def co2e_lb(self, net_mw: Values) -> Values:
        """What the plants emit in meeting this net load for an hour."""


class MeritOrder:
    """Runs the cheapest plants first. Those of equal cost share one step, by capacity."""

    def __init__(self, plants: Plants, lost_load_per_mwh: float) -> None:
        plants = in_blocks(plants)
        # A plant dearer than lost load never runs.
        self._capacity_mw = plants.capacity_mw * (plants.cost_per_mwh <= lost_load_per_mwh)
        costs = np.minimum(plants.cost_per_mwh, lost_load_per_mwh)
        self.lost_load_per_mwh = lost_load_per_mwh
        self.step_per_mwh, self._step_of_plant = np.unique(costs, return_inverse=True)
        self.step_mw = self._by_step(self._capacity_mw)
        self.capacity_mw = float(self.step_mw.sum())
        self._edges_mw = _running_total(self.step_mw, _ENDLESS_MW)
        self._cost_usd = _running_total(
            self.step_mw * self.step_per_mwh, _ENDLESS_MW * lost_load_per_mwh
        )
        self._co2e_lb = _running_total(self._by_step(self._capacity_mw * plants.co2e_lb_per_mwh), 0)
        self._prices = np.concatenate([[0], self.step_per_mwh, [lost_load_per_mwh]])
        self._supply_mw = np.concatenate([[-np.inf], self._edges_mw[:-1], [np.inf]])

    def cost_usd(self, net_mw: Values) -> Values:
        """The cost of meeting this net load for an hour, lost load included."""
        return np.interp(net_mw, self._edges_mw, self._cost_usd)

    def price_per_mwh(self, net_mw: Values) -> Values:
        """The cost of the last MWh: 0 in curtailment, and that of lost load in a shortage."""
        return self._prices[self._edges_mw[:-1].searchsorted(net_mw - TOLERANCE_MW)]

    def supply_below_mw(self, price_per_mwh: Values) -> Values:
        """The most net load that can be met at less than this price."""
        return self._supply_mw[self._prices.searchsorted(price_per_mwh - TOLERANCE_PER_MWH)]

    def lost_load_mw(self, net_mw: Values) -> Values:
        """The part of this net load that no plant can meet."""
        return np.where(net_mw > self.capacity_mw + TOLERANCE_MW, net_mw - self.capacity_mw, 0)

    def co2e_lb(self, net_mw: Values) -> Values:
        """What the plants emit in meeting this net load for an hour."""
        return np.interp(net_mw, self._edges_mw, self._co2e_lb)

    def output_mw(self, net_mw: Values) -> Array:
        """Each block's output, along a new last axis."""
        above_mw = np.asarray(net_mw)[..., np.newaxis] - self._edges_mw[:-2]
        loading = np.clip(above_mw, 0, self.step_mw) / np.where(self.step_mw, self.step_mw, 1)
        return np.asarray(loading[..., self._step_of_plant] * self._capacity_mw)

    def _by_step(self, by_plant: Array) -> Array:
        return np.asarray(np.bincount(self._step_of_plant, by_plant), dtype=float)


def curtailed_wind_mw(net_mw: Values, wind_mw: Values) -> Values:
    """The wind that is turned down, which happens before any must-run output is."""
    return np.clip(-net_mw, 0, wind_mw)


def _running_total(steps: Array, last: float) -> Array:
    return np.cumsum(np.concatenate([[0], steps, [last]]))
