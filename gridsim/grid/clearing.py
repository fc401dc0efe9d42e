"""How the market meets each slot's load. Here is the protocol, and the merit order's version.

`iso` has the other, for a grid with lines, start-ups or storage.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from gridsim.case.network import ONLY_ZONE
from gridsim.grid.calendar import Calendar
from gridsim.support.arrays import Array


class SupplyCurves(NamedTuple):
    """The price that the operator expects in each coming hour, by the load of some homes.

    Both are by hour and point, and rise or stay level from point to point.
    """

    load_mw: Array
    price_per_mwh: Array


@dataclass(frozen=True, kw_only=True)
class Supply:
    """What it took to meet the load, by slot."""

    cost_usd: Array
    """Of generation, starts and lost load."""
    price_per_mwh: Array
    """On a network, the mean of the prices where the homes are."""
    lost_load_mw: Array
    curtailed_mw: Array
    co2e_lb: Array
    """Of the plants, without must-run output."""


class Record(Protocol):
    """What the slots that have cleared came to. Later ones are not to be relied on."""

    def supply(self) -> Supply:
        """The figures that any market has."""

    def totals(self) -> dict[str, Any]:
        """This market's own figures for the run."""

    def by_place(self) -> dict[str, Any]:
        """Those for each zone, bus and line."""


class Clearing(Protocol):
    """One run's market. It holds the future, so no policy is ever given it."""

    zones: list[str]
    home_share: Array
    """By zone. Zones with no homes are left out of both."""

    @property
    def record(self) -> Record:
        """The run so far."""

    def supply_curves(self, slot: int, zones: Sequence[int]) -> SupplyCurves | None:
        """What the homes of these zones can expect, or None if net load alone sets the price."""

    def expect(self, zones: Sequence[int], load_mw: Array) -> None:
        """Takes the load that a policy now plans for these zones' homes, by hour from this one."""

    def begin(self, slot: int) -> None:
        """Does what is due as the slot begins, once its signals are out."""

    def clear(self, slot: int, homes_mw: Array) -> Array:
        """Meets the slot's load with this much more in each zone, and returns each one's price."""


@dataclass(frozen=True)
class MeritOrderRecord:
    """On one bus, all follows from the net load."""

    calendar: Calendar
    net_mw: Array

    def supply(self) -> Supply:
        """What it takes to meet that load."""
        market, hours = self.calendar.market, self.calendar.slot_hours
        return Supply(
            cost_usd=market.cost_usd(self.net_mw) * hours,
            price_per_mwh=market.price_per_mwh(self.net_mw),
            lost_load_mw=market.lost_load_mw(self.net_mw),
            curtailed_mw=(-self.net_mw).clip(0),
            co2e_lb=market.co2e_lb(self.net_mw) * hours,
        )

    def totals(self) -> dict[str, Any]:
        """It has no others."""
        return {}

    def by_place(self) -> dict[str, Any]:
        """It has only one."""
        return {}


class MeritOrderClearing:
    """One bus with no memory."""

    def __init__(self, calendar: Calendar) -> None:
        self.zones = [ONLY_ZONE]
        self.home_share: Array = np.ones(1)
        self.record = MeritOrderRecord(calendar, calendar.net_mw.copy())

    def supply_curves(self, slot: int, zones: Sequence[int]) -> None:
        """Net load alone sets the price."""

    def expect(self, zones: Sequence[int], load_mw: Array) -> None:
        """Nothing is decided ahead."""

    def begin(self, slot: int) -> None:
        """Nothing is ever due."""

    def clear(self, slot: int, homes_mw: Array) -> Array:
        """Looks the price up."""
        net_mw = self.record.net_mw[slot : slot + 1]
        net_mw += homes_mw
        return np.asarray(self.record.calendar.market.price_per_mwh(net_mw))
