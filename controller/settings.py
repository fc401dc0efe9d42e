"""The settings file. docs/controller.md describes each key."""

import os
import re
from datetime import time
from pathlib import Path
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, model_validator

from controller.errors import InputError
from controller.files.text import MIB, read_text
from controller.files.toml import Section, read_toml
from protocol.broker import Broker
from protocol.messages import Name
from protocol.topics import DEFAULT_PREFIX


def _clock_time(value: object) -> time:
    if isinstance(value, time):
        return value
    if isinstance(value, str) and re.fullmatch(r"\d?\d:\d\d(:\d\d)?", value.strip()):
        return time.fromisoformat(":".join(part.zfill(2) for part in value.strip().split(":")))
    raise ValueError('give a 24-hour clock time, such as "07:00"')


ClockTime = Annotated[time, BeforeValidator(_clock_time)]
Kilowatts = Annotated[float, Field(ge=0.1, le=1000)]
KilowattHours = Annotated[float, Field(ge=0, le=10_000)]


class BrokerSettings(Section):
    url: str = "mqtt://127.0.0.1:1883"
    prefix: str = DEFAULT_PREFIX
    username: str | None = None
    password_file: Path | None = None
    password_env: str | None = None
    ca_file: Path | None = None

    def resolve(self, folder: Path = Path()) -> Broker:
        """Loads the secrets and certificates that the settings point to."""
        try:
            return Broker.at(
                self.url,
                prefix=self.prefix,
                username=self.username,
                password=self._password(folder),
                ca_file=str(folder / self.ca_file) if self.ca_file else None,
            )
        except ValueError as error:
            raise InputError(f"broker: {error}.") from None

    def _password(self, folder: Path) -> str | None:
        if self.password_file and self.password_env:
            raise ValueError("give password_file or password_env, not both")
        if self.password_file:
            return read_text(folder / self.password_file, MIB).rstrip("\n")
        if self.password_env and self.password_env not in os.environ:
            raise ValueError(f"set the environment variable {self.password_env} to the password")
        return os.environ[self.password_env] if self.password_env else None


class SimulatedChargerSettings(Section):
    type: Literal["simulated"]
    arrives: ClockTime = time(18)
    leaves: ClockTime | None = None
    arrival_kwh: KilowattHours = 0


class CarSettings(Section):
    name: Name = "car"
    battery_kwh: KilowattHours = Field(gt=0)
    power_kw: Kilowatts
    discharge_kw: float = Field(default=0, ge=0, le=1000)
    floor_kwh: KilowattHours = 0
    departure: ClockTime
    margin_minutes: float = Field(default=10, ge=0, le=720)
    rule: Literal["slope"] = "slope"
    charger: SimulatedChargerSettings

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        if max(self.floor_kwh, self.charger.arrival_kwh) > self.battery_kwh:
            raise ValueError("floor_kwh and arrival_kwh must not exceed battery_kwh")
        return self


class Settings(Section):
    household: Name
    timezone: ZoneInfo | None = None
    clock: Literal["wall", "simulator"] = "wall"
    database: Path = Path("emc.sqlite")
    seed: int | None = None
    broker: BrokerSettings = BrokerSettings()
    cars: tuple[CarSettings, ...] = Field(min_length=1, max_length=16)

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if len({car.name for car in self.cars}) < len(self.cars):
            raise ValueError("give each car its own name")
        return self


def read_settings(path: Path) -> Settings:
    return read_toml(path, Settings)
