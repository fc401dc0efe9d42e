"""The trace of a controller that the rig did not start: all that the rig sent it and heard."""

import struct
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from functools import partial
from pathlib import Path

from controller.common.trace.public_settings import public_tables
from controller.common.trace.recorder import Entry, Trace
from controller.settings import BrokerSettings
from gridsim.grid.timeline import Timeline
from gridsim.hil.chargers import OcppBox
from gridsim.hil.device import DeviceUnderTest
from gridsim.hil.home.modbus import READ, WRITE_MANY
from gridsim.hil.origin import is_tick
from protocol.link import Link, Packet


class WireTrace(Trace):
    """Its directions are the controller's, as in any trace. Ticks are left out."""

    def __init__(self, broker: BrokerSettings, ocpp_password: str) -> None:
        self._clock: Timeline | None = None
        super().__init__()
        self._prefix = broker.prefix
        self._thread = threading.current_thread()
        public_tables(broker, Path(), self.redactor)  # it learns the secrets
        self.redactor.hide_secret(ocpp_password)

    @contextmanager
    def listening(self) -> Iterator[None]:
        """While it lasts, the MQTT messages of the rig's links are recorded."""
        before, Link.observer = Link.observer, self._note_packet
        try:
            yield
        finally:
            Link.observer = before

    def attach(self, devices: Sequence[DeviceUnderTest], clock: Timeline) -> None:
        """Also records the charge points and inverters that are played, by the run's clock."""
        self._clock = clock
        for device in devices:
            for number, box in enumerate(device.chargers, 1):
                if isinstance(box, OcppBox):
                    box.point.on_frame = partial(self._note_frame, f"{device.name}#{number}")
            if device.house and device.house.inverter:
                device.house.inverter.on_exchange = partial(self._note_exchange, device.name)

    def _head(self, protocol: str, peer: str, now: datetime | None) -> Entry:
        return super()._head(protocol, peer, self._clock.stamp if self._clock else None)

    def _note_packet(self, _link: Link, what: str, packet: Packet | None) -> None:
        """A test's own controller may have links in this process too."""
        if not (packet and what in ("in", "out") and threading.current_thread() is self._thread):
            return
        topic = packet.topic
        if topic.startswith(f"{self._prefix}/") and not is_tick(self._prefix, topic):
            payload = packet.payload.decode(errors="replace")
            content = {"topic": topic, "payload": payload, "retain": packet.retain}
            self.add("mqtt", "rig", _direction(is_sent=what == "out"), content)

    def _note_frame(self, peer: str, is_sent: bool, frame: str) -> None:
        self.add("ocpp", peer, _direction(is_sent=is_sent), {"frame": frame})

    def _note_exchange(self, peer: str, unit: int, request: bytes, reply: bytes) -> None:
        with suppress(struct.error):  # a request that is too short, which was refused
            function, address, count = struct.unpack_from(">BHH", request)
            written = _registers(request[6:]) if function == WRITE_MANY else [count]
            asked = {"read": count} if function == READ else {"write": written}
            place = {"unit": unit, "address": address}
            self.add("modbus", peer, _direction(is_sent=False), place | asked)
            answer: Entry = {"registers": _registers(reply[2:]) if function == READ else []}
            if reply[0] != function:
                answer = {"refused": reply[1]}
            self.add("modbus", peer, _direction(is_sent=True), answer)


def _direction(*, is_sent: bool) -> Entry:
    return {"direction": "in" if is_sent else "out"}


def _registers(data: bytes) -> list[int]:
    return list(struct.unpack(f">{len(data) // 2}H", data))
