"""Turns messages into the entries of a trace: in one order, without secrets, and bounded."""

import json
import logging
import threading
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any, Protocol
from weakref import WeakKeyDictionary

from controller.common.files.text import MIB
from controller.common.trace.calls import Call, Routine, changes
from controller.common.trace.redaction import (
    Redactor,
    without_ocpp_secrets,
    without_sunspec_serial,
)
from protocol.link import Link, Packet

FORMAT, VERSION = "valleyfill-trace", 1
LONGEST_ENTRY = 65_536
LONGEST_ROUTINE = 600
NO_DEVICE = "controller"
"""The owner of a link that no driver has opened, such as the one to an operator."""

Entry = dict[str, Any]

log = logging.getLogger(__name__)


class Sink(Protocol):
    """Where the lines of a trace go."""

    most_bytes: int
    used_bytes: int

    def write(self, line: str) -> None:
        """Takes one line of JSON. It may raise OSError."""


class _Memory(list[str]):
    most_bytes = 16 * MIB
    used_bytes = 0

    def write(self, line: str) -> None:
        self.used_bytes += len(line)
        self.append(line)


class Trace:
    """What has been sent and received. Any thread may add to it, and adding never raises."""

    def __init__(self, sink: Sink | None = None) -> None:
        self.redactor = Redactor()
        self.device: str | None = None
        """The one whose driver is at work."""
        self.is_on = True
        self.peers: WeakKeyDictionary[Link, str] = WeakKeyDictionary()
        self._now: datetime | None = None
        self._memory = _Memory()
        self._sink: Sink = self._memory if sink is None else sink
        self._began = time.monotonic()
        self._lock = threading.RLock()
        self._builds: Counter[str] = Counter()
        self._connections: Counter[str] = Counter()
        self._numbered: list[object] = []
        self._results: dict[Call, object] = {}
        self._routine: Routine | None = None
        self._has_messages = self._has_frames = False
        self.add("trace", "", {"event": "began", "format": FORMAT, "version": VERSION}, {})

    def entries(self) -> list[Entry]:
        """All so far, as JSON. There are none if they went to a sink."""
        with self._lock:
            self._end_routine()
            return [json.loads(line) for line in self._memory]

    def add(self, protocol: str, peer: str, safe: Entry, content: Mapping[str, object]) -> None:
        """Adds an entry, of fields that are `safe` as they are and `content` that may not be."""
        with self._lock:
            if not self.is_on:
                return
            self._end_routine()
            self._has_messages = True
            self._has_frames |= protocol == "ocpp"
            entry = self._head(protocol, peer, self._now) | safe
            try:
                line = _line(entry | self._redacted(protocol, dict(content)))
            except (ValueError, TypeError, RecursionError):
                line = _line(entry | {"cut": "it is too long or too deeply nested"})
            self._write(line)

    def note_link(self, link: Link, what: str, packet: Packet | None) -> None:
        """Takes a message of an MQTT link, or a change in its state."""
        with self._lock:
            if link not in self.peers:
                self.peers[link] = self.new_peer()
            kind: Entry = {"direction" if what in ("in", "out") else "event": what}
            if self.device and what in ("in", "lost"):
                kind["awaited"] = True
            if not self.device and what == "closed":
                kind["aside"] = True
            self.add("mqtt", self.peers[link], kind, _packet_fields(packet))

    def note_idle_server(self) -> None:
        """Takes the end of an OCPP server's turn. One that sent no frame may still have acted."""
        with self._lock:
            if not self._has_frames:
                self.add("ocpp", "server", {"event": "woke"}, {})
            self._has_frames = False

    def note_call(
        self, device: str, method: str, arguments: Entry, result: object, raised: str = ""
    ) -> None:
        """Takes a call to a driver, once it has returned. Its `arguments` hold no secret."""
        call = (device, method)
        with self._lock:
            is_same = call in self._results and self._results[call] == result
            if is_same and self._now and not (arguments or raised or self._has_messages):
                self._routine = self._routine or Routine(self._now)
                self._routine.add(call, self._now)
                if len(self._routine.steps) >= LONGEST_ROUTINE:
                    self._end_routine()
                return
            safe: Entry = {"call": method} | ({"arguments": arguments} if arguments else {})
            if raised:
                self.add("driver", device, safe | {"raised": raised}, {})
                return
            self.add("driver", device, safe, {"result": changes(self._results.get(call), result)})
            self._results[call] = result

    @contextmanager
    def working(self, device: str, now: datetime | None = None) -> Iterator[None]:
        """While a device's driver is at work. `now` is the controller's time, if it was told."""
        self.device, self._now, self._has_messages = device, now or self._now, False
        try:
            yield
        finally:
            self.device = None

    def new_device(self, name: str) -> str:
        """The name of a driver that is being built. One that is built again gets a number."""
        self._builds[name] += 1
        return name if self._builds[name] == 1 else f"{name}({self._builds[name]})"

    def new_peer(self) -> str:
        """The name of a connection that is being opened: its device's, and a number."""
        owner = self.device or NO_DEVICE
        self._connections[owner] += 1
        return f"{owner}#{self._connections[owner]}"

    def knows(self, peer: str) -> bool:
        """Whether `new_peer` gave this name."""
        owner, _, _ = peer.rpartition("#")
        return owner in self._connections

    def number_of(self, thing: object) -> int:
        """The same number for the same thing, from 1."""
        if thing not in self._numbered:
            self._numbered.append(thing)
        return self._numbered.index(thing) + 1

    def close(self) -> None:
        """Ends the trace."""
        with self._lock:
            self.add("trace", "", {"event": "ended"}, {})
            self.is_on = False

    def _head(self, protocol: str, peer: str, now: datetime | None) -> Entry:
        return {
            "at": (now or datetime.now(UTC)).isoformat(),
            "elapsed": round(time.monotonic() - self._began, 4),
            "protocol": protocol,
            "peer": peer,
        }

    def _end_routine(self) -> None:
        if routine := self._routine:
            self._routine = None
            fields = {"event": "routine", "calls": routine.calls, "steps": " ".join(routine.steps)}
            self._write(_line(self._head("driver", "", routine.began) | fields))

    def _redacted(self, protocol: str, content: Entry) -> Entry:
        """Raises ValueError for content that is too long: a part of it could show half a secret."""
        if len(json.dumps(content)) > LONGEST_ENTRY:
            raise ValueError
        if protocol == "ocpp" and "frame" in content:
            with suppress(ValueError):
                if isinstance(frame := json.loads(content["frame"]), list):
                    content["frame"] = without_ocpp_secrets(frame)
        if protocol == "modbus" and "registers" in content:
            content["registers"] = without_sunspec_serial(content["registers"])
        redacted = {key: self.redactor.json(value, key) for key, value in content.items()}
        if protocol == "mqtt" and content:
            redacted["payload"] = self.redactor.payload(content["topic"], content["payload"])
        return redacted

    def _write(self, line: str) -> None:
        if not self.is_on:
            return
        if self._sink.used_bytes + len(line) > self._sink.most_bytes:
            why = f"it has reached {self._sink.most_bytes / MIB:g} MiB"
            line = _line(self._head("trace", "", self._now) | {"event": "cut", "why": why})
            self._stop(why)
        try:
            self._sink.write(line)
        except OSError as error:
            self._stop(f"it cannot be written ({error.strerror})")

    def _stop(self, why: str) -> None:
        self.is_on = False
        log.warning("The trace ends here, since %s. The controller carries on", why)


def _packet_fields(packet: Packet | None) -> Entry:
    """Bytes that are not UTF-8 become lone surrogates, which JSON can carry."""
    if not packet:
        return {}
    payload = packet.payload.decode(errors="surrogateescape")
    return {"topic": packet.topic, "payload": payload, "retain": packet.retain}


def _line(entry: Entry) -> str:
    return json.dumps(entry, separators=(",", ":"))
