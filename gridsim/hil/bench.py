"""The rig's side of the wire: the devices under test, their chargers, and the ticks."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial
from itertools import count

from controller.common.errors import InputError
from gridsim.grid.timeline import Timeline
from gridsim.hil.chargers import Charger, OcppBox, Wallbox, command_topic
from gridsim.hil.recording import HeardReport, Reading, Trace
from protocol import MeterReport, Presence, Refused, decode, encode
from protocol.broker import Broker
from protocol.inbox import Inbox
from protocol.link import Link, Packet
from protocol.messages import Tick
from protocol.network import Network
from protocol.topics import EVERYONE, household_of

RESEND_SECONDS = 1.0
PAUSE_SECONDS = 0.02
READ_EVERY = timedelta(minutes=1)
MOST_REPORTS = 10_000

log = logging.getLogger(__name__)


@dataclass
class Device:
    name: str
    charger: Charger | None = None
    readings: list[Reading] = field(default_factory=list)
    reports: list[HeardReport] = field(default_factory=list)
    answered: Tick | None = None
    silent_from: datetime | None = None

    def read_meter(self, now: datetime, *, anyway: bool) -> None:
        if not self.charger:
            return
        battery, last = self.charger.battery, self.readings[-1] if self.readings else None
        if anyway or not last or now >= last.time + READ_EVERY or battery.power_kw != last.power_kw:
            totals = {"imported_kwh": battery.imported_kwh, "exported_kwh": battery.exported_kwh}
            self.readings.append(Reading(time=now, power_kw=battery.power_kw, **totals))

    def trace(self) -> Trace:
        return Trace(
            readings=tuple(self.readings), reports=tuple(self.reports), silent_from=self.silent_from
        )


class Bench:
    def __init__(
        self, network: Network, broker: Broker, names: Sequence[str], patience_seconds: float
    ) -> None:
        self.devices = [Device(name) for name in names]
        self.clock: Timeline | None = None
        self._network, self._broker, self._patience = network, broker, patience_seconds
        self._online: dict[str, Presence] = {}
        self._inbox = Inbox()
        self._numbers = count()
        topics = broker.topics
        handlers: dict[str, Callable[[Packet], None]] = {
            topics.presence(EVERYONE): self._on_presence
        }
        for device in self.devices:
            handlers[topics.meter(device.name)] = partial(self._on_report, device)
            handlers[topics.tock(device.name)] = partial(self._on_tock, device)
            handlers[command_topic(topics, device.name)] = partial(self._on_command, device)
        self.link = Link(network, broker, f"{topics.prefix}/rig", handlers)

    @property
    def powers_kw(self) -> list[float]:
        return [device.charger.battery.power_kw for device in self.devices if device.charger]

    def await_devices(self, gave_up: Callable[[], bool]) -> None:
        def absent() -> list[str]:
            return [device.name for device in self.devices if device.name not in self._online]

        link, url = self.link, self._broker.url
        self._network.run_until(lambda: link.ready or bool(link.fault), self._patience)
        if not link.ready:
            fault = link.fault or "no answer"
            raise InputError(f"{url}: {fault}. Check the broker's address and password.")
        self._network.run_until(lambda: not absent() or gave_up(), self._patience)
        if absent():
            topic = self._broker.topics.presence(absent()[0])
            cure = "Check its name, broker and prefix, or raise --wait"
            raise InputError(f"{absent()[0]} did not come online on {topic} at {url}. {cure}.")

    def refuse_real_power(self) -> None:
        """Any device under the prefix would hear the signals, whether it was named or not."""
        for name, presence in self._online.items():
            if presence.real_power is not False:
                says = "says that it drives" if presence.real_power else "may drive"
                raise InputError(
                    f"{name} {says} real power, so accelerated time is refused. Use --real-time;"
                    " or, if it switches nothing real, have its presence say real_power false."
                )

    def attend(self, now: datetime) -> None:
        for device in self.devices:
            if device.charger:
                device.charger.attend(now)

    def tick(self, simulation: str, now: datetime) -> None:
        """Returns once all have answered. One that does not is never waited for again."""
        self.refuse_real_power()
        tick = Tick(simulation=simulation, time=now, number=next(self._numbers))

        def awaited() -> list[Device]:
            return [one for one in self.devices if one.answered != tick and not one.silent_from]

        deadline = time.monotonic() + self._patience
        while awaited() and (left := deadline - time.monotonic()) > 0:
            if self.link.ready:
                self.link.publish(Packet(self._broker.topics.tick, encode(tick)))
            self._network.run_until(lambda: not awaited(), min(left, RESEND_SECONDS))
        for device in awaited():
            log.warning("%s has stopped answering ticks; going on without it", device.name)
            device.silent_from = now

    def hold(self, simulation: str, now: datetime) -> None:
        """Keeps the clock still while connections are made, which takes real time."""
        deadline = time.monotonic() + self._patience
        while time.monotonic() < deadline:
            self.tick(simulation, now)
            self.attend(now)
            if all(d.silent_from or not d.charger or d.charger.commanded for d in self.devices):
                return
            self._network.run_until(lambda: False, PAUSE_SECONDS)
        for device in self.devices:
            if isinstance(box := device.charger, OcppBox) and box.point.fault:
                cure = "Check --ocpp-url and --ocpp-password-file"
                raise InputError(f"{device.name} refuses its charger ({box.point.fault}). {cure}.")
        log.warning("A charger has had no command since it connected; going on")

    def _on_presence(self, packet: Packet) -> None:
        name = household_of(packet.topic)
        presence = self._inbox.open(Presence, packet.payload, lambda _: None)
        if presence and presence.online:
            self._online[name] = presence
        else:
            self._online.pop(name, None)

    def _on_report(self, device: Device, packet: Packet) -> None:
        report = self._inbox.open(MeterReport, packet.payload, lambda _: None)
        if not (report and self.clock and len(device.reports) < MOST_REPORTS):
            return
        if report.household == device.name and report.simulation == self.clock.simulation:
            device.reports.append(HeardReport(time=self.clock.stamp, report=report))

    def _on_tock(self, device: Device, packet: Packet) -> None:
        with suppress(Refused):
            device.answered = decode(Tick, packet.payload)

    def _on_command(self, device: Device, packet: Packet) -> None:
        if isinstance(device.charger, Wallbox):
            device.charger.on_command(packet)
