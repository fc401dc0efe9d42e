"""The connection on which a home tells of itself, on its own broker."""

import json
from collections.abc import Callable, Mapping

from controller.settings import Settings
from controller.ui.views.status import Json
from protocol.link import Beacon, Link, Packet
from protocol.network import Network


def home_topic(settings: Settings) -> str:
    """The topic under which a home tells of itself."""
    prefix = (settings.device_broker or settings.broker).prefix
    return f"{prefix}/home/{settings.household}"


class HomeLink(Link):
    """Tells whether the controller is there, and keeps retained messages up to date."""

    def __init__(
        self, settings: Settings, network: Network, handlers: Mapping[str, Callable[[Packet], None]]
    ) -> None:
        self.root = home_topic(settings)
        self.retained: dict[str, Json] = {}
        """What the broker is taken to hold. Whatever is dropped from here is sent again."""
        broker = (settings.device_broker or settings.broker).resolve(settings.folder)
        online = Packet(f"{self.root}/availability", b"online", retain=True)
        offline = Packet(f"{self.root}/availability", b"offline", retain=True)
        super().__init__(network, broker, self.root, handlers, Beacon(online, offline))

    def upkeep(self) -> None:
        """Keeps the connection alive."""
        super().upkeep()
        if not self.ready:
            self.retained.clear()  # a broker that restarts may lose what it retained

    def retain(self, topic: str, fields: Json) -> None:
        """Publishes what has changed. Nothing waits out an outage, to arrive stale."""
        if self.ready and self.retained.get(topic) != fields:
            self.retained[topic] = fields
            self.publish(Packet(topic, json.dumps(fields).encode(), retain=True))
