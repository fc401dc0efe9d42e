"""The settings file. docs/controller.md describes each key."""

import os
from datetime import date, time
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, model_validator

from controller.clock import Timetable
from controller.core.model import Rule
from controller.core.tariff import NetworkCharge, Tariff
from controller.errors import InputError
from controller.files.clocks import ClockTime, Weekdays, clock_time, weekdays
from controller.files.text import MIB, read_text
from controller.files.toml import Section, read_toml
from controller.prices.source import SourceSettings
from protocol.broker import Broker
from protocol.messages import Name
from protocol.topics import DEFAULT_PREFIX


def _changed_time(value: object) -> time | None:
    return None if value == "none" else clock_time(value)


def weekly_times(value: object) -> dict[int, time]:
    """Reads one time for every day, or a table of days and times."""
    if not isinstance(value, dict):
        return dict.fromkeys(range(7), clock_time(value))
    times = [(day, clock_time(at)) for days, at in value.items() for day in weekdays(days)]
    if not times or len(dict(times)) < len(times):
        raise ValueError("name at least one day, and no day twice")
    return dict(times)


ChangedTime = Annotated[time | None, BeforeValidator(_changed_time)]
Kilowatts = Annotated[float, Field(ge=0.1, le=1000)]
KilowattHours = Annotated[float, Field(ge=0, le=10_000)]
PerKilowattHour = Annotated[float, Field(ge=-1e6, le=1e6)]
Efficiency = Annotated[float, Field(ge=0.5, le=1)]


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
    max_kw: Kilowatts | None = None
    min_kw: Kilowatts | None = None
    arrives: ClockTime = time(18)
    leaves: ClockTime | None = None
    arrival_kwh: KilowattHours = 0
    reports_level: bool = True


class CarSettings(Section):
    name: Name = "car"
    battery_kwh: KilowattHours | None = Field(default=None, gt=0)
    target_kwh: KilowattHours | None = None
    floor_kwh: KilowattHours = 0
    energy_kwh: KilowattHours | None = None
    power_kw: Kilowatts
    discharge_kw: float = Field(default=0, ge=0, le=1000)
    charge_efficiency: Efficiency = 1
    discharge_efficiency: Efficiency = 1
    wear_per_kwh: PerKilowattHour = Field(default=0, ge=0)
    uninterrupted: bool = False
    price_limit_per_kwh: PerKilowattHour | None = None
    departure: Annotated[dict[int, ClockTime], BeforeValidator(weekly_times)]
    departure_changes: dict[date, ChangedTime] = Field(default_factory=dict)
    margin_minutes: float = Field(default=10, ge=0, le=720)
    rule: Rule = "planner"
    trust_forecasts: bool = False
    charger: SimulatedChargerSettings

    @cached_property
    def departures(self) -> Timetable:
        return Timetable(self.departure, self.departure_changes)

    @property
    def capacity_kwh(self) -> float:
        """A battery of unknown size holds at least what is delivered to it."""
        delivered_kwh = (self.energy_kwh or 0) * self.charge_efficiency
        return self.battery_kwh or self.charger.arrival_kwh + delivered_kwh

    @property
    def wanted_kwh(self) -> float:
        return self.capacity_kwh if self.target_kwh is None else self.target_kwh

    def within_charger(self, power_kw: float) -> float:
        return min(power_kw, self.charger.max_kw or power_kw)

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        if self.battery_kwh is None:
            if self.energy_kwh is None:
                raise ValueError("give battery_kwh, or energy_kwh if the level cannot be read")
            if self.uses_level:
                keys = "target_kwh, floor_kwh, discharge_kw and price_limit_per_kwh"
                raise ValueError(f"{keys} need battery_kwh. Add it")
        elif max(self.wanted_kwh, self.floor_kwh, self.charger.arrival_kwh) > self.battery_kwh:
            raise ValueError("target_kwh, floor_kwh and arrival_kwh must not exceed battery_kwh")
        if self.floor_kwh > self.wanted_kwh:
            raise ValueError("floor_kwh must not exceed target_kwh")
        return self

    @model_validator(mode="after")
    def _check_charging(self) -> Self:
        if (self.charger.min_kw or 0) > self.within_charger(self.power_kw):
            raise ValueError("charger.min_kw must not exceed power_kw or charger.max_kw")
        if self.uninterrupted and (self.discharge_kw or self._has_limit):
            raise ValueError("uninterrupted rules out discharge_kw and price_limit_per_kwh")
        return self

    @property
    def uses_level(self) -> bool:
        return bool(self.target_kwh or self.floor_kwh or self.discharge_kw or self._has_limit)

    @property
    def _has_limit(self) -> bool:
        return self.price_limit_per_kwh is not None


class NetworkChargeSettings(Section):
    start: ClockTime
    end: ClockTime
    per_kwh: PerKilowattHour
    days: Weekdays = frozenset(range(7))


class TariffSettings(Section):
    fee_per_kwh: PerKilowattHour = 0
    network_charges: tuple[NetworkChargeSettings, ...] = Field(default=(), max_length=48)
    vat: float = Field(default=0, ge=0, le=1)
    export_per_kwh: PerKilowattHour | None = None
    export_fee_per_kwh: PerKilowattHour = 0

    def resolve(self) -> Tariff:
        charges = tuple(
            NetworkCharge(start=one.start, end=one.end, per_kwh=one.per_kwh, weekdays=one.days)
            for one in self.network_charges
        )
        return Tariff(**self.model_dump(exclude={"network_charges"}), network_charges=charges)


class Settings(Section):
    household: Name
    timezone: ZoneInfo | None = None
    clock: Literal["wall", "simulator"] = "wall"
    database: Path = Path("emc.sqlite")
    seed: int | None = None
    broker: BrokerSettings = BrokerSettings()
    source: SourceSettings | None = None
    tariff: TariffSettings = TariffSettings()
    cars: tuple[CarSettings, ...] = Field(min_length=1, max_length=16)

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if len({car.name for car in self.cars}) < len(self.cars):
            raise ValueError("give each car its own name")
        return self

    @model_validator(mode="after")
    def _check_clock(self) -> Self:
        if self.source and self.clock == "simulator":
            raise ValueError('a [source] has real prices. Drop it, or clock = "simulator"')
        return self


def read_settings(path: Path) -> Settings:
    return read_toml(path, Settings)
