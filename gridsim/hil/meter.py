"""The rig's own meters. All that it knows of power and energy comes through `Meter`."""

from datetime import datetime
from typing import Literal, Protocol

from pydantic import BaseModel

from gridsim.hil.scenario import Scenario
from protocol.messages import Time

MeterPoint = Literal["car", "second_car", "grid", "solar", "battery"]
CAR_POINTS: tuple[MeterPoint, ...] = ("car", "second_car")


class RigReading(BaseModel, frozen=True, allow_inf_nan=False):
    """One reading. The power holds from this time on, and is positive when it is drawn."""

    time: Time
    power_kw: float
    imported_kwh: float
    """Since the run began, as is `exported_kwh`."""
    exported_kwh: float
    amps: float | None = None
    """On the busiest phase. Only the grid's meter needs it."""
    soc_kwh: float | None = None
    """The true state of charge, which only an emulation knows."""


class Meter(Protocol):
    """A meter that neither the controller nor its devices have any say in."""

    def read(self, now: datetime) -> RigReading:
        """What it shows now."""


def points_of(scenario: Scenario) -> list[MeterPoint]:
    """Where a scenario needs a meter, beginning with its first car."""
    points = list(CAR_POINTS[: len(scenario.cars)])
    if home := scenario.home:
        points.append("grid")
        if home.solar_kw:
            points.append("solar")
        if home.battery:
            points.append("battery")
    return points
