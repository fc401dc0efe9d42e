"""All that was evidence from outside in one run. The checks and the page read nothing else."""

import json
from functools import cached_property
from pathlib import Path
from typing import Final, Literal, Self

from pydantic import BaseModel, Field, model_validator

from controller.common.errors import InputError
from controller.common.files.text import MIB, read_text
from controller.common.files.toml import validate
from gridsim.hil.hardware_recording import BenchRecording
from gridsim.hil.meter import MeterPoint, RigReading, points_of
from gridsim.hil.night import Night
from gridsim.hil.origin import Origin
from gridsim.hil.scenario import Scenario
from gridsim.hil.scenario_files import misfit
from gridsim.hil.wiring import ChargerKind
from protocol import MeterReport
from protocol.messages import Name, Price, Time

VERSION: Final = 2
LARGEST_FILE = 64 * MIB


class _Record(BaseModel, frozen=True, allow_inf_nan=False):
    pass


class HeardReport(_Record):
    """A device's meter report, and when it arrived."""

    time: Time
    report: MeterReport


class SentSignal(_Record):
    """A signal as it went onto the wire."""

    time: Time
    payload: str
    sound: bool
    """False for one that a controller must drop."""


class Settlement(_Record):
    """One hour's final price, and the load that the devices stood for."""

    start: Time
    price_per_mwh: Price
    devices_mw: float


class TimerSetting(_Record):
    """What the inverter's revert timer was written to hold, from this time on."""

    time: Time
    seconds: float


class DeviceTrace(_Record):
    """All that was seen of one device."""

    readings: tuple[RigReading, ...]
    """Of the first car. Empty for a device with its own charger and no meter."""
    other_readings: dict[MeterPoint, tuple[RigReading, ...]] = Field(default_factory=dict)
    timers: tuple[TimerSetting, ...] = ()
    reports: tuple[HeardReport, ...]
    silent_from: Time | None = None
    """The first tick that it did not answer."""


class Recording(Origin):
    """One run of a scenario, as it is stored and judged."""

    version: Literal[1, 2]
    name: str
    scenario: Scenario
    charger: ChargerKind
    real_start: Time | None
    """None in accelerated time."""
    meter_silent_seconds: float = 0
    """For how long a real meter gave no fresh reading."""
    not_restored: tuple[str, ...] = ()
    """Why a real charger could not be handed back."""
    settlements: tuple[Settlement, ...] = Field(min_length=1, max_length=100)
    signals: tuple[SentSignal, ...]
    devices: dict[Name, DeviceTrace] = Field(min_length=1)

    @cached_property
    def night(self) -> Night:
        """The scenario's times, as they fell in this run."""
        return Night(self.scenario, self.real_start)

    @model_validator(mode="after")
    def _check_night(self) -> Self:
        if fault := misfit(self.scenario):
            raise ValueError(fault)
        night = self.night
        if [one.start for one in self.settlements] != night.slot_starts():
            raise ValueError("its settlements are not the hours of its scenario")
        for name, trace in self.devices.items():
            for point in points_of(self.scenario)[1:]:
                if not trace.other_readings.get(point):
                    raise ValueError(f"{name} has no readings of its {point}")
        return self


def read_recording(path: Path) -> Recording | BenchRecording:
    """Reads a recording that `gridsim hil` wrote."""
    cure = "Name a .json file that gridsim hil wrote"
    try:
        fields = json.loads(read_text(path, LARGEST_FILE))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not a recording ({error}). {cure}.") from None
    if not isinstance(fields, dict) or not fields.keys() & {"settlements", "most_kw"}:
        raise InputError(f"{path}: not a recording. {cure}.")
    if fields.get("version") not in (1, VERSION):
        raise InputError(f"{path}: its format is not version 1 or {VERSION}. Upgrade valleyfill.")
    if "settlements" not in fields:
        return validate(BenchRecording, fields, str(path))
    return validate(Recording, fields, str(path))
