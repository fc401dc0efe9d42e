"""Keeps Home Assistant told, and takes its commands, on a connection of its own."""

import json
import logging
import time
from functools import partial

from controller.common.errors import InputError
from controller.runtime.control import ControlApi
from controller.settings import HomeAssistantSettings, Settings
from controller.ui.home_assistant.entities import CarDevice
from controller.ui.views.status import Json, as_json
from protocol.link import Beacon, Link, Packet
from protocol.network import Network

LOOK_SECONDS = 5
LONGEST_COMMAND = 64

log = logging.getLogger(__name__)


class Bridge:
    """Shows each car in Home Assistant, and turns its commands into overrides."""

    def __init__(
        self,
        options: HomeAssistantSettings,
        settings: Settings,
        control: ControlApi,
        network: Network,
    ) -> None:
        broker = (settings.device_broker or settings.broker).resolve(settings.folder)
        root = f"{broker.topics.prefix}/home/{settings.household}"
        self._devices = [CarDevice(settings.household, car, root) for car in settings.cars]
        self._prefix = options.discovery_prefix
        self._zone = settings.timezone
        self._control = control
        self._network = network
        self._sent: dict[str, Json] = {}
        self._next_look = 0.0
        handlers = {f"{self._prefix}/status": self._on_birth}
        for device in self._devices:
            handlers[device.command_topic("+")] = partial(self._on_command, device)
        online = Packet(f"{root}/availability", b"online", retain=True)
        offline = Packet(f"{root}/availability", b"offline", retain=True)
        self.link = Link(network, broker, root, handlers, Beacon(online, offline))
        network.join(self)

    def upkeep(self) -> None:
        """Publishes what has changed, every few seconds."""
        if not self.link.ready:
            self._forget()  # a broker that restarts may lose what it retained
        elif time.monotonic() >= self._next_look:
            self._next_look = time.monotonic() + LOOK_SECONDS
            self._tell()

    def close(self) -> None:
        """Stops publishing."""
        self._network.leave(self)

    def _tell(self) -> None:
        status = as_json(self._control.status(), self._zone)
        for device, car in zip(self._devices, status["cars"], strict=True):
            discovery = device.discovery(status["prices"]["currency"])
            self._publish(f"{self._prefix}/device/{device.id}/config", discovery)
            self._publish(device.state_topic, device.state(car, status["prices"]))

    def _publish(self, topic: str, fields: Json) -> None:
        if self._sent.get(topic) != fields:
            self._sent[topic] = fields
            self.link.publish(Packet(topic, json.dumps(fields).encode(), retain=True))

    def _forget(self) -> None:
        self._sent.clear()
        self._next_look = 0

    def _on_birth(self, packet: Packet) -> None:
        if packet.payload == b"online":
            self._forget()

    def _on_command(self, device: CarDevice, packet: Packet) -> None:
        if not packet.payload:  # someone has cleared a retained one
            return
        if packet.retain:
            log.info("Ignored an old command, retained on %r", packet.topic)
            return
        name = device.car.name
        _, _, entity = packet.topic.rpartition("/")
        mode = next(car.wish.mode for car in self._control.status().cars if car.name == name)
        try:
            if len(packet.payload) > LONGEST_COMMAND:
                raise InputError("it is too long.")
            text = packet.payload.decode(errors="replace").strip()
            fields = device.override(entity, text, mode)
            self._control.override(name, fields)
        except InputError as error:
            log.warning("Refused a command on %r: %s", packet.topic, error)
        self._sent.pop(device.state_topic, None)  # so that a refused value springs back
        self._tell()
