"""Values that devices publish on MQTT."""

import json
import math
import secrets
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import cached_property, partial

from controller.common import trace
from controller.common.sentences import Sentence
from controller.settings import BrokerSettings, Settings
from controller.settings.topics import ValueSettings
from protocol.broker import Broker
from protocol.link import Beacon, Link, Packet
from protocol.network import Network

LONGEST_PAYLOAD = 16_384

_WORDS = dict.fromkeys(["true", "on", "yes", "online", "connected", "plugged"], 1.0)
_WORDS |= dict.fromkeys(["false", "off", "no", "offline", "disconnected", "unplugged"], 0.0)
_UNKNOWN = ("", "none", "null", "unknown", "unavailable")

Hear = Callable[[str, float | None, bool], None]
HearText = Callable[[str | None], None]


class Bus:
    """The broker that the home's devices are on."""

    def __init__(
        self, settings: Settings, network: Network, own: BrokerSettings | None = None
    ) -> None:
        """`own` is for a device that has a broker of its own."""
        self.network = network
        self._settings, self._own = settings, own

    @cached_property
    def broker(self) -> Broker:
        """Its address and secrets, read when first needed."""
        settings = self._settings
        return (self._own or settings.device_broker or settings.broker).resolve(settings.folder)


class Subscriber:
    """Listens to some values on a connection of its own."""

    def __init__(
        self,
        bus: Bus,
        values: Iterable[tuple[str, ValueSettings]],
        hear: Hear,
        beacon: Beacon | None = None,
        optional: Iterable[tuple[str, ValueSettings]] = (),
        texts: Mapping[str, HearText] | None = None,
    ) -> None:
        """Calls `hear(name, value, retained)`, and with None for each when the link is lost.

        It is no fault if an `optional` value is missing or cannot be read. A value that is named
        in `texts` is no number: it goes to its function there, and outlasts a lost link.
        """
        self._bus = bus
        self._hear = hear
        self._texts = texts or {}
        self._values: dict[str, list[tuple[str, ValueSettings]]] = defaultdict(list)
        for name, value in values:
            self._values[value.topic].append((name, value))
        self._unheard = dict.fromkeys(self._values)
        self._needed = {name for pairs in self._values.values() for name, _ in pairs}
        for name, value in optional:
            self._values[value.topic].append((name, value))
        self._unreadable: dict[str, str] = {}
        self._was_ready = False
        handlers = {topic: partial(self._on_packet, topic) for topic in self._values}
        self.link = Link(bus.network, bus.broker, client_id(), handlers, beacon)
        bus.network.join(self)

    @property
    def link_fault(self) -> str | None:
        """Why the broker cannot be reached, and what to mend."""
        return link_fault(self.link, self._bus.broker)

    @property
    def fault(self) -> str | None:
        """Why a value is missing, and what to mend."""
        unheard = (
            Sentence("Nothing has come on {topic}. Check that topic.", topic=topic)
            for topic in self._unheard
        )
        return self.link_fault or next(iter(self._unreadable.values()), None) or next(unheard, None)

    def upkeep(self) -> None:
        """Withdraws every value when the link is lost."""
        if self._was_ready and not self.link.ready:
            if trace.active:
                trace.active.note_link(self.link, "withdrawn", None)
            for values in self._values.values():
                for name, _ in values:
                    if name not in self._texts:
                        self._hear(name, None, False)
        self._was_ready = self.link.ready

    def close(self) -> None:
        """Leaves the broker."""
        self._bus.network.leave(self)
        self.link.close()

    def _on_packet(self, topic: str, packet: Packet) -> None:
        self._unheard.pop(topic, None)
        self._was_ready = True
        for name, value in self._values[topic]:
            try:
                tell = self._read(name, value, packet)
            except LookupError:
                cure = Sentence("Check the field's name.")
            except (ValueError, RecursionError):
                cure = Sentence("It must be a number or a truth value; give a field if it is JSON.")
            else:
                self._unreadable.pop(name, None)
                tell()
                continue
            if name in self._needed:
                self._unreadable[name] = Sentence(
                    "Cannot read {name} on {topic}. {cure}", name=name, topic=topic, cure=cure
                )

    def _read(self, name: str, value: ValueSettings, packet: Packet) -> Callable[[], None]:
        """The call that passes on the value in a packet."""
        if name in self._texts:
            return partial(self._texts[name], read_text(packet.payload, value))
        return partial(self._hear, name, read_value(packet.payload, value), packet.retain)


def link_fault(link: Link, broker: Broker) -> str | None:
    """Why a broker cannot be reached, and what to mend."""
    if link.ready:
        return None
    why = link.fault or Sentence("not connected yet")
    return Sentence("No link to {url}: {why}. Check the devices' broker.", url=broker.url, why=why)


def preset(topic: str, field: str | None = None, scale: float = 1) -> ValueSettings:
    """Where a known kind of device publishes a reading."""
    return ValueSettings.model_construct(topic=topic, field=field, scale=scale)


def client_id() -> str:
    """A name of its own, so that a check does not throw a running controller off the broker."""
    return f"emc{secrets.token_hex(8)}"


def read_text(payload: bytes, value: ValueSettings) -> str | None:
    """The text in a payload, or None if the device says that it does not know.

    Raises LookupError or ValueError.
    """
    if len(payload) > LONGEST_PAYLOAD:
        raise ValueError("too long")
    found: object = payload.decode("utf-8-sig")
    if value.field:
        found = json.loads(payload)
        for key in value.field.split("."):
            found = _inside(found, key)
    text = str(found).strip().strip('"')
    return None if text.lower() in _UNKNOWN else text


def read_value(payload: bytes, value: ValueSettings) -> float | None:
    """As `read_text`, for a number or a truth value."""
    if (text := read_text(payload, value)) is None:
        return None
    word = text.lower()
    if value.true_for:
        return float(word in (one.lower() for one in value.true_for))
    with suppress(KeyError):
        return _WORDS[word]
    if not math.isfinite(number := float(word) * value.scale):
        raise ValueError("not finite")
    return number


def _inside(holder: object, key: str) -> object:
    if isinstance(holder, dict):
        return holder[key]
    if isinstance(holder, list) and key.isdigit():
        return holder[int(key)]
    raise KeyError(key)
