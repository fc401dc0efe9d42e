"""What a decision is made from, and what it says. Positive power is drawn from the grid."""

from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from typing import Literal

from controller.core.tariff import MARKET_PRICES, Tariff

NEGLIGIBLE_KWH = 1e-6
HOUR = timedelta(hours=1)
# Above this share of the battery, charging is reckoned to take twice as long.
TAPER_FROM = 0.9

Rule = Literal["planner", "slope"]
Mode = Literal["auto", "now", "pause"]
Cause = Literal["unplugged", "fuse", "owner", "clock", "floor", "departure", "price"]


@dataclass(frozen=True, kw_only=True)
class Vehicle:
    """A car with its charger. Energies are in the battery, and powers at the meter."""

    plugged_in: bool
    soc_kwh: float
    """The state of charge. For a car that does not tell it, what this session has stored."""
    charge_kw: float
    discharge_kw: float = 0.0
    min_kw: float | None = None
    """The least power of a variable-current charger. None: it is on or off."""
    capacity_kwh: float | None = None
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    wear_per_kwh: float = 0.0
    """The cost of each kWh taken out of the battery."""
    committed_kw: float | None = None
    """The power of the last decision, if that began a run which should not be interrupted."""

    def stored_kw(self, power_kw: float) -> float:
        """How fast the state of charge moves at this power."""
        if power_kw > 0:
            return power_kw * self.charge_efficiency
        return power_kw / self.discharge_efficiency

    def time_to(self, soc_kwh: float, power_kw: float) -> timedelta:
        """How long it takes to reach this state of charge at this power."""
        return time_for(soc_kwh - self.soc_kwh, self.stored_kw(power_kw))


@dataclass(frozen=True, kw_only=True)
class Preferences:
    """What the owner wants of one charging session, and how prices are to be followed."""

    departure: datetime
    target_kwh: float
    min_soc_kwh: float = 0.0
    margin: timedelta = timedelta(0)
    rule: Rule = "planner"
    uninterrupted: bool = False
    price_limit_per_kwh: float | None = None
    """At or below this import price, the car charges on past its target."""
    tariff: Tariff = MARKET_PRICES
    trust_forecasts: bool = False
    seed: str = ""
    """The household's secret, from which its private random draws follow."""
    zone: tzinfo | None = None
    mode: Mode = "auto"
    """The owner's override."""
    mode_since: datetime | None = None
    clock_is_set: bool = True
    allow_for_taper: bool = False
    join_runs: bool = False
    """Whether a slot that is partly used is used at its end, where that saves a start."""

    @property
    def deadline(self) -> datetime:
        """When the car should be ready: the departure, less the margin."""
        return self.departure - self.margin

    def clock_time(self, moment: datetime) -> str:
        """A moment as the home's clocks show it, for a reason's text."""
        return moment.astimezone(self.zone).strftime("%H:%M")


@dataclass(frozen=True, kw_only=True)
class Decision:
    """The power that an asset is to draw now, and why."""

    power_kw: float
    reason: str
    cause: Cause = "price"
    """The outermost limit that had a say."""
    committed: bool = False
    review_at: datetime | None = None
    """When it must be made again, even if nothing new is heard."""
    resumes_at: datetime | None = None
    """When the plan next charges."""
    delayed_until: datetime | None = None
    """When a start that prices ask for may go ahead."""


def finish_by(vehicle: Vehicle, preferences: Preferences) -> datetime:
    """When a charge at full power should end. A real battery takes its last part slowly.

    The allowance does not shrink as the battery fills, or a car with no taper would stop and start.
    """
    if not (preferences.allow_for_taper and vehicle.capacity_kwh):
        return preferences.deadline
    slow_kwh = max(preferences.target_kwh - TAPER_FROM * vehicle.capacity_kwh, 0)
    return preferences.deadline - time_for(slow_kwh, vehicle.stored_kw(vehicle.charge_kw))


def time_for(energy_kwh: float, power_kw: float) -> timedelta:
    """How long this energy takes at this power."""
    return timedelta(hours=energy_kwh / power_kw)
