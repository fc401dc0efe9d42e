"""What each slot's dispatch came to, at each bus and on each line."""

from typing import Any

import numpy as np

from gridsim.grid.clearing import Supply
from gridsim.grid.iso.real_time import Position
from gridsim.grid.iso.system import PowerSystem
from gridsim.grid.network.congestion import CONGESTED_PER_MWH, congested_lines
from gridsim.grid.network.power_flow import Dispatch
from gridsim.support.arrays import Array


class Books:
    """The record of a run. Arrays are by slot, and 0 in those still to come."""

    def __init__(self, system: PowerSystem) -> None:
        slots, network = len(system.calendar), system.nodes.network
        self.system = system
        self.positions: list[Position] = []
        self.bus_price_per_mwh = np.zeros((slots, len(network.bus_numbers)))
        self.shadow_per_mwh = np.zeros((slots, len(network.lines)))
        self.flow_mw = np.zeros((slots, len(network.lines)))
        self.output_mw = np.zeros((slots, len(system.curves)))
        self._running_usd = np.zeros(slots)
        self._lost_load_mw = np.zeros(slots)
        self._curtailed_mw = np.zeros(slots)

    def enter(self, position: Position, dispatch: Dispatch) -> None:
        """Adds the next slot."""
        slot = len(self.positions)
        self.positions.append(position)
        self.bus_price_per_mwh[slot] = dispatch.price_per_mwh
        self.shadow_per_mwh[slot] = dispatch.shadow_per_mwh
        self.flow_mw[slot] = dispatch.flow_mw
        self.output_mw[slot] = dispatch.output_mw
        self._running_usd[slot] = dispatch.cost_usd * self.system.calendar.slot_hours
        self._lost_load_mw[slot] = dispatch.lost_load_mw.sum()
        self._curtailed_mw[slot] = dispatch.curtailed_mw.sum() + dispatch.surplus_mw.sum()

    @property
    def zone_price_per_mwh(self) -> Array:
        """By slot and zone: the mean of the prices where its homes are."""
        return self.bus_price_per_mwh @ self.system.bus_share.T

    @property
    def store_mw(self) -> Array:
        """By slot so far, and store: what it draws."""
        return np.array([position.store_mw for position in self.positions])

    def supply(self) -> Supply:
        """The figures that any market has."""
        calendar = self.system.calendar
        cost_usd = self._running_usd.copy()
        cost_usd[: len(self.positions)] += [position.start_usd for position in self.positions]
        if len(self.positions) == len(calendar):
            cost_usd[-1] += self._restocking_usd()
        return Supply(
            cost_usd=cost_usd,
            price_per_mwh=self.zone_price_per_mwh @ self.system.home_share,
            lost_load_mw=self._lost_load_mw,
            curtailed_mw=self._curtailed_mw,
            co2e_lb=self.output_mw @ calendar.case.plants.co2e_lb_per_mwh * calendar.slot_hours,
        )

    def totals(self) -> dict[str, Any]:
        """The run's starts, storage and congestion, of whichever the system has."""
        system, hours = self.system, self.system.calendar.slot_hours
        totals: dict[str, Any] = {}
        if system.commits:
            totals["starts"] = sum(int(position.starting.sum()) for position in self.positions)
            totals["start_usd"] = sum(position.start_usd for position in self.positions)
        if system.storage.names:
            totals["storage_delivered_mwh"] = float((-self.store_mw).clip(0).sum()) * hours
        if system.calendar.case.network:
            is_congested = (self.shadow_per_mwh > CONGESTED_PER_MWH).any(axis=1)
            totals["congested_hours"] = float(is_congested.sum()) * hours
        return totals

    def by_place(self) -> dict[str, Any]:
        """The prices of each zone and bus, by slot, and the congested lines."""
        if not (network := self.system.calendar.case.network):
            return {}
        by_zone, by_bus = self.zone_price_per_mwh.round(4).T, self.bus_price_per_mwh.round(4).T
        return {
            "zone_price_per_mwh": dict(zip(self.system.zones, by_zone, strict=True)),
            "bus_price_per_mwh": dict(zip(map(str, network.bus_numbers), by_bus, strict=True)),
            "congested_lines": self.congested_lines(),
        }

    def congested_lines(self) -> list[dict[str, Any]]:
        """Each line that was ever at its limit, the costliest first."""
        network, hours = self.system.nodes.network, self.system.calendar.slot_hours
        return congested_lines(network, self.shadow_per_mwh, self.flow_mw, hours)

    def _restocking_usd(self) -> float:
        """The worth of what the stores have lost in the run, so that emptying them is no gain."""
        calendar, store_mw = self.system.calendar, self.store_mw
        gained_mw = np.minimum(store_mw, store_mw * self.system.storage.round_trip_efficiency)
        usual_per_mwh = calendar.market.price_per_mwh(calendar.net_mw.mean())
        return float(-gained_mw.sum() * calendar.slot_hours * usual_per_mwh)
