"""Announces devices to Home Assistant, and withdraws whatever the settings no longer have.

Leaving an entity out of a device's message does not remove it, so what was announced is stored.
"""

from collections.abc import Container, Mapping
from typing import Annotated

from controller.common.record import Record, stored
from controller.storage.keys import Key
from controller.storage.store import Store
from controller.ui.home_link import HomeLink
from controller.ui.views.status import Json
from protocol.link import Packet


class _Device(Record, frozen=True, defer_build=True):
    platforms: Annotated[dict[str, str], stored("platforms")]
    """By each entity's key."""
    state_topics: Annotated[frozenset[str], stored("state_topics")]


class _Announced(Record, frozen=True, defer_build=True):
    devices: Annotated[dict[str, _Device], stored("devices")]
    """By discovery topic."""


class Announcer:
    """Keeps Home Assistant's devices and entities to those of today's settings."""

    def __init__(self, link: HomeLink, store: Store) -> None:
        self._link = link
        self._store = store
        known = store.get(Key.HOME_ASSISTANT, _Announced)
        self._stored = self._devices = known.devices if known else {}

    def announce(self, discoveries: Mapping[str, Json], spared: Container[str]) -> None:
        """Publishes each device's message on its topic. `spared` entities are never withdrawn."""
        devices = {
            topic: self._announce(topic, discovery, spared)
            for topic, discovery in discoveries.items()
        }
        in_use = {topic for device in devices.values() for topic in device.state_topics}
        for topic in self._devices.keys() - devices.keys():
            for retained in (topic, *self._devices[topic].state_topics - in_use):
                self._link.publish(Packet(retained, b"", retain=True))
        self._devices = devices

    def remember(self) -> None:
        """Stores what was announced, once the broker has it. Until then a restart repeats it."""
        if self._devices != self._stored and self._link.flushed:
            self._stored = self._devices
            self._store.put(Key.HOME_ASSISTANT, _Announced(devices=self._devices))
            self._store.commit()

    def _announce(self, topic: str, discovery: Json, spared: Container[str]) -> _Device:
        entities = discovery["components"]
        before = self._devices[topic].platforms if topic in self._devices else {}
        missing = {key: platform for key, platform in before.items() if key not in entities}
        # An entity that has a platform and nothing else is removed.
        dropped = {key: {"platform": missing[key]} for key in missing if key not in spared}
        if dropped:
            self._link.retain(topic, discovery | {"components": entities | dropped})
        self._link.retain(topic, discovery)
        platforms = {key: entity["platform"] for key, entity in entities.items()}
        platforms |= {key: missing[key] for key in missing if key in spared}
        state_topics = (entity.get("state_topic") for entity in entities.values())
        return _Device(platforms=platforms, state_topics=frozenset(filter(None, state_topics)))
