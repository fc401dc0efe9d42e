"""What chargers on MQTT share. A subclass gives the topics and payloads."""

from abc import abstractmethod
from collections.abc import Iterable
from datetime import datetime, timedelta
from enum import Enum, auto

from controller.common.clock import within
from controller.common.sentences import Sentence, joined
from controller.devices.chargers.driver import (
    Command,
    Driver,
    Installation,
    own_topics,
)
from controller.devices.subscriber import HearText, Subscriber, client_id
from controller.settings.chargers import DeviceSettings
from controller.settings.topics import ValueSettings
from protocol.link import Beacon, Link, Packet

POLL_EVERY = timedelta(seconds=30)
LONGEST_QUIET = timedelta(seconds=100)


class Contact(Enum):
    """Whether the device can be taken to have its command."""

    NONE = auto()
    """It cannot be reached, or has only just come back: it must be told again."""
    TOLD = auto()


class MqttDriver(Driver):
    """A charger on the devices' broker.

    Beside the readings, a subclass may name a value `online`, and a relay's state `on`.
    """

    cure = ""
    """For a device that does not answer."""

    def __init__(
        self,
        settings: DeviceSettings,
        installation: Installation,
        values: Iterable[tuple[str, ValueSettings]] = (),
        polls: Iterable[Packet] = (),
        will: Beacon | None = None,
    ) -> None:
        # The owner's own topics take the place of the preset's.
        own = own_topics(settings)
        self._values = [(name, value) for name, value in values if name not in own]
        self._names = {name for name, _ in self._values}
        self._polls = list(polls)
        self._will = None if installation.passive else will
        self._contact = Contact.NONE
        self._says_offline = False
        self._has_answered = False
        """Whether a preset's value has come since `sense` last looked."""
        self._heard_on_link = False
        self._relay_on: bool | None = None
        self._answered_at: datetime | None = None
        self._polled_at: datetime | None = None
        super().__init__(settings, installation, senses_plug="plugged_in" in self._names)
        self._told_one_phase: bool | None = None
        self._phases_will: Link | None = None
        if not installation.passive and (three := self.phases_packet(one_phase=False)):
            # A connection has one will, so that which goes back to three phases has its own.
            bus = installation.bus
            self._phases_will = Link(bus.network, bus.broker, client_id(), {}, Beacon(None, three))

    @abstractmethod
    def packets(self, now: datetime, command: Command) -> list[Packet]:
        """What to publish for a command."""

    def phases_packet(self, one_phase: bool) -> Packet | None:
        """What changes the phases, for a device that takes that on a topic of its own."""
        return None

    def close(self) -> None:
        """Lets go of the device, on three phases."""
        if self._phases_will:
            self._phases_will.close(farewell=self._told_one_phase is not False)
        super().close()

    def subscribe(self, topics: dict[str, ValueSettings]) -> Subscriber:
        """Starts listening to the owner's topics and the preset's."""
        bus = self.installation.bus
        self._device = Subscriber(
            bus, topics.items(), self._note, self._will, self._values, self.texts()
        )
        return self._device

    @property
    def relay_on(self) -> bool | None:
        """What a relay last told of its state."""
        return self._relay_on

    @property
    def has_will(self) -> bool:
        """Whether the broker gives the fallback command for us when we go."""
        return self._will is not None

    def texts(self) -> dict[str, HearText]:
        """The values that are no numbers, and what takes each."""
        return {"car_id": self.hear_car_id}

    def publish(self, packets: Iterable[Packet]) -> bool:
        """Publishes now or never, since an old order must not arrive. False with no link."""
        if not self._device.link.ready:
            return False
        for packet in packets:
            self._device.link.publish(packet)
        return True

    def resend(self) -> None:
        """Has the command given again at the next follow-up."""
        self._contact = Contact.NONE

    def send(self, now: datetime, command: Command) -> None:
        """Publishes a command."""
        if self._device.link.ready:
            packets = self.packets(now, command)
            is_new = command.one_phase != self._told_one_phase
            if is_new and (phases := self.phases_packet(command.one_phase)):
                packets.insert(0 if command.power_kw else len(packets), phases)
            self._told_one_phase = command.one_phase
            self.publish(packets)
            self._contact = Contact.NONE if self._says_offline else Contact.TOLD

    def sense(self, now: datetime) -> None:
        """Notes when the device last answered, and whether it can be reached."""
        if self._has_answered:
            self._has_answered, self._answered_at = False, now
        if not self._device.link.ready:
            self._heard_on_link = False
        if not self._reachable:
            self._contact = Contact.NONE

    def keep_up(self, now: datetime) -> None:
        """Polls the device, and gives the command again to one that has come back."""
        if self._reachable and self._contact is Contact.NONE:
            self._contact, self._polled_at, self._told_one_phase = Contact.TOLD, None, None
            if self.command:
                self.told_again(now)
                self.send(now, self.command)
        if self.command and self.has_missed_a_cut(now, surely=False):
            self.send(now, self.command)
        if self._device.link.ready and not within(self._polled_at, POLL_EVERY, now):
            self._polled_at = now
            self.publish(self._polls)

    def absence(self, now: datetime) -> str | None:
        """Why the device does not answer. One with no preset is judged by its broker alone."""
        if not (self._device.link.ready and self._names):
            return self._device.link_fault
        quiet = self._polls and not within(self._answered_at, LONGEST_QUIET, now)
        if self._says_offline or quiet or not self._answered_at:
            return joined(Sentence("The charger does not answer."), self.cure)
        return None

    def refusal(self, now: datetime) -> str | None:
        """How the device is seen to depart from its command, by its relay or its meter."""
        if self.command and self._relay_on is not None and self._holds(now):
            wanted_on = self.command.power_kw > 0
            if self._relay_on != wanted_on:
                return Sentence("The relay does not obey. Switch off its own timers and schedules.")
        return super().refusal(now)

    def insist(self, now: datetime, command: Command) -> None:
        """Gives the command again, with its phases."""
        self._told_one_phase = None
        super().insist(now, command)

    def needs_reminding(self, now: datetime) -> bool:
        """Whether to repeat the command. None is confirmed, so the device may have missed it."""
        return self._may_have_missed_a_rise(now) or super().needs_reminding(now)

    def _may_have_missed_a_rise(self, now: datetime) -> bool:
        """Whether the car takes nothing, or just what an older command would give it."""
        if not (self.command and self.estimator.plugged_in_at and self.metered):
            return False
        power_kw = self.measured_kw(now) or 0
        older_kw = (0, self.previous_kw, self.installation.fallback_kw)
        lower_kw = [kw for kw in older_kw if kw < 0.9 * self.command.power_kw]
        return self.settled(now) and any(abs(power_kw - kw) < 0.1 + 0.05 * kw for kw in lower_kw)

    def _holds(self, now: datetime) -> bool:
        """Whether the device should be doing as it was last told."""
        return self.command is not None and self.settled(now) and not self.command.lapsed(now)

    @property
    def _reachable(self) -> bool:
        return self._device.link.ready and not self._says_offline

    def _note(self, name: str, value: float | None, retained: bool) -> None:
        if name == "online":
            self._says_offline = value == 0
            if self._says_offline:
                self.hear("power_kw", None)
            return
        if value is not None:
            self._has_answered |= name in self._names
            if not self._heard_on_link:
                self._contact = Contact.NONE  # it may have come back to the broker after we did
            self._heard_on_link = True
        if name == "on":
            self._relay_on = None if value is None else bool(value)
        else:
            self.hear(name, value, retained)
