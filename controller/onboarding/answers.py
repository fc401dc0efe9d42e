"""Answers come from the options, or else from a question."""

import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar
from zoneinfo import available_timezones

import click

from controller.common.console import flag
from controller.common.errors import InputError
from controller.common.files.clocks import clock_time
from controller.common.files.mistakes import nearest

T = TypeVar("T")


class Answers:
    """What the user says to `emc init`.

    Each method takes a `read` that turns text into a value. It raises ValueError or InputError,
    saying what to mend.
    """

    def __init__(self, options: Mapping[str, str | None], *, asking: bool) -> None:
        self._options = {name: text for name, text in options.items() if text is not None}
        self._used: set[str] = set()
        self._asking = asking

    def given(self, name: str, read: Callable[[str], T]) -> T | None:
        """The value of an option, or None if it was not given."""
        if name not in self._options:
            return None
        self._used.add(name)
        try:
            return read(self._options[name].strip())
        except (ValueError, InputError) as error:
            raise InputError(f"{flag(name)}: {_sentence(error)}") from None

    def ask(
        self, name: str, question: str, read: Callable[[str], T], default: str | None = None
    ) -> T:
        """The value of an option, or else the first good answer to the question."""
        given = self.given(name, read)
        if given is not None:
            return given
        while (text := self._prompt(question, default)) is not None:
            try:
                return read(text.strip())
            except (ValueError, InputError) as error:
                click.echo(f"  Not that: {_sentence(error)}")
        if default is None:
            raise InputError(f"give {flag(name)}. {question}.")
        return read(default)

    def secret(self, name: str, question: str) -> str:
        """Asks for something that must not show on the screen."""
        text = self._prompt(question, None, hidden=True)
        if text is None:
            raise InputError(f"give {flag(name)}, a file that holds it. {question}.")
        return text.strip()

    def check_all_used(self) -> None:
        """Refuses an option that no question needed."""
        if unused := self._options.keys() - self._used:
            name = min(unused)
            raise InputError(f"{flag(name)} does not go with the other answers. Leave it out.")

    def _prompt(self, question: str, default: str | None, *, hidden: bool = False) -> str | None:
        """What the user types, or None once there is nobody to ask."""
        if not self._asking:
            return None
        try:
            return str(click.prompt(question, default, hidden, show_default=bool(default)))
        except click.Abort as abort:
            if not isinstance(abort.__context__, EOFError):
                raise
        click.echo()
        self._asking = False
        return None


def _sentence(error: Exception) -> str:
    return str(error).rstrip(".") + "."


def number(least: float, most: float) -> Callable[[str], float]:
    """A reader of a number within these bounds, with either decimal mark."""

    def read(text: str) -> float:
        if re.fullmatch(r"[1-9]\d*,\d{3}", text):
            raise ValueError("write it with no comma, which could mean two things here")
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            value = math.nan
        if not least <= value <= most:
            raise ValueError(f"give a number from {least:g} to {most:g}")
        return value

    return read


def one_of(names: Sequence[str]) -> Callable[[str], str]:
    """A reader of one of these names, in any letter case."""

    def read(text: str) -> str:
        if text.lower() in names:
            return text.lower()
        meant = nearest(text, names)
        hint = f". Did you mean {meant}" if meant else ""
        raise ValueError(f"give one of {', '.join(names)}{hint}")

    return read


def zone_name(text: str) -> str:
    """Reads a time zone, such as "america/new york"."""
    zones = {zone.lower(): zone for zone in available_timezones()}
    spelling = text.lower().replace(" ", "_")
    if spelling in zones:
        return zones[spelling]
    cities = {_city(name): zone for name, zone in sorted(zones.items())}
    meant = nearest(_city(text), cities)
    example = cities[meant] if meant else "Europe/Berlin"
    raise ValueError(f"give a time zone, such as {example}")


def _city(zone: str) -> str:
    return zone.rpartition("/")[2]


def machine_zone() -> str | None:
    """The name of this machine's time zone, if it can be told."""
    zone_file = Path("/etc/localtime").resolve()
    _, _, linked = str(zone_file).partition("zoneinfo/")
    name = os.environ.get("TZ", linked)
    return name if name in available_timezones() else None


def time_of_day(text: str) -> str:
    """Reads a clock time, and gives it as HH:MM."""
    return f"{clock_time(text):%H:%M}"


def existing_file(text: str) -> Path:
    """Reads the path of a file that exists, and makes it absolute."""
    path = Path(text).expanduser().absolute()
    if not os.path.isfile(path):  # noqa: PTH113
        # Not quoted, in case a secret was given in place of its file.
        raise ValueError("name a file that exists")
    return path
