"""Carries the operator's signals, and does to them what the scenario says."""

import json
from collections.abc import Callable
from datetime import datetime, timedelta

from gridsim.hil.events import LateSignals
from gridsim.hil.night import Night
from gridsim.hil.recording import SentSignal
from protocol.codec import MAX_PAYLOAD_BYTES
from protocol.link import Packet

BAIT_PER_MWH = -1000


class FaultInjector:
    """Stands between operator and broker, and loses, delays, repeats or corrupts signals."""

    def __init__(self, night: Night, publish: Callable[[Packet], None]) -> None:
        self.sent: list[SentSignal] = []
        self._night = night
        self._publish = publish
        self._held: list[tuple[datetime, Packet]] = []
        self._first: Packet | None = None

    def take(self, now: datetime, packet: Packet) -> None:
        """Passes on a signal, with whatever faults the scenario has at this time."""
        first = self._first
        self._first = first or packet
        events = self._night.events_at(now) if first else []  # the first makes devices join
        kinds = {event.type for event in events}
        if "lost-signals" in kinds:
            return
        delays = (event.minutes for event in events if isinstance(event, LateSignals))
        self._held.append((now + timedelta(minutes=max(delays, default=0)), packet))
        self.deliver(now)
        if first and "repeated-signals" in kinds:
            for again in (packet, first):
                self._send(now, again._replace(retain=False), sound=False)
        if "malformed-signals" in kinds:
            for payload in _malformed(packet.payload):
                self._send(now, Packet(packet.topic, payload), sound=False)

    def deliver(self, now: datetime) -> None:
        """Sends the held signals that are due."""
        for due, packet in self._held:
            if due <= now:
                self._send(now, packet, sound=True)
        self._held = [(due, packet) for due, packet in self._held if due > now]

    def _send(self, now: datetime, packet: Packet, *, sound: bool) -> None:
        self._publish(packet)
        self.sent.append(SentSignal(time=now, payload=packet.payload.decode(), sound=sound))


def _malformed(payload: bytes) -> list[bytes]:
    """Bad copies of a signal. Each seems newer, and a controller that believes it charges now."""
    fields = json.loads(payload)
    later = datetime.fromisoformat(fields["issued_at"]) + timedelta(seconds=1)
    forecast = [BAIT_PER_MWH, *fields["forecast_per_mwh"][1:]]
    bait = fields | {"issued_at": later.isoformat(), "forecast_per_mwh": forecast}
    changes: list[dict[str, object]] = [
        {"padding": " " * MAX_PAYLOAD_BYTES},
        {"start_share": float("nan")},
        {"currency": 840},
        {"version": "2.0"},
    ]
    return [payload[:-20], b"[]", *(json.dumps(bait | change).encode() for change in changes)]
