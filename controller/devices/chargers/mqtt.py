"""What chargers on MQTT share. A subclass gives the topics and payloads."""

from abc import abstractmethod
from collections.abc import Iterable
from datetime import datetime, timedelta

from controller.common.clock import within
from controller.devices.chargers.driver import Command, Driver, Site, own_topics
from controller.devices.subscriber import Subscriber
from controller.settings.chargers import DeviceSettings
from controller.settings.topics import ValueSettings
from protocol.link import Beacon, Packet

POLL_EVERY = timedelta(seconds=30)
LONGEST_QUIET = timedelta(seconds=100)


class MqttDriver(Driver):
    """Beside the readings, a subclass may name a value `online`, and a relay's state `on`."""

    cure = ""
    """For a device that does not answer."""

    def __init__(
        self,
        settings: DeviceSettings,
        site: Site,
        values: Iterable[tuple[str, ValueSettings]] = (),
        polls: Iterable[Packet] = (),
        will: Beacon | None = None,
    ) -> None:
        # The owner's own topics take the place of the preset's.
        own = own_topics(settings)
        self._values = [(name, value) for name, value in values if name not in own]
        self._names = {name for name, _ in self._values}
        self._polls = list(polls)
        self._will = None if site.passive else will
        self._heard = self._offline = self._reachable = False
        self._heard_on_link = False
        self._on: bool | None = None
        self._heard_at: datetime | None = None
        self._polled_at: datetime | None = None
        super().__init__(settings, site, senses_plug="plugged_in" in self._names)

    def subscribe(self, topics: dict[str, ValueSettings]) -> Subscriber:
        bus = self.site.bus
        self._device = Subscriber(bus, topics.items(), self._note, self._will, self._values)
        return self._device

    @abstractmethod
    def packets(self, now: datetime, command: Command) -> list[Packet]: ...

    def send(self, now: datetime, command: Command) -> None:
        """Nothing is queued or retained: an old command must never reach the device."""
        if self._device.link.ready:
            for packet in self.packets(now, command):
                self._device.link.publish(packet)
            self._reachable = not self._offline

    def keep_up(self, now: datetime) -> None:
        link = self._device.link
        if self._heard:
            self._heard, self._heard_at = False, now
        if not link.ready:
            self._heard_on_link = False
        reachable = link.ready and not self._offline
        if reachable and not self._reachable:
            self._polled_at = None
            if self.command:
                self.send(now, self.command)
        self._reachable = reachable
        if link.ready and not within(self._polled_at, POLL_EVERY, now):
            self._polled_at = now
            for packet in self._polls:
                link.publish(packet)

    def absence(self, now: datetime) -> str | None:
        quiet = self._polls and not within(self._heard_at, LONGEST_QUIET, now)
        if self._device.link.ready and self._names:
            silent = self._offline or quiet or not self._heard_at
            return f"The charger does not answer. {self.cure}" if silent else None
        return self._device.link_fault

    def refusal(self, now: datetime) -> str | None:
        wanted = self.command and self.command.power_kw > 0
        if None not in (self._on, wanted) and self._on != wanted and self.settled(now):
            return "The relay does not obey. Switch off its own timers and schedules."
        return super().refusal(now)

    def doubts(self, now: datetime) -> bool:
        """Nothing confirms a command here, so a car that takes nothing may have missed one."""
        idle = self.metered and (self.measured_kw(now) or 0) < 0.1 and self.settled(now)
        wanted = self.command and self.command.power_kw > 0 and self.ledger.plugged_in_at
        return bool(idle and wanted) or super().doubts(now)

    def _note(self, name: str, value: float | None, retained: bool) -> None:
        if name == "online":
            self._offline = value == 0
            if self._offline:
                self.hear("power_kw", None)
            return
        if value is not None:
            self._heard |= name in self._names
            if not self._heard_on_link:
                self._reachable = False  # it may have come back to the broker later than we did
            self._heard_on_link = True
        if name == "on":
            self._on = None if value is None else bool(value)
        else:
            self.hear(name, value, retained)


def value(topic: str, field: str | None = None, scale: float = 1) -> ValueSettings:
    return ValueSettings.model_construct(topic=topic, field=field, scale=scale)
