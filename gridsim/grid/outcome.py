"""What a day comes to once the market has cleared the cars' load."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridsim.grid.market import curtailed_wind_mw
from gridsim.grid.model import Days, Model
from gridsim.support.arrays import Array, Values


@dataclass(frozen=True)
class Metered:
    """All that the operator ever learns of cars or batteries: totals, for an hour or by hour."""

    imported_mw: Values
    exported_mw: Values

    @property
    def net_mw(self) -> Values:
        """The load that they add to the grid."""
        return self.imported_mw - self.exported_mw

    @classmethod
    def total(cls, parts: Sequence["Metered"]) -> "Metered":
        """The totals of several groups of homes together."""
        return cls(sum(p.imported_mw for p in parts), sum(p.exported_mw for p in parts))

    def scaled(self, factor: float) -> "Metered":
        """The totals of so many times as many homes."""
        return Metered(factor * self.imported_mw, factor * self.exported_mw)

    def at(self, hour: int) -> "Metered":
        """One hour of a day's totals."""
        return Metered(float(self.imported_mw[hour]), float(self.exported_mw[hour]))

    @classmethod
    def by_hour(cls, hours: Sequence["Metered"]) -> "Metered":
        """Joins single hours' totals into arrays."""
        imported_mw = np.array([hour.imported_mw for hour in hours])
        exported_mw = np.array([hour.exported_mw for hour in hours])
        return cls(imported_mw, exported_mw)


@dataclass(frozen=True)
class Outcome:
    """The cleared days, as hourly arrays. Sum over the first axis for a day's totals."""

    model: Model
    days: Days
    cars_mw: Array
    exported_mw: Array

    @cached_property
    def net_mw(self) -> Array:
        """The load left for the plants, with the cars."""
        return self.model.net_mw(self.days) + self.cars_mw

    @property
    def load_mw(self) -> Array:
        """Demand and the cars together."""
        return self.days.demand_mw + self.cars_mw

    @property
    def cost_usd(self) -> Array:
        """Generation, lost load and battery wear."""
        wear_usd = self.model.wear_per_mwh * self.exported_mw
        return np.asarray(self.model.market.cost_usd(self.net_mw) + wear_usd)

    @cached_property
    def price_per_mwh(self) -> Array:
        """The settled price."""
        return np.asarray(self.model.market.price_per_mwh(self.net_mw))

    @property
    def payment_usd(self) -> Array:
        """What consumers pay at that price."""
        return self.load_mw * self.price_per_mwh

    @property
    def lost_load_mw(self) -> Array:
        """The load that no plant could meet."""
        return np.asarray(self.model.market.lost_load_mw(self.net_mw))

    @property
    def curtailed_wind_mw(self) -> Array:
        """The wind that had to be turned down."""
        wind_mw = self.model.wind_mw * self.days.wind_availability
        return np.asarray(curtailed_wind_mw(self.net_mw, wind_mw))

    @property
    def co2e_lb(self) -> Array:
        """The emissions of all generation, must-run included."""
        must_run_lb = self.model.must_run_mw * self.model.must_run_co2e_lb_per_mwh
        return np.asarray(self.model.market.co2e_lb(self.net_mw) + must_run_lb)
