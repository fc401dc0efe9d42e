"""The settings file as a whole."""

from pathlib import Path
from typing import Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, PrivateAttr, model_validator

from controller.files.toml import Section, read_toml
from controller.prices.source import SourceSettings
from controller.settings.broker import BrokerSettings
from controller.settings.cars import CarSettings
from controller.settings.house import HomeAssistantSettings, PageSettings
from controller.settings.tariff import TariffSettings
from protocol.messages import Name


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
    page: PageSettings | None = None
    home_assistant: HomeAssistantSettings | None = None
    _folder: Path = PrivateAttr(default=Path())

    @property
    def folder(self) -> Path:
        """What the paths in the settings are relative to."""
        return self._folder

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
    settings = read_toml(path, Settings)
    settings._folder = path.parent
    return settings
