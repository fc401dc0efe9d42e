"""The options that say how to read a price file."""

import functools
from collections.abc import Callable
from typing import Any

import click

from controller.common.console import flag
from controller.common.errors import InputError
from controller.common.files.toml import validate
from controller.settings.reading import ReadOptions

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
        add_option = click.option(flag(name), metavar=metavar, help=text)
        add_option(gather)
    return gather
