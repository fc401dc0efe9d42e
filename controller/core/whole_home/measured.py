"""What is known of a whole home at one moment. Unknown is None, or a name that is left out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, NamedTuple

from controller.core.forecast.house import Supply
from controller.core.forecast.memory import PriceMemory
from controller.core.model import Decision
from controller.core.rules.decide import Flexibility
from controller.core.rules.fuse import Headroom
from protocol import Signal

if TYPE_CHECKING:
    from controller.core.whole_home.feeder import FeederLimit


class BatteryState(NamedTuple):
    """A battery whose state of charge is known."""

    soc_kwh: float
    drawn_kw: float | None = None
    keeps_limits: bool = True
    """Whether it can follow the house up to a limit. One that cannot is held instead."""


class SolarState(NamedTuple):
    """What panels produce."""

    produced_kw: float
    curtailed: bool = False
    available_kw: float | None = None
    """What they could produce, where that is known while they are curtailed."""


class HeaterState(NamedTuple):
    """A heater whose temperature is known."""

    temperature_c: float
    ambient_c: float | None = None
    drawn_kw: float | None = None


class ApplianceState(NamedTuple):
    """An appliance in its present window. One that is left out has not run in it."""

    ran: timedelta = timedelta(0)
    wanted: bool = True
    """False if it has nothing to do in this window."""
    skipped: datetime | None = None
    """When a window opens that it is to sit out, which may be a later one."""


class CarState(NamedTuple):
    """A car and its charger."""

    name: str
    flexibility: Flexibility
    drawn_kw: float | None = None
    switches_phases: bool = False
    """Whether its three-phase charger can change to one phase."""
    by_tariff: Decision | None = None
    """What prices ask of it under tiers or a demand charge, while the home has no plan."""
    catch_up_kw: float = 0.0
    """What it could have up to its departure, if it needed more than its feeder's forecast."""


def ready_times(cars: Sequence[CarState]) -> list[datetime]:
    """When each car that is plugged in must be ready."""
    there = (car.flexibility for car in cars if car.flexibility.vehicle.plugged_in)
    return [car.preferences.finish_by for car in there]


class OperatorLimit(NamedTuple):
    """What a grid operator lets the controllable devices draw from the grid together."""

    power_kw: float
    until: datetime | None = None


@dataclass(frozen=True, kw_only=True)
class Measured:
    """Everything that a step and a plan are made from, beside the equipment."""

    load_kw: float | None = None
    """The house's own load: the meter and the sun, less every device that is listed here."""
    solar: Mapping[str, SolarState] = field(default_factory=dict)
    batteries: Mapping[str, BatteryState] = field(default_factory=dict)
    heaters: Mapping[str, HeaterState] = field(default_factory=dict)
    appliances: Mapping[str, ApplianceState] = field(default_factory=dict)
    asked: frozenset[str] = frozenset()
    """The heaters and appliances that are to run now, at any price and at any hour."""
    cars: Sequence[CarState] = ()
    operator_limit: OperatorLimit | None = None
    feeder: "FeederLimit | None" = None
    supply: Supply | None = None
    """What the fuses are expected to leave for the cars."""
    headrooms: Sequence[Headroom] = ()
    """What each fuse leaves for the cars now."""
    signal: Signal | None = None
    prices: PriceMemory = field(default_factory=PriceMemory)
    clock_is_set: bool = True

    @property
    def sun_kw(self) -> float | None:
        """What all the panels could produce. None if curtailment hides it."""
        if any(one.curtailed and one.available_kw is None for one in self.solar.values()):
            return None
        return sum(max(one.produced_kw, one.available_kw or 0) for one in self.solar.values())
