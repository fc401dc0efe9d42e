"""The settings file. docs/reference/controller.md describes each key."""

from controller.settings.cars import CarSettings
from controller.settings.connection import BrokerSettings
from controller.settings.house import HomeAssistantSettings, PageSettings
from controller.settings.root import Settings, read_settings
from controller.settings.tariff import TariffSettings

__all__ = [
    "BrokerSettings",
    "CarSettings",
    "HomeAssistantSettings",
    "PageSettings",
    "Settings",
    "TariffSettings",
    "read_settings",
]
