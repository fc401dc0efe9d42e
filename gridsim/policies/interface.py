"""The protocol of a policy, and all that one may know."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple, Protocol, Self, TypeVar, runtime_checkable

import numpy as np

from gridsim.case.model import Case, Vehicles
from gridsim.fleet.equipment import Batteries, House
from gridsim.grid.broadcast import Broadcast
from gridsim.grid.calendar import NET_LOAD_SIGNS, mean_day_mw
from gridsim.grid.clearing import SupplyCurves
from gridsim.grid.market import MeritOrder, WholesaleMarket
from gridsim.grid.outcome import Metered
from gridsim.support.arrays import HOURS, Array, Values

LAST_HOUR = HOURS - 1
NO_BATTERIES, NO_HOUSE = Metered(0.0, 0.0), House()


class GridObservation(NamedTuple):
    """What the operator knows as an hour of a repeating day begins."""

    hour: int
    """Of the operating day."""
    wind_surprises: tuple[float, ...]
    """How far availability has been above its mean, from the hour before the day to the last."""


START_OF_DAY = GridObservation(0, (0.0,))


@dataclass(frozen=True, kw_only=True)
class GridFacts:
    """What the operator knows before a run through calendar time: its plants, and statistics."""

    market: WholesaleMarket
    slot_hours: float
    day_starts_at: int
    """The clock hour by which most cars are believed to leave."""
    vehicles: Vehicles
    arrival_share: Array
    """By clock hour, as believed."""
    cars_mw: float
    """The cars' mean load, as believed."""
    usual_net_mw: float
    """The mean day's net load, with the cars."""
    size_mw: float
    """The mean day's peak demand, with the cars' mean load."""
    batteries: Batteries | None = None
    has_supply_curves: bool = False
    """Lines or start-ups shape the price, so that net load alone does not tell it."""
    home_share: float = 1
    """Of all the grid's homes hear this policy. The cars and batteries here are theirs."""

    @classmethod
    def of(cls, case: Case, penetration: float, slot_hours: float) -> Self:
        """The facts in a case, which leave out its series."""
        vehicles = case.system.vehicles
        daily_kwh = penetration * vehicles.per_day * vehicles.power_kw * vehicles.charge_hours
        cars_mw = daily_kwh / 1000 / HOURS
        return cls(
            market=MeritOrder(case.plants, case.system.lost_load_per_mwh),
            slot_hours=slot_hours,
            day_starts_at=case.system.day_starts_at,
            vehicles=vehicles,
            arrival_share=case.profile.arrival_share.copy(),
            cars_mw=cars_mw,
            usual_net_mw=float(np.mean(NET_LOAD_SIGNS @ mean_day_mw(case))) + cars_mw,
            size_mw=max(float(case.profile.demand_mw.max()) + cars_mw, 1e-3),
        )

    def of_zone(self, home_share: float) -> Self:
        """The facts for a policy that steers only this share of the homes."""
        batteries = self.batteries
        batteries = batteries and replace(batteries, count=batteries.count * home_share)
        cars_mw = self.cars_mw * home_share
        return replace(self, cars_mw=cars_mw, batteries=batteries, home_share=home_share)

    def believed_mw(self, uncontrolled: bool) -> Array:
        """The cars' load by clock hour: if they charge on arrival, or else steadily."""
        clock_hours = np.arange(HOURS)
        hours = np.full(HOURS, self.vehicles.charge_hours)
        if not uncontrolled:
            hours = np.maximum(hours, (self.day_starts_at - clock_hours) % HOURS)
        since_arrival = np.subtract.outer(clock_hours, clock_hours) % HOURS
        shares = (since_arrival < hours) @ (self.arrival_share / hours)
        return np.asarray(shares * HOURS * self.cars_mw)

    @property
    def slots_per_hour(self) -> int:
        """1, 2 or 4."""
        return round(1 / self.slot_hours)


@dataclass(frozen=True, kw_only=True)
class Observation:
    """What the operator knows as a slot of calendar time begins."""

    slot: int
    """Counted from the start of the run."""
    start: datetime
    """On the grid's clock."""
    net_load_mw: Array
    """Its forecast of net load without the cars, for this slot and the rest of two days."""
    grid: GridFacts
    supply: SupplyCurves | None = None
    """For a `PlanningPolicy`, if the grid `has_supply_curves`."""

    @property
    def clock_hour(self) -> float:
        """The time of day, in hours."""
        return self.start.hour + self.start.minute / 60


@dataclass(frozen=True)
class Cleared:
    """What the operator knows once the market has cleared, for an hour or by hour."""

    cars: Metered
    price_per_mwh: Values
    estimated: bool = False
    """No meter was read, so the cars' totals are only the policy's own guess."""
    batteries: Metered = NO_BATTERIES
    house: House = NO_HOUSE
    """The mean house with a battery. It follows from the slot's demand and solar."""


Now_contra = TypeVar("Now_contra", contravariant=True)


class Policy(Protocol[Now_contra]):
    """Steers the homes with one broadcast a slot, and sees only prices and meter totals.

    It takes an `Observation` in calendar time. On a repeating day it takes a `GridObservation`,
    and a slot is an hour of the operating day.
    """

    @property
    def kind(self) -> str:
        """Its name in `--policy`, in results and in a policy file."""

    def signal(self, now: Now_contra, /) -> Broadcast:
        """The broadcast for the slot that begins."""

    def expected(self, slot: int, /) -> Metered:
        """Its guess at the cars' totals, for a slot in which no one reports."""

    def observe(self, slot: int, cleared: Cleared, /) -> None:
        """Takes in the slot that has ended. This is where a policy learns."""


DayPolicy = Policy[GridObservation]
CalendarPolicy = Policy[Observation]


@runtime_checkable
class PlanningPolicy(Protocol):
    """A policy for calendar time that plans its homes' load, so that plants can be committed."""

    def planned_load_mw(self) -> Array:
        """As of its last signal, for the rest of this hour and each later one of the forecast."""


def whole_day(hours: Sequence[Cleared]) -> Cleared | None:
    """The hours as one day to learn from, or None unless meters were read in all 24."""
    if len(hours) != HOURS or any(hour.estimated for hour in hours):
        return None
    cars = Metered.by_hour([hour.cars for hour in hours])
    return Cleared(cars, np.array([hour.price_per_mwh for hour in hours]))
