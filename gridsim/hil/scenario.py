"""A scenario: one night of a home, what goes wrong in it, and what it is judged by."""

import datetime as dt
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field

from controller.common.files.toml import Section
from gridsim.hil.equipment import ScenarioCar, ScenarioHome
from gridsim.hil.events import Event

CheckName = Literal[
    "full",
    "floor",
    "power",
    "switching",
    "response",
    "reports",
    "cost",
    "fuse",
    "limit",
    "surplus",
    "failsafe",
    "exposure",
]


class ScenarioGrid(Section):
    """The share of cars that are electric, and how many households each device stands for."""

    penetration: float = Field(default=0.1, gt=0, le=1)
    households: float = Field(default=10_000, ge=0, le=1e7)


class PassLimits(Section):
    """What a controller must stay within to pass."""

    switches_per_hour: int = Field(default=6, ge=1)
    response_seconds: float = Field(default=420, gt=0)
    extra_cost: float = Field(default=0.03, ge=0)
    overload_seconds: float = Field(default=120, ge=0)
    surplus_share: float = Field(default=0.8, gt=0, le=1)


class Scenario(Section):
    """The contents of a scenario's TOML file."""

    version: Literal[1] = 1
    description: str = Field(default="", max_length=1000)
    timezone: ZoneInfo = ZoneInfo("America/Los_Angeles")
    date: dt.date = Field(
        default=dt.date(2026, 6, 1), ge=dt.date(2020, 1, 2), le=dt.date(2200, 1, 1)
    )
    checks: tuple[CheckName, ...] = ()
    """Those that it exists for. One of them that cannot be judged fails."""
    car: ScenarioCar = ScenarioCar()
    second_car: ScenarioCar | None = None
    home: ScenarioHome | None = None
    grid: ScenarioGrid = ScenarioGrid()
    limits: PassLimits = PassLimits()
    events: tuple[Event, ...] = Field(default=(), max_length=100)

    @property
    def cars(self) -> list[ScenarioCar]:
        """Its one or two cars."""
        return [self.car, self.second_car] if self.second_car else [self.car]

    @property
    def has_own_settings(self) -> bool:
        """Whether a controller must be told of more than one car on a plain charger."""
        return bool(self.second_car or self.home or self.car.charger.least_amps)

    @property
    def has_inverter(self) -> bool:
        """Whether its home has solar panels or a battery."""
        return bool(self.home and self.home.has_inverter)

    def has(self, kind: str) -> bool:
        """Whether any event is of this type."""
        return any(event.type == kind for event in self.events)
