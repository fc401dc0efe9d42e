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
from gridsim.hil.chargers import OcppBox, PlayedCharger, Wallbox, command_topic
from gridsim.hil.recording import DeviceTrace, HeardReport, RigReading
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
class DeviceUnderTest:
    """A controller on the bench, and all that has been seen of it."""

    name: str
    charger: PlayedCharger | None = None
    readings: list[RigReading] = field(default_factory=list)
    reports: list[HeardReport] = field(default_factory=list)
    answered: Tick | None = None
    silent_from: datetime | None = None

    @property
    def awaits_command(self) -> bool:
        """Whether its charger has yet to hear from a controller that still answers ticks."""
        return bool(self.charger and not self.charger.commanded and not self.silent_from)

    def read_meter(self, now: datetime, *, anyway: bool) -> None:
        """Records its meter once a minute, whenever the power changes, or `anyway`."""
        if not self.charger:
            return
        battery = self.charger.battery
        if anyway or self._reading_is_due(now, battery.power_kw):
            reading = RigReading(
                time=now,
                power_kw=battery.power_kw,
                imported_kwh=battery.imported_kwh,
                exported_kwh=battery.exported_kwh,
            )
            self.readings.append(reading)

    def trace(self) -> DeviceTrace:
        """What goes into the recording."""
        return DeviceTrace(
            readings=tuple(self.readings), reports=tuple(self.reports), silent_from=self.silent_from
        )

    def _reading_is_due(self, now: datetime, power_kw: float) -> bool:
        if not self.readings:
            return True
        last = self.readings[-1]
        return now >= last.time + READ_EVERY or power_kw != last.power_kw


class Bench:
    """Talks to the devices under test over MQTT, and keeps them in step with the clock."""

    def __init__(
        self, network: Network, broker: Broker, names: Sequence[str], patience_seconds: float
    ) -> None:
        self.devices = [DeviceUnderTest(name) for name in names]
        self.clock: Timeline | None = None
        self._network = network
        self._broker = broker
        self._patience_seconds = patience_seconds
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
        """The power through each charger that the rig plays."""
        return [device.charger.battery.power_kw for device in self.devices if device.charger]

    def await_devices(self, gave_up: Callable[[], bool]) -> None:
        """Waits for the broker, and then for every device to come online."""

        def absent() -> list[str]:
            return [device.name for device in self.devices if device.name not in self._online]

        link = self.link
        url = self._broker.url
        self._network.run_until(lambda: link.ready or bool(link.fault), self._patience_seconds)
        if not link.ready:
            fault = link.fault or "no answer"
            raise InputError(f"{url}: {fault}. Check the broker's address and password.")
        self._network.run_until(lambda: not absent() or gave_up(), self._patience_seconds)
        if absent():
            topic = self._broker.topics.presence(absent()[0])
            cure = "Check its name, broker and prefix, or raise --wait"
            raise InputError(f"{absent()[0]} did not come online on {topic} at {url}. {cure}.")

    def refuse_real_power(self) -> None:
        """Stops an accelerated run unless every device online says that it drives no real power.

        Any device under the prefix would hear the signals, whether it was named or not.
        """
        for name, presence in self._online.items():
            if presence.real_power is not False:
                says = "says that it drives" if presence.real_power else "may drive"
                raise InputError(
                    f"{name} {says} real power, so accelerated time is refused. Use --real-time;"
                    " or, if it switches nothing real, have its presence say real_power false."
                )

    def attend(self, now: datetime) -> None:
        """Runs every charger up to `now`."""
        for device in self.devices:
            if device.charger:
                device.charger.attend(now)

    def tick(self, simulation: str, now: datetime) -> None:
        """Tells the devices the time, and waits for their answers.

        One that does not answer is never waited for again.
        """
        self.refuse_real_power()
        tick = Tick(simulation=simulation, time=now, number=next(self._numbers))

        def awaited() -> list[DeviceUnderTest]:
            return [one for one in self.devices if one.answered != tick and not one.silent_from]

        deadline = time.monotonic() + self._patience_seconds
        while awaited() and (left := deadline - time.monotonic()) > 0:
            if self.link.ready:
                self.link.publish(Packet(self._broker.topics.tick, encode(tick)))
            self._network.run_until(lambda: not awaited(), min(left, RESEND_SECONDS))
        for device in awaited():
            log.warning("%s has stopped answering ticks; going on without it", device.name)
            device.silent_from = now

    def hold(self, simulation: str, now: datetime) -> None:
        """Keeps the clock still while connections are made, which takes real time."""
        deadline = time.monotonic() + self._patience_seconds
        while time.monotonic() < deadline:
            self.tick(simulation, now)
            self.attend(now)
            if not any(device.awaits_command for device in self.devices):
                return
            self._network.run_until(lambda: False, PAUSE_SECONDS)
        self._check_logins()
        log.warning("A charger has had no command since it connected; going on")

    def _check_logins(self) -> None:
        for device in self.devices:
            if isinstance(box := device.charger, OcppBox) and box.point.fault:
                cure = "Check --ocpp-url and --ocpp-password-file"
                raise InputError(f"{device.name} refuses its charger ({box.point.fault}). {cure}.")

    def _on_presence(self, packet: Packet) -> None:
        name = household_of(packet.topic)
        presence = self._inbox.open(Presence, packet.payload, lambda _: None)
        if presence and presence.online:
            self._online[name] = presence
        else:
            self._online.pop(name, None)

    def _on_report(self, device: DeviceUnderTest, packet: Packet) -> None:
        report = self._inbox.open(MeterReport, packet.payload, lambda _: None)
        if not (report and self.clock and len(device.reports) < MOST_REPORTS):
            return
        if report.household == device.name and report.simulation == self.clock.simulation:
            device.reports.append(HeardReport(time=self.clock.stamp, report=report))

    def _on_tock(self, device: DeviceUnderTest, packet: Packet) -> None:
        with suppress(Refused):
            device.answered = decode(Tick, packet.payload)

    def _on_command(self, device: DeviceUnderTest, packet: Packet) -> None:
        if isinstance(device.charger, Wallbox):
            device.charger.on_command(packet)
