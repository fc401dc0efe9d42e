"""The grid's step through calendar time.

In each slot the policy signals, homes respond, the market clears and the policy observes. The
homes may be the array engine's or real controllers over MQTT: the policy cannot tell which.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from gridsim.fleet.battery_homes import ArrayBatteries
from gridsim.grid.broadcast import Broadcast, checked
from gridsim.grid.calendar import Calendar
from gridsim.grid.clearing import Clearing, MeritOrderClearing
from gridsim.grid.forecast import Forecaster
from gridsim.grid.outcome import Metered
from gridsim.grid.timeline import Process, Timeline
from gridsim.policies.interface import (
    NO_BATTERIES,
    NO_HOUSE,
    CalendarPolicy,
    Cleared,
    GridFacts,
    Observation,
    PlanningPolicy,
)


class Homes(Protocol):
    """Those who hear a policy's broadcasts."""

    def hear(self, slot: int, broadcast: Broadcast) -> None:
        """Takes the broadcast as a slot begins."""

    def read_meters(self) -> Metered | None:
        """Their totals for the slot that has ended, or None if no one reported."""

    def hear_price(self, price_per_mwh: float) -> None:
        """Takes that slot's settled price."""


class Group(NamedTuple):
    """Some homes of one zone, and the policy that they follow, which other zones may share."""

    policy: CalendarPolicy
    homes: Homes
    batteries: ArrayBatteries | None = None
    zone: int = 0


class _Audience(NamedTuple):
    """All who hear one policy."""

    policy: CalendarPolicy
    groups: list[Group]
    zones: list[int]
    plans: bool


class Simulation:
    """One run. Call `step` until it is `done`, or give `process` to a timeline."""

    def __init__(
        self,
        calendar: Calendar,
        grid: GridFacts,
        groups: Sequence[Group],
        price_step: float | None = None,
        forecaster: Forecaster | None = None,
        clearing: Clearing | None = None,
    ) -> None:
        """Runs that share a timeline may share a `forecaster`, but each has its own `clearing`."""
        self.calendar = calendar
        self.groups = groups
        self.clearing = clearing or MeritOrderClearing(calendar)
        self.slot = 0
        self.cars_mw = np.zeros(len(calendar))
        """By slot, and 0 in those still to come."""
        self.batteries = Metered(np.zeros(len(calendar)), np.zeros(len(calendar)))
        """Likewise."""
        self.on_slot: Callable[[int, Cleared], None] = lambda _slot, _cleared: None
        self.grid = grid
        self._price_step = price_step
        self._forecaster = forecaster or Forecaster(calendar)
        self._audiences = _audiences(groups)

    @property
    def done(self) -> bool:
        """Whether the last slot has settled."""
        return self.slot == len(self.calendar)

    def observation(self) -> Observation:
        """All that a policy may know as the present slot begins."""
        return Observation(
            slot=self.slot,
            start=self.calendar.starts[self.slot],
            net_load_mw=self._forecaster.net_mw(self.slot),
            grid=self.grid,
        )

    def step(self, broadcast: Broadcast | None = None) -> Cleared:
        """Takes one slot, with homes that answer at once.

        A `broadcast` goes out in place of the first policy's.
        """
        self._signal(broadcast)
        return self._settle()

    def process(self, clock: Timeline) -> Process:
        """Takes all the slots, and lets each pass on the clock between signal and settlement."""
        while not self.done:
            self._signal()
            yield clock.timeout(self.calendar.series.slot.total_seconds())
            self._settle()

    def _signal(self, given: Broadcast | None = None) -> None:
        for number, audience in enumerate(self._audiences):
            broadcast = given if given and number == 0 else self._ask(audience)
            broadcast = checked(broadcast, audience.policy.kind)
            if self._price_step:
                broadcast = broadcast.rounded(self._price_step)
            for group in audience.groups:
                group.homes.hear(self.slot, broadcast)
                if group.batteries:
                    group.batteries.hear(self.slot, broadcast)
        self.clearing.begin(self.slot)

    def _ask(self, audience: _Audience) -> Broadcast:
        """A policy that plans is told the prices to expect, and tells the market its plan."""
        policy, now = audience.policy, self.observation()
        supply = self.clearing.supply_curves(self.slot, audience.zones) if audience.plans else None
        if not supply:
            return policy.signal(now)
        assert isinstance(policy, PlanningPolicy)
        broadcast = policy.signal(replace(now, supply=supply))
        self.clearing.expect(audience.zones, policy.planned_load_mw())
        return broadcast

    def _settle(self) -> Cleared:
        """Every policy observes the total of all the meters in its zones."""
        slot, zones = self.slot, range(len(self.clearing.zones))
        readings = self._read_meters()
        homes_mw = np.zeros(len(zones))
        for reading in readings:
            homes_mw[reading.zone] += reading.cars.net_mw + reading.batteries.net_mw
        prices = self.clearing.clear(slot, homes_mw).tolist()
        for group in self.groups:
            group.homes.hear_price(prices[group.zone])
        cleared = self._cleared(readings, prices, zones)
        for audience in self._audiences:
            is_part = len(audience.zones) < len(zones)
            own = self._cleared(readings, prices, audience.zones) if is_part else cleared
            audience.policy.observe(slot, own)
        self.cars_mw[slot] = cleared.cars.net_mw
        self.batteries.imported_mw[slot] = cleared.batteries.imported_mw
        self.batteries.exported_mw[slot] = cleared.batteries.exported_mw
        self.slot += 1
        self.on_slot(slot, cleared)
        return cleared

    def _read_meters(self) -> list["_Reading"]:
        """Where no meter was read, the policy's guess stands."""
        readings = []
        for policy, groups, zones, _ in self._audiences:
            for group in groups:
                cars = metered = group.homes.read_meters()
                if cars is None:
                    shares = self.clearing.home_share
                    cars = policy.expected(self.slot).scaled(
                        shares[group.zone] / shares[zones].sum()
                    )
                batteries = group.batteries.flows if group.batteries else NO_BATTERIES
                readings.append(_Reading(group.zone, cars, batteries, metered is None))
        return readings

    def _cleared(
        self, readings: Sequence["_Reading"], prices: Sequence[float], zones: Sequence[int]
    ) -> Cleared:
        readings = [reading for reading in readings if reading.zone in zones]
        shares = self.clearing.home_share
        price = sum(shares[zone] * prices[zone] for zone in zones) / sum(shares[z] for z in zones)
        houses = (group.batteries.house for group in self.groups if group.batteries)
        return Cleared(
            cars=Metered.total([reading.cars for reading in readings]),
            price_per_mwh=float(price),
            estimated=any(reading.estimated for reading in readings),
            batteries=Metered.total([reading.batteries for reading in readings]),
            house=next(houses, NO_HOUSE),
        )


class _Reading(NamedTuple):
    """One group's totals for a slot."""

    zone: int
    cars: Metered
    batteries: Metered
    estimated: bool


def _audiences(groups: Sequence[Group]) -> list[_Audience]:
    audiences = []
    for policy in {id(group.policy): group.policy for group in groups}.values():
        hearing = [group for group in groups if group.policy is policy]
        zones = sorted({group.zone for group in hearing})
        audiences.append(_Audience(policy, hearing, zones, isinstance(policy, PlanningPolicy)))
    return audiences
