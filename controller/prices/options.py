"""What a user may have to say about a price file, as settings and as command-line options."""

import functools
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any, Literal
from zoneinfo import ZoneInfo

import click
from pydantic import Field, field_validator

from controller.common.errors import InputError
from controller.common.files.times import DateOrder
from controller.common.files.toml import Section, validate
from controller.prices.units import parse_unit


class ReadOptions(Section):
    area: str | None = None
    unit: str | None = None
    currency: str | None = None
    timezone: ZoneInfo | None = None
    date_order: DateOrder | None = None
    decimal_mark: Literal[".", ","] | None = None
    time_column: str | None = None
    end_column: str | None = None
    price_column: str | None = None
    slot_minutes: int | None = Field(default=None, ge=1, le=1440)
    sequence: int | None = Field(default=None, ge=1)

    @field_validator("unit")
    @classmethod
    def _check_unit(cls, unit: str | None) -> str | None:
        if unit is not None and not parse_unit(unit).kwh:
            raise ValueError("give a unit such as kWh, MWh, EUR/MWh or ct/kWh")
        return unit

    @field_validator("currency")
    @classmethod
    def _check_currency(cls, code: str | None) -> str | None:
        if code is not None and not (len(code) == 3 and code.isascii() and code.isalpha()):
            raise ValueError("give a three-letter code, such as EUR")
        return code and code.upper()

    def open_span(self, start: datetime) -> tuple[datetime, datetime]:
        """The part to read of a price that holds from `start` until further notice."""
        return start, start + timedelta(days=366)


class LiveOptions(ReadOptions):
    """For a feed, which wants the coming days however long ago a price began."""

    now: datetime

    def open_span(self, start: datetime) -> tuple[datetime, datetime]:
        today = self.now.replace(hour=0, minute=0, second=0, microsecond=0)
        return max(start, today), max(start, today) + timedelta(days=7)


_HELP = {
    "area": ("NAME", "The area, node or home, if there are several."),
    "unit": ("UNIT", "kWh, MWh, EUR/MWh, ct/kWh and so on, if the prices do not say."),
    "currency": ("CODE", "Such as EUR, if the prices do not say."),
    "timezone": ("ZONE", "Such as Europe/Berlin, for times that name no zone."),
    "date_order": ("dmy|mdy|ymd", "For dates such as 01/02/2026."),
    "decimal_mark": (".|,", "For numbers such as 1,234."),
    "time_column": ("NAME", "The column of start times."),
    "end_column": ("NAME", "The column of end times."),
    "price_column": ("NAME", "The column or field of prices."),
    "slot_minutes": ("N", "How long a price lasts, if its end is not given."),
    "sequence": ("N", "The ENTSO-E auction. Default: the main one."),
}


def flag(setting: str) -> str:
    return "--" + setting.replace("_", "-")


def price_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds an option for each field of `ReadOptions`, and passes them on as one: `reading`."""

    @functools.wraps(command)
    def gather(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in _HELP}
        try:
            reading = validate(ReadOptions, given, "")
        except InputError as error:
            setting, _, cause = str(error).partition(":")
            raise InputError(f"{flag(setting)}:{cause}") from None
        command(reading=reading, **arguments)

    for name, (metavar, text) in reversed(_HELP.items()):
        click.option(flag(name), metavar=metavar, help=text)(gather)
    return gather
