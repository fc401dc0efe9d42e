"""Reads the entries of a trace, from a file of its own or from a report."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import AwareDatetime, BaseModel, Field, ValidationError, model_validator

from controller.common.errors import InputError
from controller.common.files.text import MIB, read_text
from controller.common.trace.file import LARGEST_BYTES
from controller.common.trace.recorder import FORMAT, VERSION
from controller.devices.traced import Kind
from controller.devices.traced.recording import METHODS

Json = dict[str, Any]
_Placed = tuple[str, object]

_CURE = "Give a file from emc run --trace, or a report that holds a trace"


class Entry(BaseModel, allow_inf_nan=False):
    """One line of a trace. Which fields it has depends on its protocol."""

    place: str
    """Where it is in its file."""
    at: AwareDatetime
    elapsed: float = Field(ge=0, le=1e7)
    """Seconds. From 200 days on, a float is too coarse for an event loop's timers."""
    protocol: Literal["trace", "driver", "ocpp", "modbus", "mqtt", "http", "p1"]
    peer: str
    direction: Literal["in", "out"] | None = None
    event: str | None = None
    cut: str | None = None
    why: str = ""
    # How a driver was built.
    kind: Kind | None = None
    cars: list[Json] = []
    fallbacks_kw: list[int | float] = []
    table: Json = {}
    rated_kw: float = 0
    passive: bool = False
    network: int = 0
    workshop: int = 0
    timezone: str | None = None
    utc_offset_seconds: int = Field(default=0, gt=-86_400, lt=86_400)
    home_assistant_poll_seconds: float = 5
    stored: list[tuple[str, Json | None]] = []
    # Calls to drivers.
    call: str | None = None
    arguments: Json = {}
    result: Any = None
    raised: str | None = None
    calls: list[tuple[str, str]] = []
    steps: str = Field(default="", pattern=r"^([+-]\d{1,16} ?|\d{1,4} ?)*$")
    # Messages.
    frame: list[Any] | str = ""
    version: Literal["1.6", "2.0.1", "2.1", 1] = "1.6"
    """Of OCPP, or of the trace where that begins."""
    charger_id: str = ""
    port: int = 0
    topic: str | None = None
    payload: str = ""
    retain: bool = False
    awaited: bool = False
    aside: bool = False
    unit: int | None = None
    address: int | None = None
    read: int | None = None
    write: list[int] | None = None
    registers: list[int] = []
    refused: int | None = None
    path: str | None = None
    body: Any = None
    status: int = 0
    values: dict[str, float] = {}

    @property
    def device(self) -> str:
        """The device that it is of, where its peer names one."""
        return self.peer.rpartition("#")[0] or self.peer

    @model_validator(mode="after")
    def _check_calls(self) -> Self:
        methods = {self.call, *(method for _, method in self.calls)}
        if unknown := methods - {None, *METHODS}:
            raise ValueError(f"no driver has the call {unknown.pop()!r}")
        is_ours = self.protocol == "ocpp" and (self.direction == "out" or self.aside)
        if is_ours and not self.cut and (isinstance(self.frame, str) or len(self.frame) < 3):
            raise ValueError("the controller sends no such frame")
        if any(int(step) >= len(self.calls) for step in self.steps.split() if step.isdecimal()):
            raise ValueError("a step names no call")
        return self


def read_runs(path: Path) -> list[list[Entry]]:
    """The entries of each run of the controller that a file holds. Raises InputError."""
    text = read_text(path, 2 * LARGEST_BYTES + MIB)
    try:
        report = _parsed(text)
        if isinstance(report, list) and not any(_in_report(report)):  # the entries alone
            report = {"trace": report}
        return runs_of(_lines(text) if report is None else _in_report(report))
    except RecursionError:
        raise InputError(f"{path}: it is nested too deeply. {_CURE}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def runs_of(placed: Iterable[_Placed]) -> list[list[Entry]]:
    """Checks entries, each given after its place, and parts them where a run begins."""
    runs: list[list[Entry]] = []
    for place, fields in placed:
        if not isinstance(fields, dict):
            raise InputError(f"{place} is no entry of a trace. {_CURE}.")
        if "format" in fields:
            _check_version(place, fields)
            if "protocol" not in fields:  # the heading, which is for people
                continue
            runs.append([])
        if not runs:
            raise InputError(f"{place}: a trace does not begin here. {_CURE}, whole.")
        try:
            runs[-1].append(Entry.model_validate(fields | {"place": place}))
        except ValidationError as error:
            first = error.errors()[0]
            where = ", ".join([place, *map(str, first["loc"][:1])])
            raise InputError(f"{where}: damaged ({first['msg']}). Record it again.") from None
    if not runs:
        raise InputError(f"it holds no trace. {_CURE}.")
    return runs


def _check_version(place: str, fields: Json) -> None:
    version = fields.get("version")
    if fields["format"] != FORMAT:
        raise InputError(f"it holds no trace. {_CURE}.")
    if type(version) is int and version > VERSION:
        raise InputError(f"a trace of version {version}, from a newer valleyfill. Upgrade first.")
    if type(version) is not int or version != VERSION:
        raise InputError(f"{place}, version: damaged. Record it again.")


def _parsed(text: str) -> object:
    try:
        return json.loads(text)
    except ValueError:
        return None


def _in_report(value: object, place: str = "") -> Iterator[_Placed]:
    """The entries under each key `trace`. The rig's report has one for each scenario."""
    if isinstance(value, list):
        for index, item in enumerate(value):
            yield from _in_report(item, f"{place}[{index}]")
    elif isinstance(value, dict):
        for key, item in value.items():
            inner = f"{place}.{key}".removeprefix(".")
            if key == "trace" and isinstance(item, list):
                yield from ((f"{inner}[{index}]", one) for index, one in enumerate(item))
            else:
                yield from _in_report(item, inner)


def _lines(text: str) -> Iterator[_Placed]:
    """A run that was killed, or ran out of room, may end in half a line."""
    torn, has_begun = None, False
    for number, line in enumerate(text.split("\n"), start=1):
        if not line.strip():
            continue
        fields = _parsed(line)
        if fields is None and not has_begun:
            raise InputError(f"line {number} is neither a trace nor whole JSON. {_CURE}.")
        if torn and not (isinstance(fields, dict) and "format" in fields):
            raise InputError(f"line {torn}: damaged (it is not JSON). Record it again.")
        torn, has_begun = number if fields is None else None, True
        if not torn:
            yield f"line {number}", fields
