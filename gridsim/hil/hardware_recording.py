"""All that was seen of a real device on the bench. Its checks and its plot read nothing else."""

from datetime import datetime, timedelta
from statistics import median
from typing import Literal

from pydantic import BaseModel, Field

from controller.onboarding.exercise.result import Verdict
from gridsim.hil.meter import RigReading
from gridsim.hil.origin import Origin
from protocol.messages import Time

Cue = Literal["dip", "spike", "limit", "stop", "kill"]
"""What a step does. A `stop` is an operator's limit of 0 kW."""

LEAST_READINGS = 3
NOISE_KW, NOISE_SHARE = 0.15, 0.03


class _Record(BaseModel, frozen=True, allow_inf_nan=False):
    pass


class Pace(_Record):
    """How long the bench waits."""

    response_seconds: float = Field(default=120, gt=0, le=86_400)
    """For a device to follow."""
    steady_seconds: float = Field(default=20, gt=0, le=3600)
    """For which a power must hold to count."""


class Step(_Record):
    """One thing that the rig did, and what the controller and the device said by its end."""

    cue: Cue
    start: Time
    end: Time
    due: Time
    """When the device had to have followed."""
    limit_kw: float | None = None
    asked_kw: float | None = None
    """The controller's command. None where it left a battery to follow the house."""
    own_kw: float | None = None
    """The device's own word."""


class Finding(_Record):
    """A check of the exercise, which judges as it goes."""

    name: str
    verdict: Verdict
    detail: str


class BenchRecording(Origin):
    """One run of the bench's steps, or of the exercise."""

    version: Literal[2]
    name: Literal["bench", "exercise"]
    device: str
    kind: Literal["charger", "battery"]
    most_kw: float
    """What its settings let it draw."""
    most_discharge_kw: float = 0
    tells_power: bool = True
    pace: Pace = Pace()
    steps: tuple[Step, ...] = Field(default=(), max_length=100)
    findings: tuple[Finding, ...] = ()
    readings: tuple[RigReading, ...]
    """Each fresh one of the rig's meter."""
    stopped: str | None = None
    """Why it ended early."""
    not_restored: tuple[str, ...] = ()


class Level(_Record):
    """A power that held at the meter."""

    power_kw: float
    since: Time


def level_of(
    readings: list[RigReading], start: datetime, end: datetime, pace: Pace
) -> Level | None:
    """The power that had held for long enough by `end`. None if it was unsteady or not fresh."""
    steady = timedelta(seconds=pace.steady_seconds)
    seen = [one for one in readings if start <= one.time <= end]
    if len(seen) < LEAST_READINGS:
        return None
    usual_gap = (seen[-1].time - seen[0].time) / (len(seen) - 1)
    if end - seen[-1].time > max(steady, 2 * usual_gap):
        return None
    power_kw = median(one.power_kw for one in seen[-LEAST_READINGS:])
    held: list[RigReading] = []
    for one in reversed(seen):
        if abs(one.power_kw - power_kw) > NOISE_KW + NOISE_SHARE * abs(power_kw):
            break
        held.append(one)
    if len(held) < LEAST_READINGS or held[0].time - held[-1].time < steady:
        return None
    return Level(power_kw=power_kw, since=held[-1].time)
