"""The existing plants' market, with one more step for new gas."""

from dataclasses import dataclass

import numpy as np

from gridsim.grid.market import TOLERANCE_MW, TOLERANCE_PER_MWH, WholesaleMarket
from gridsim.support.arrays import Values


@dataclass(frozen=True)
class MarketWithNewGas:
    """A market in which new gas runs after the existing plants that are cheaper than it."""

    existing: WholesaleMarket
    gas_mw: Values
    """The capacity of new gas, which may differ from day to day."""
    gas_per_mwh: float
    gas_co2e_lb_per_mwh: float

    def cost_usd(self, net_mw: Values) -> Values:
        """The cost of meeting this net load for an hour."""
        output_mw = self._gas_output_mw(net_mw)
        return self.existing.cost_usd(net_mw - output_mw) + self.gas_per_mwh * output_mw

    def price_per_mwh(self, net_mw: Values) -> Values:
        """The cost of the last MWh, whether new gas or an existing plant gives it."""
        output_mw = self._gas_output_mw(net_mw)
        others = self.existing.price_per_mwh(net_mw - output_mw)
        return np.maximum(others, self.gas_per_mwh * (output_mw > TOLERANCE_MW))

    def supply_below_mw(self, price_per_mwh: Values) -> Values:
        """The most net load that can be met at less than this price."""
        runs = price_per_mwh - TOLERANCE_PER_MWH > self.gas_per_mwh
        return self.existing.supply_below_mw(price_per_mwh) + self.gas_mw * runs

    def lost_load_mw(self, net_mw: Values) -> Values:
        """The net load that no plant can meet."""
        return self.existing.lost_load_mw(net_mw - self._gas_output_mw(net_mw))

    def co2e_lb(self, net_mw: Values) -> Values:
        """The emissions of meeting this net load for an hour."""
        output_mw = self._gas_output_mw(net_mw)
        return self.existing.co2e_lb(net_mw - output_mw) + self.gas_co2e_lb_per_mwh * output_mw

    def _gas_output_mw(self, net_mw: Values) -> Values:
        cheaper_mw = max(self.existing.supply_below_mw(self.gas_per_mwh), 0)
        return np.minimum(np.maximum(net_mw - cheaper_mw, 0), self.gas_mw)
