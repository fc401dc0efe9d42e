"""What an aggregator keeps across a restart, so that it counts no report twice."""

import secrets
from collections import defaultdict
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, Field, ValidationError

from controller.common.errors import InputError
from controller.common.files.atomic import write_whole
from controller.common.files.text import read_text
from gridsim.live.participants import Participants
from gridsim.live.spans import Spans
from gridsim.live.sums import Zone
from gridsim.live.totals import Taken
from protocol.messages import Name, Time
from protocol.totals import Counted, Total

MAX_BYTES = 2**28


class _Homes(BaseModel):
    """Households of which the same is known."""

    are_members: bool
    zone: Name | None
    spans: tuple[tuple[Time, Time], ...]
    names: list[str]


class _Heard(BaseModel):
    """What `Participants` knows, the open slot's reports apart: their homes send them again."""

    simulation: Name | None = None
    settled_until: Time | None = None
    homes: list[_Homes] = []
    aggregators: dict[str, Taken] = {}


class RunningCount(BaseModel):
    """The reports that an aggregator has passed on, and those that it holds for a later total."""

    series: Name = Field(default_factory=lambda: secrets.token_hex(6))
    last_total: Total | None = None
    held: Counted = Counted()
    held_homes: set[str] = set()
    """Whose they are, up to the number that lets them go."""


class AggregatorState(BaseModel):
    """The file that `gridsim aggregate` keeps."""

    version: Literal[1] = 1
    name: Name
    parent: Name | None
    former_parents: set[Name | None] = set()
    count: RunningCount = Field(default_factory=RunningCount)
    heard: _Heard = _Heard()

    def move_to(self, parent: str | None) -> None:
        """A new parent gets a new count, since the old one has taken this one in."""
        if parent != self.parent:
            self.former_parents = (self.former_parents | {self.parent}) - {parent}
            self.parent = parent
            self.count = RunningCount(held=self.count.held, held_homes=self.count.held_homes)


def read_state(path: Path, name: str, parent: str | None, into: Participants) -> AggregatorState:
    """The state in a file, or a new one if there is no file. It tells `into` what was heard."""
    if not path.exists():
        return AggregatorState(name=name, parent=parent)
    cure = "Name another file with --state"
    try:
        state = AggregatorState.model_validate_json(read_text(path, MAX_BYTES))
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"])) or "the file"
        detail = f"it is not an aggregator's state of version 1 ({place}: {fault['msg']})"
        raise InputError(f"{path}: {detail}. {cure}.") from None
    if state.name != name:
        raise InputError(f"{path}: it belongs to the aggregator {state.name}. {cure}.")
    heard, state.heard = state.heard, _Heard()
    into.simulation, into.settled_until = heard.simulation, heard.settled_until
    into.totals.taken = heard.aggregators
    for group in heard.homes:
        into.counted |= dict.fromkeys(group.names, group.spans)
        into.members |= dict.fromkeys(group.names if group.are_members else (), group.zone)
    state.move_to(parent)
    return state


def write_state(path: Path, state: AggregatorState, participants: Participants) -> None:
    """Replaces the file in one step. Raises InputError."""
    members, counted = participants.members, participants.counted
    groups: defaultdict[tuple[bool, Zone, Spans], list[str]] = defaultdict(list)
    for name in members.keys() | counted.keys():
        groups[name in members, members.get(name), counted.get(name, ())].append(name)
    heard = _Heard(
        simulation=participants.simulation,
        settled_until=participants.settled_until,
        homes=[
            _Homes(are_members=are_members, zone=zone, spans=spans, names=names)
            for (are_members, zone, spans), names in groups.items()
        ],
        aggregators=participants.totals.taken,
    )
    text = state.model_copy(update={"heard": heard}).model_dump_json()
    try:
        write_whole(path, text.encode(), 0o600)
    except OSError as error:
        cure = "Name another file with --state"
        raise InputError(f"{path}: cannot write it ({error.strerror}). {cure}.") from None
