"""Goes through a trace in order, on one thread and with no real clock, so it always ends alike."""

import inspect
import logging
import os
import traceback
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any
from unittest.mock import patch

from controller.common.errors import InputError
from controller.common.trace import activated
from controller.common.trace.calls import Call, plain, unfolded, with_changes
from controller.common.trace.recorder import Trace
from controller.devices.meters.p1 import P1Meter
from controller.devices.traced.recording import parts_of
from gridsim.replay.charge_points import ChargePoints
from gridsim.replay.differences import Difference, first_change
from gridsim.replay.drivers import (
    SECRET_VARIABLE,
    Builder,
    arguments_of,
    has_stand_ins,
    tables_of,
)
from gridsim.replay.entries import Entry, Json, read_runs
from gridsim.replay.mqtt import Broker
from gridsim.replay.polled import PolledDevices
from protocol.network import Network


@dataclass
class Outcome:
    """What a replay has compared, and the first difference if there is one."""

    difference: str | None = None
    devices: list[str] = field(default_factory=list)
    messages: int = 0
    """Those from the controller."""
    calls: int = 0
    left_out: list[str] = field(default_factory=list)


def replay_file(path: Path) -> Outcome:
    """Replays each run in a file. Raises InputError if it is bad or has nothing to compare."""
    runs = read_runs(path)
    try:
        return replay(runs)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def replay(runs: list[list[Entry]]) -> Outcome:
    """As `replay_file`, for entries that have been read."""
    outcome, heard = Outcome(), 0
    for run in runs:
        entries = _playable(run, outcome.left_out)
        heard += sum(entry.direction == "in" for entry in entries)
        try:
            _Player(entries, outcome).play()
        except Difference as difference:
            outcome.difference = str(difference)
            return outcome
    if not (heard and outcome.calls):
        why = "".join(f" Left out: {part}." for part in outcome.left_out)
        raise InputError(f"no device says anything that can be replayed.{why} Record it again.")
    return outcome


def _playable(run: list[Entry], left_out: list[str]) -> list[Entry]:
    """The entries of the devices that have stand-ins, up to the first that was cut."""
    devices = {"", "server"}
    for entry in run:
        if entry.event == "built" and has_stand_ins(entry):
            devices |= {
                entry.peer,
                *(f"{entry.peer}:{car.get('name', 'car')}" for car in entry.cars),
            }
        elif entry.event == "built":
            left_out.append(f"{entry.peer}, which is on a pin")
    entries = []
    for entry in run:
        if entry.protocol != "ocpp" and entry.device not in devices:
            continue
        if entry.cut or entry.event == "cut":
            left_out.append(f"all from {entry.place} on, since {entry.cut or entry.why}")
            break
        entries.append(entry)
    return entries


class _Listener(Trace):
    """Takes the place of the recorder, to hear what today's drivers say."""

    def __init__(self, hear: Callable[[str, str, Json, Json], None]) -> None:
        self._hear = hear
        super().__init__()

    def add(self, protocol: str, peer: str, safe: Json, content: Mapping[str, object]) -> None:
        self._hear(protocol, peer, safe, dict(content))


class _Crashes(logging.Handler):
    """Keeps the exceptions that the controller logs and carries on after."""

    error: BaseException | None = None

    def emit(self, record: logging.LogRecord) -> None:
        if record.exc_info and record.levelno >= logging.ERROR:
            self.error = self.error or record.exc_info[1]


