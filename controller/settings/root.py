"""The settings file as a whole."""

from pathlib import Path
from typing import Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, PrivateAttr, field_validator, model_validator

from controller.common.files.toml import Section, read_toml
from controller.common.names import HouseholdName
from controller.settings.cars import CarSettings
from controller.settings.connection import BrokerSettings
from controller.settings.house import HomeAssistantSettings, PageSettings
from controller.settings.meters import MeterSettings
from controller.settings.sharing import by_charger, completed
from controller.settings.source import SourceSettings
from controller.settings.tariff import TariffSettings


class Settings(Section):
    """Everything that a controller is told about its home."""

    household: HouseholdName
    timezone: ZoneInfo | None = None
    clock: Literal["wall", "simulator"] = "wall"
    trust_clock: bool = False
    database: Path = Path("emc.sqlite")
    seed: int | None = None
    broker: BrokerSettings = BrokerSettings()
    device_broker: BrokerSettings | None = None
    source: SourceSettings | None = None
    tariff: TariffSettings = TariffSettings()
    cars: tuple[CarSettings, ...] = Field(default=(), max_length=16)
    meters: tuple[MeterSettings, ...] = Field(default=(), max_length=4)
    page: PageSettings | None = None
    home_assistant: HomeAssistantSettings | None = None
    _folder: Path = PrivateAttr(default=Path())

    @property
    def folder(self) -> Path:
        """What the paths in the settings are relative to."""
        return self._folder

    @property
    def cars_by_charger(self) -> list[list[CarSettings]]:
        """The cars of each charger. Several may share one."""
        return by_charger(self.cars)

    def fallback_kw(self, car: CarSettings) -> float:
        """What a car charges at with no controller: the safe current, but never nothing."""
        if not self.meters or car.least_kw is None:
            return car.full_kw
        amps = min(meter.safe_amps for meter in self.meters) // len(self.cars)
        safe_kw = max(amps * car.kw_per_amp, car.least_kw)
        return round(min(safe_kw, car.full_kw), 6)

    @field_validator("cars")
    @classmethod
    def _check_cars(cls, cars: tuple[CarSettings, ...]) -> tuple[CarSettings, ...]:
        if _repeats([car.name for car in cars]):
            raise ValueError("give each car its own name")
        return completed(cars)

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if _repeats([meter.name for meter in self.meters]):
            raise ValueError("give each meter its own name")
        return self

    @model_validator(mode="after")
    def _check_clock(self) -> Self:
        if self.source and self.clock == "simulator":
            raise ValueError('a [source] has real prices. Drop it, or clock = "simulator"')
        for car in self.cars:
            if self.clock == "simulator" and car.charger.real_power:
                raise ValueError(
                    f'the charger of {car.name} drives real power, so clock = "simulator" is '
                    "refused. If it is only a test rig, set its real_power = false"
                )
        return self


def read_settings(path: Path) -> Settings:
    """The checked settings in a file. Their paths are relative to its folder."""
    settings = read_toml(path, Settings)
    settings._folder = path.parent
    return settings


def _repeats(names: list[str]) -> bool:
    return len(set(names)) < len(names)
