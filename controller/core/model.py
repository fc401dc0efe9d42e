"""What a decision is made from, and what it says. Positive power is drawn from the grid."""

from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from typing import Literal

from controller.core.tariff import MARKET_PRICES, Tariff

NEGLIGIBLE_KWH = 1e-6
HOUR = timedelta(hours=1)

Rule = Literal["planner", "slope"]
Mode = Literal["auto", "now", "pause"]
Cause = Literal["unplugged", "fuse", "owner", "clock", "floor", "departure", "price"]


@dataclass(frozen=True, kw_only=True)
class Vehicle:
    """A car with its charger. Levels are in the battery, and powers are at the meter."""

    plugged_in: bool
    level_kwh: float
    """For a car that does not tell, the energy delivered since it was plugged in."""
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
        """How fast the level moves at this power."""
        if power_kw > 0:
            return power_kw * self.charge_efficiency
        return power_kw / self.discharge_efficiency

    def time_to(self, level_kwh: float, power_kw: float) -> timedelta:
        return time_for(level_kwh - self.level_kwh, self.stored_kw(power_kw))


@dataclass(frozen=True, kw_only=True)
class Preferences:
    departure: datetime
    target_kwh: float
    floor_kwh: float = 0.0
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
        return self.departure - self.margin

    def clock_time(self, moment: datetime) -> str:
        return moment.astimezone(self.zone).strftime("%H:%M")


@dataclass(frozen=True, kw_only=True)
class Decision:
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


def time_for(energy_kwh: float, power_kw: float) -> timedelta:
    return timedelta(hours=energy_kwh / power_kw)
