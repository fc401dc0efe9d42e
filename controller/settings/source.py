"""Where a feed's prices come from. docs/reference/prices.md describes each key."""

import os
import re
from contextlib import suppress
from datetime import datetime, time
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from controller.common.errors import InputError
from controller.common.files.clocks import ClockTime, Weekdays
from controller.common.files.text import MIB, read_text
from controller.common.files.toml import Section
from controller.settings.reading import LiveOptions, ReadOptions

PresetName = Literal["awattar", "caiso", "entsoe", "nordpool", "octopus", "pjm", "smard", "tibber"]

_VISIBLE_ASCII = re.compile(r"[!-~]+")
_LOOPBACK = re.compile(r"localhost|127(\.\d+){3}|::1")


class Period(Section):
    """One price of a time-of-use tariff, and when it holds.

    It runs from `start` until `end` comes round again. With neither, it is the whole day.
    """

    start: ClockTime = time(0)
    end: ClockTime = time(0)
    days: Weekdays = frozenset(range(7))
    months: frozenset[Annotated[int, Field(ge=1, le=12)]] = frozenset(range(1, 13))
    price_per_kwh: float = Field(ge=-1e6, le=1e6)

    @field_validator("start", "end")
    @classmethod
    def _check_edge(cls, edge: time) -> time:
        if edge.minute % 5 or edge.second:
            raise ValueError("give a time on a multiple of five minutes")
        return edge


class SourceSettings(ReadOptions):
    """The `[source]` table: a preset, an address, a file or a time-of-use tariff."""

    preset: PresetName | None = None
    url: str | None = Field(default=None, repr=False)
    file: Path | None = None
    time_of_use: tuple[Period, ...] = Field(default=(), max_length=100)
    token_file: Path | None = None
    token_env: str | None = None
    cache_file: Path | None = None
    poll_minutes: float = Field(default=30, ge=0.01, le=1440)
    timeout_seconds: float = Field(default=30, gt=0, le=600)
    charge_hours: float = Field(default=4, gt=0, le=24)
    ready_by: ClockTime = time(7)

    @property
    def name(self) -> str:
        """What to call the source in a log. Of an address only the host: the rest may be secret."""
        host = urlsplit(self.url).netloc if self.url else None
        return str(self.preset or host or self.file or "the time-of-use table")

    def reading(self, now: datetime) -> LiveOptions:
        """How to read this source's prices at `now`."""
        options = {key: getattr(self, key) for key in ReadOptions.model_fields}
        return LiveOptions(now=now, **options)

    def token(self, folder: Path) -> str | None:
        """The provider's token, from the file or variable that the settings name."""
        token = ""
        if self.token_file:
            setting, holder = "token_file", "a readable file"
            with suppress(InputError):
                token = read_text(folder / self.token_file, MIB).strip()
        elif self.token_env:
            setting, holder = "token_env", "an environment variable"
            token = os.environ.get(self.token_env, "").strip()
        else:
            return None
        if not _VISIBLE_ASCII.fullmatch(token):
            # The setting's value is not quoted, in case the token itself was put there.
            cure = f"Name {holder} that holds the token alone"
            raise InputError(f"{self.name}: {setting} leads to no token. {cure}.")
        return token

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str | None) -> str | None:
        if url is None:
            return None
        try:
            parts = urlsplit(url)
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if not valid or not _VISIBLE_ASCII.fullmatch(url):
            raise ValueError("give an address that begins with https://, without spaces or accents")
        if "@" in parts.netloc:
            raise ValueError("leave the password out of the address; use token_file or token_env")
        return url

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        kinds = (self.preset or self.url, self.file, self.time_of_use)
        if sum(1 for kind in kinds if kind) != 1:
            raise ValueError("give one of preset, url, file and time_of_use")
        if self.token_file and self.token_env:
            raise ValueError("give token_file or token_env, not both")
        if (self.token_file or self.token_env) and self.url:
            parts = urlsplit(self.url)
            if parts.scheme == "http" and not _LOOPBACK.fullmatch(parts.hostname or ""):
                raise ValueError("a token must not cross a network in the clear: use https://")
        return self