class _Player:
    """Replays one run."""

    def __init__(self, entries: list[Entry], outcome: Outcome) -> None:
        self._entries, self._outcome = entries, outcome
        self._entry = entries[0]
        self._unbuilt = [entry for entry in entries if entry.event == "built"]
        self._drivers: dict[str, Any] = {}
        self._results: dict[Call, object] = {}
        self._stopping: list[Network] = []
        self._has_stopped = False
        self._trace = _Listener(self._hear)
        self._crashes = _Crashes()
        self._networks: dict[int, Network] = defaultdict(Network)
        self._builder = Builder(self._networks)
        self._broker = Broker(self._trace)
        self._polled = PolledDevices()
        self._points = ChargePoints()

    def play(self) -> None:
        """Raises Difference at the first."""
        with self._stand_ins():
            for entry in self._entries:
                self._entry = entry
                with self._watching_for_crashes():
                    self._take(entry)
            with self._watching_for_crashes():
                self._finish()

    @contextmanager
    def _stand_ins(self) -> Iterator[None]:
        tables = [table for entry in self._unbuilt for table in tables_of(entry)]
        types = {getattr(table, "charger", table).type for table in tables}
        with ExitStack() as stack:
            patches: list[AbstractContextManager[object]] = [
                patch.dict(os.environ, {SECRET_VARIABLE: "replay"}),
                patch.object(P1Meter, "_work", lambda _: None),
                *self._broker.patches(),
                *self._polled.patches(modbus="sunspec" in types),
                *(self._points.patches() if "ocpp" in types else ()),
                activated(self._trace),
            ]
            for one in patches:
                stack.enter_context(one)
            logging.root.addHandler(self._crashes)
            stack.callback(logging.root.removeHandler, self._crashes)
            stack.callback(self._close_networks)
            stack.callback(self._points.close)
            stack.callback(self._count)
            yield

    @contextmanager
    def _watching_for_crashes(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            self._crashes.error = error
        except Difference:
            if not self._crashes.error:  # which would be its cause
                raise
        if crash := self._crashes.error:
            *_, frame = traceback.extract_tb(crash.__traceback__)
            where = f"{Path(frame.filename).name}, line {frame.lineno}"
            raise Difference(self._entry, f"the controller crashes with {crash!r} in {where}")

    def _hear(self, protocol: str, peer: str, kind: Json, content: Json) -> None:
        if protocol == "mqtt":
            self._broker.hear(self._entry, peer, kind, content)
        elif protocol == "ocpp" and kind.get("direction") != "out":
            self._points.notice()

    def _take(self, entry: Entry) -> None:
        if entry.event == "handed over" and self._unbuilt:  # in the midst of being built
            with self._points.handing_over():
                self._build()
        elif entry.protocol == "ocpp":
            self._points.play(entry)
        elif entry.protocol == "mqtt":
            self._broker.play(entry, is_stopping=bool(self._stopping))
        elif entry.protocol in ("modbus", "http") or entry.event == "polled":
            self._polled.play(entry)
        elif entry.protocol == "p1" and isinstance(self._drivers.get(entry.device), P1Meter):
            self._drivers[entry.device]._newest = entry.values
        elif entry.event == "stopping":
            self._stopping.append(self._networks[entry.network])
        elif entry.protocol == "driver":
            self._stop_if_due()
            self._points.settle(entry)
            self._drive(entry)

    def _drive(self, entry: Entry) -> None:
        if entry.event == "built":
            if entry.peer not in self._drivers:
                self._build()
            self._compare_messages()
        elif entry.call:
            call = (entry.peer, entry.call)
            if not entry.raised:
                self._results[call] = with_changes(self._results.get(call), entry.result)
            self._call(entry, call, entry.at)
        for call, now in unfolded(entry.at, entry.calls, entry.steps):
            if call[0] in self._drivers:
                self._call(entry, call, now)

    def _build(self) -> None:
        entry = self._unbuilt.pop(0)
        with self._trace.working(entry.peer):
            self._drivers |= parts_of(self._trace, entry.peer, self._builder.build(entry))
        self._outcome.devices.append(entry.peer)

    def _call(self, entry: Entry, call: Call, now: datetime) -> None:
        device, name = call
        try:
            method = getattr(self._drivers[device], name)
            signature = inspect.signature(method)
            clock = {"now": now} if "now" in signature.parameters else {}
            arguments = clock | arguments_of(entry)
            signature.bind(**arguments)
        except (KeyError, AttributeError, TypeError):
            raise InputError(
                f"{entry.place}: {device} takes no such call. Record it again."
            ) from None
        result = None
        try:
            with self._trace.working(device):
                result = plain(method(**arguments))
        except InputError as error:
            if not entry.raised:
                raise Difference(entry, f"{name} is now refused: {error}") from None
        self._outcome.calls += 1
        self._compare_messages()
        before = self._results.get(call)
        if not entry.raised and (change := _change_in(name, before, result)):
            raise Difference(entry.model_copy(update={"peer": device, "at": now}), change)

    def _compare_messages(self) -> None:
        self._broker.deliver_awaited()
        self._broker.conversations.compare(is_settled=not self._has_stopped)
        self._polled.check()

    def _stop_if_due(self) -> None:
        """Closes the connections as the network did. The trace does not say in which order."""
        while self._stopping:
            self._has_stopped = True
            for member in list(self._stopping.pop()._members):
                member.close()

    def _close_networks(self) -> None:
        for network in self._networks.values():
            with network:
                network._members.clear()  # their last words are in no trace

    def _finish(self) -> None:
        """A trace that breaks off may do so in the middle of a call."""
        is_whole = self._entry.event == "ended"
        if is_whole:
            self._stop_if_due()
            self._polled.finish()
        self._broker.conversations.compare(is_settled=is_whole)
        self._points.finish()

    def _count(self) -> None:
        conversations = (self._broker.conversations, self._points.conversations)
        self._outcome.messages += self._polled.compared + sum(one.compared for one in conversations)


def _change_in(method: str, before: object, now: object) -> str | None:
    """How a result differs. A field that was added since is no difference."""
    if isinstance(before, dict) and isinstance(now, dict):
        now = {key: now.get(key) for key in before}
    return first_change(_gist(method, before), _gist(method, now), method)


def _gist(key: str, value: object) -> object:
    """A value without its wording, which names what the trace hides and may be improved."""
    if isinstance(value, dict):
        return {name: _gist(name, item) for name, item in value.items()}
    if key in ("fault", "car_id", "found", "warnings"):
        return "given" if value else None
    if isinstance(value, str):
        with suppress(ValueError):  # a time, however it is spelt
            return datetime.fromisoformat(value).isoformat()
    return value
