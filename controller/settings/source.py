"""Where a feed's prices come from. docs/reference/prices.md describes each key."""

from datetime import datetime, time
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from controller.common.files.clocks import ClockTime, Weekdays
from controller.common.files.toml import Section
from controller.settings.reading import LiveOptions, ReadOptions
from controller.settings.web import check_token, check_url, read_token

PresetName = Literal["awattar", "caiso", "entsoe", "nordpool", "octopus", "pjm", "smard", "tibber"]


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
        return read_token(self.name, self.token_file, self.token_env, folder)

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str | None) -> str | None:
        return None if url is None else check_url(url)

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        kinds = (self.preset or self.url, self.file, self.time_of_use)
        if sum(1 for kind in kinds if kind) != 1:
            raise ValueError("give one of preset, url, file and time_of_use")
        check_token(self.url, self.token_file, self.token_env)
        return self
