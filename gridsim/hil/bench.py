"""The rig's side of the wire: the devices under test, their chargers, and the ticks."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime
from functools import partial
from itertools import count

from controller.common.errors import InputError
from gridsim.grid.timeline import Timeline
from gridsim.hil.chargers import OcppBox, Wallbox, charger_topic
from gridsim.hil.device import DeviceUnderTest
from gridsim.hil.recording import HeardReport
from gridsim.hil.wiring import charger_name
from protocol import MeterReport, Presence, Refused, decode, encode
from protocol.broker import Broker
from protocol.inbox import Inbox
from protocol.link import Link, Packet
from protocol.messages import Tick
from protocol.network import Network
from protocol.topics import EVERYONE, household_of

RESEND_SECONDS = 1.0
PAUSE_SECONDS = 0.02
MOST_REPORTS = 10_000
MOST_CARS = 2

log = logging.getLogger(__name__)


class Bench:
    """Talks to the devices under test over MQTT, and keeps them in step with the clock."""

    def __init__(
        self, network: Network, broker: Broker, names: Sequence[str], patience_seconds: float
    ) -> None:
        self.devices = [DeviceUnderTest(name) for name in names]
        self.clock: Timeline | None = None
        self.is_cut_off = False
        """While it is, the devices get no ticks, and reach nothing that the rig plays."""
        self.patience_seconds = patience_seconds
        self._network = network
        self._broker = broker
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
            for index in range(MOST_CARS):
                name = charger_name(device.name, index + 1)
                pass_on = partial(self._pass_on, device, index)
                handlers[charger_topic(topics, name, "set")] = partial(pass_on, Wallbox.on_command)
                handlers[charger_topic(topics, name, "wake")] = partial(pass_on, Wallbox.on_wake)
        self.link = Link(network, broker, f"{topics.prefix}/rig", handlers)

    @property
    def powers_kw(self) -> list[float]:
        """The power through each charger that the rig plays."""
        return [one.bay.charger.power_kw for device in self.devices for one in device.chargers]

    def await_devices(self, gave_up: Callable[[], bool]) -> None:
        """Waits for the broker, and then for every device to come online."""

        def absent() -> list[str]:
            return [device.name for device in self.devices if device.name not in self._online]

        link = self.link
        url = self._broker.url
        self._network.run_until(lambda: link.ready or bool(link.fault), self.patience_seconds)
        if not link.ready:
            fault = link.fault or "no answer"
            raise InputError(f"{url}: {fault}. Check the broker's address and password.")
        self._network.run_until(lambda: not absent() or gave_up(), self.patience_seconds)
        if absent():
            topic = self._broker.topics.presence(absent()[0])
            cure = "Check its name, broker and prefix, or raise --wait"
            raise InputError(f"{absent()[0]} did not come online on {topic} at {url}. {cure}.")

    def await_absence(self) -> None:
        """Waits until the broker has noticed that the devices are gone."""
        names = {device.name for device in self.devices}
        self._network.run_until(
            lambda: not (self.link.ready and names & self._online.keys()), self.patience_seconds
        )
        for name in names:
            self._online.pop(name, None)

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
        """Runs all that is played up to `now`."""
        for device in self.devices:
            device.attend(now, cut_off=self.is_cut_off)

    def tick(self, simulation: str, now: datetime) -> None:
        """Tells the devices the time, and waits for their answers.

        One that does not answer is never waited for again.
        """
        self.refuse_real_power()
        tick = Tick(simulation=simulation, time=now, number=next(self._numbers))

        def awaited() -> list[DeviceUnderTest]:
            return [one for one in self.devices if one.answered != tick and not one.silent_from]

        deadline = time.monotonic() + self.patience_seconds
        while awaited() and (left := deadline - time.monotonic()) > 0:
            if self.link.ready:
                self.link.publish(Packet(self._broker.topics.tick, encode(tick)))
            self._network.run_until(lambda: not awaited(), min(left, RESEND_SECONDS))
        for device in awaited():
            log.warning("%s has stopped answering ticks; going on without it", device.name)
            device.silent_from = now

    def hold(self, simulation: str, now: datetime) -> None:
        """Keeps the clock still while connections are made, which takes real time."""
        deadline = time.monotonic() + self.patience_seconds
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
            for box in device.chargers:
                if isinstance(box, OcppBox) and (fault := box.point.fault):
                    cure = "Check --ocpp-url and --ocpp-password-file"
                    raise InputError(f"{device.name} refuses its charger ({fault}). {cure}.")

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

    def _pass_on(
        self,
        device: DeviceUnderTest,
        index: int,
        take: Callable[[Wallbox, Packet], None],
        packet: Packet,
    ) -> None:
        if index < len(device.chargers) and isinstance(box := device.chargers[index], Wallbox):
            take(box, packet)
