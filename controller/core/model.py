"""What a decision is made from, and what it says. Positive power is drawn from the grid."""

from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from typing import Literal

from controller.common.sentences import Sentence
from controller.core.room import Room, Stretch
from controller.core.tariff import MARKET_PRICES, Tariff

NEGLIGIBLE_KWH = 1e-6
HOUR = timedelta(hours=1)
# What heating a cabin is taken to need.
CABIN_KW = 4

Rule = Literal["planner", "slope"]
Mode = Literal["auto", "now", "pause"]
Cause = Literal["unplugged", "fuse", "owner", "clock", "floor", "departure", "trial", "price"]
Trial = Literal["power", "awake"]
"""What a short charge is to find out: how fast the car is, or that it is awake."""


@dataclass(frozen=True, kw_only=True)
class Vehicle:
    """A car with its charger. Energies are in the battery, and powers at the meter."""

    plugged_in: bool
    soc_kwh: float
    """The state of charge. For a car that does not tell it, what this session has stored."""
    charge_kw: float
    """The most that it is known to take."""
    most_kw: float | None = None
    """The most that it might take, where that is more."""
    discharge_kw: float = 0.0
    min_kw: float | None = None
    """The least power of a variable-current charger. None: it is on or off."""
    least_kw: float | None = None
    """What load management can turn it down to. None: it is on or off."""
    kw_per_amp: float = 0.23
    """Its power for each amp that it draws on a phase."""
    stretches: tuple[Stretch, ...] = ()
    """What the fuse is planned to leave for it, from now on."""
    stalled: bool = False
    """Whether it takes no power, whatever is tried."""
    capacity_kwh: float | None = None
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    wear_per_kwh: float = 0.0
    """The cost of each kWh taken out of the battery."""
    committed_kw: float | None = None
    """The power of the last decision, if that began a run which should not be interrupted."""

    @property
    def room(self) -> Room:
        """The power that it can count on over time."""
        return Room(self.charge_kw, self.stretches)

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
    reserve: timedelta = timedelta(0)
    """Time that is kept in hand beyond the margin, for the taper and for what is not known."""
    charging_time: timedelta = timedelta(0)
    """How long the whole session's energy takes at full power."""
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
    until_it_stops: bool = False
    """Whether charging now goes on past the target, which is only a guess."""
    trial: Trial | None = None
    sleeps_at: datetime | None = None
    """When a car that must be kept awake is next due a moment's charge."""
    standby_kw: float | None = None
    """What the charger is left on at while no charge is planned."""
    preheat: timedelta = timedelta(0)
    """For how long before the departure the cabin is heated."""
    join_runs: bool = False
    """Whether a slot that is partly used is used at its end, where that saves a start."""

    @property
    def deadline(self) -> datetime:
        """When the car should be ready: the departure, less the margin."""
        return self.departure - self.margin

    @property
    def finish_by(self) -> datetime:
        """When the plan is to end: the deadline, less the reserve."""
        return self.deadline - self.reserve

    def preheats(self, now: datetime) -> bool:
        """Whether the cabin is being heated for the departure."""
        return self.departure - self.preheat <= now < self.departure

    @property
    def runs_unbroken(self) -> bool:
        """Whether a charge that has begun goes on until the car is full."""
        return self.uninterrupted or self.rule == "slope"

    def clock_time(self, moment: datetime) -> Sentence:
        """A moment as the home's clocks show it, for a reason's text."""
        return Sentence("{time:%H:%M}", time=moment.astimezone(self.zone))


@dataclass(frozen=True, kw_only=True)
class Decision:
    """The power that an asset is to draw now, and why."""

    power_kw: float
    reason: str
    cause: Cause = "price"
    """The outermost limit that had a say."""
    offer_kw: float | None = None
    """What the charger allows, where that is more than the car is expected to take."""
    held_back: bool = False
    """Whether the fuse has cut the power or the offer."""
    committed: bool = False
    review_at: datetime | None = None
    """When it must be made again, even if nothing new is heard."""
    resumes_at: datetime | None = None
    """When the plan next charges."""
    delayed_until: datetime | None = None
    """When a start that prices ask for may go ahead."""

    @property
    def offered_kw(self) -> float:
        """What the charger is to allow."""
        return self.offer_kw or self.power_kw


def time_for(energy_kwh: float, power_kw: float) -> timedelta:
    """How long this energy takes at this power."""
    return timedelta(hours=energy_kwh / power_kw)
