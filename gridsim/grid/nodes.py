"""A run's demand, wind, sun and homes, spread over the buses of its network."""

from functools import cached_property

import numpy as np

from gridsim.case.network import Network, Sites
from gridsim.case.series import QUANTITIES
from gridsim.grid.calendar import Calendar
from gridsim.support.arrays import Array

_DEMAND = QUANTITIES.index("demand")


class Nodes:
    """What lies at each bus. Like the calendar, it holds the future, so no policy is given it."""

    def __init__(self, calendar: Calendar) -> None:
        self.network = calendar.case.network or Network.one_bus()
        self.sites = calendar.case.sites or _all_at_one_bus()
        self._calendar = calendar
        self._of_quantity = np.eye(len(QUANTITIES))[self.sites.quantity]

    @property
    def demand_mw(self) -> Array:
        """By slot of the run and bus, without the cars."""
        return self._actual_mw[0]

    @property
    def free_mw(self) -> Array:
        """Likewise: wind, solar and must-run output, which may be curtailed at no cost."""
        return self._actual_mw[1]

    @cached_property
    def weight(self) -> Array:
        """Each site's weight in every slot of the series."""
        shape = (len(self._calendar.series), len(self.sites.names))
        return np.broadcast_to(self.sites.weight, shape).clip(0)

    @cached_property
    def home_share(self) -> Array:
        """The share of all homes, by zone and bus. They lie where the demand does."""
        by_bus = self.sites.mean_shares()[_DEMAND].clip(0)
        in_zone = np.arange(len(self.network.zones))[:, np.newaxis] == self.network.zone_of_bus
        return np.asarray(in_zone * by_bus / by_bus.sum())

    def by_bus(self, totals_mw: Array, weight: Array) -> tuple[Array, Array]:
        """Demand and free output by slot and bus, of totals by quantity and slot."""
        site_mw = totals_mw.T[:, self.sites.quantity] * self._shares(weight)
        is_demand = self.sites.quantity == _DEMAND
        demand_mw = (site_mw * is_demand) @ self.sites.bus_share
        free_mw = (site_mw * ~is_demand) @ self.sites.bus_share
        # A solar farm that draws power at night is demand.
        return demand_mw - free_mw.clip(max=0), free_mw.clip(0)

    @cached_property
    def _actual_mw(self) -> tuple[Array, Array]:
        span = self._calendar.span
        run = slice(span.start, span.stop)
        return self.by_bus(self._calendar.actual_mw[:, run], self.weight[run])

    def _shares(self, weight: Array) -> Array:
        """Each site's share of its quantity. Sites that all weigh nothing share equally."""
        weight = weight + 1e-12
        return np.asarray(weight / (weight @ self._of_quantity)[..., self.sites.quantity])


def _all_at_one_bus() -> Sites:
    count = len(QUANTITIES)
    return Sites(
        names=list(QUANTITIES),
        quantity=np.arange(count),
        bus_share=np.ones((count, 1)),
        weight=np.ones((1, count)),
    )
