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
    def __init__(self, options: Mapping[str, str | None], *, asking: bool) -> None:
        self._options = {name: text for name, text in options.items() if text is not None}
        self._used: set[str] = set()
        self._asking = asking

    def given(self, name: str, read: Callable[[str], T]) -> T | None:
        """`read` raises ValueError or InputError, saying what to mend."""
        if name not in self._options:
            return None
        self._used.add(name)
        try:
            return read(self._options[name].strip())
        except (ValueError, InputError) as error:
            raise InputError(f"{flag(name)}: {str(error).rstrip('.')}.") from None

    def ask(
        self, name: str, question: str, read: Callable[[str], T], default: str | None = None
    ) -> T:
        if (given := self.given(name, read)) is not None:
            return given
        while (text := self._prompt(question, default)) is not None:
            try:
                return read(text.strip())
            except (ValueError, InputError) as error:
                click.echo(f"  Not that: {str(error).rstrip('.')}.")
        if default is None:
            raise InputError(f"give {flag(name)}. {question}.")
        return read(default)

    def secret(self, name: str, question: str) -> str:
        if (text := self._prompt(question, None, hidden=True)) is None:
            raise InputError(f"give {flag(name)}, a file that holds it. {question}.")
        return text.strip()

    def check_all_used(self) -> None:
        for name in sorted(self._options.keys() - self._used):
            raise InputError(f"{flag(name)} does not go with the other answers. Leave it out.")

    def _prompt(self, question: str, default: str | None, *, hidden: bool = False) -> str | None:
        """None once there is nobody to ask."""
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


def number(least: float, most: float) -> Callable[[str], float]:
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
    def read(text: str) -> str:
        if text.lower() not in names:
            hint = f". Did you mean {name}" if (name := nearest(text, names)) else ""
            raise ValueError(f"give one of {', '.join(names)}{hint}")
        return text.lower()

    return read


def zone_name(text: str) -> str:
    zones = {zone.lower(): zone for zone in available_timezones()}
    if zone := zones.get(text.lower().replace(" ", "_")):
        return zone
    cities = {name.rpartition("/")[2]: zone for name, zone in sorted(zones.items())}
    example = cities.get(nearest(text.rpartition("/")[2], cities) or "", "Europe/Berlin")
    raise ValueError(f"give a time zone, such as {example}")


def machine_zone() -> str | None:
    link = str(Path("/etc/localtime").resolve()).partition("zoneinfo/")[2]
    name = os.environ.get("TZ", link)
    return name if name in available_timezones() else None


def time_of_day(text: str) -> str:
    return f"{clock_time(text):%H:%M}"


def existing_file(text: str) -> Path:
    # Not quoted, in case a secret was given in place of its file.
    if not os.path.isfile(path := Path(text).expanduser().absolute()):  # noqa: PTH113
        raise ValueError("name a file that exists")
    return path
