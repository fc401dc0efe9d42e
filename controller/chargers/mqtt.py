"""What chargers on MQTT share. A subclass gives the topics and payloads."""

from abc import abstractmethod
from collections.abc import Iterable
from datetime import datetime, timedelta

from controller.chargers.driver import Command, Driver, Site
from controller.clock import within
from controller.settings.chargers import DeviceSettings
from controller.settings.topics import ValueSettings
from controller.subscriber import Subscriber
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
        own = {name for name, value in settings.topics or () if value}
        values = [(name, value) for name, value in values if name not in own]
        names = {name for name, _ in values}
        super().__init__(settings, site, senses_plug="plugged_in" in names)
        self._polls = list(polls)
        self._answers = bool(values)
        self._heard = self._offline = self._reachable = False
        self._on: bool | None = None
        self._heard_at: datetime | None = None
        self._polled_at: datetime | None = None
        self._device = Subscriber(site.bus, values, self._note, None if site.passive else will)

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
        # After an outage, the device may come back to the broker later than we do.
        returned = self._heard and not self._heard_at
        if self._heard or not link.ready:
            self._heard, self._heard_at = False, now if link.ready else None
        reachable = link.ready and not self._offline
        if reachable and (returned or not self._reachable):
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
        if self._device.link.ready and self._answers:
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

    def close(self) -> None:
        self._device.close()
        super().close()

    def _note(self, name: str, value: float | None, retained: bool) -> None:
        if name == "online":
            self._offline = value == 0
            if self._offline:
                self.hear("power_kw", None)
            return
        self._heard |= value is not None
        if name == "on":
            self._on = None if value is None else bool(value)
        else:
            self.hear(name, value, retained)


def value(topic: str, field: str | None = None, scale: float = 1) -> ValueSettings:
    return ValueSettings.model_construct(topic=topic, field=field, scale=scale)
