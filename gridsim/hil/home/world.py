"""The home that emulations share, and the servers through which they answer."""

import socket
import socketserver
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import datetime
from typing import Any, Self

from controller.devices.simulated.physics import SimulatedHome
from gridsim.support.local_brokers import LOOPBACK
from protocol.broker import Broker
from protocol.link import Beacon, Link, Packet
from protocol.network import Network

Table = dict[str, Any]
"""A table of the controller's settings."""


class World:
    """A simulated home, and the emulated devices in it. Its user turns the clock."""

    def __init__(self, home: SimulatedHome, now: datetime) -> None:
        self.home = home
        self.now = now
        self.lock = threading.RLock()
        """Servers answer on threads of their own, and hold this as they do."""
        self.emulations: list[Emulation] = []
        home.advance(now)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for emulation in self.emulations:
            emulation.close()

    def advance(self, now: datetime) -> None:
        """Lets time pass, and has each device tell what it tells unasked."""
        with self.lock:
            self.now = now
            self.home.advance(now)
            for emulation in self.emulations:
                emulation.attend()


class Emulation:
    """A device in the world."""

    def __init__(self, world: World) -> None:
        self.world = world
        self.is_online = True
        """While it is not, the device works on but cannot be reached."""
        self.writes: list[Any] = []
        """Every command that it has been given."""
        world.emulations.append(self)

    def attend(self) -> None:
        """Does what the device does by itself."""

    def close(self) -> None:
        """Stops answering for good."""


class TcpEmulation(Emulation):
    """A device with a TCP port, on loopback by default. A subclass gives `serve`."""

    def __init__(self, world: World, port: int = 0, host: str = LOOPBACK) -> None:
        self._server = _Server((host, port), self._accept)  # first, as the port may be taken
        super().__init__(world)
        self.connections: list[socket.socket] = []
        self.port: int = self._server.server_address[1]
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def serve(self, connection: socket.socket) -> None:
        """Talks to one client until it goes."""
        raise NotImplementedError

    def attend(self) -> None:
        """Drops its clients while it is offline."""
        if not self.is_online:
            self.drop_links()

    def drop_links(self) -> None:
        """Hangs up on every client."""
        for connection in list(self.connections):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        """Stops listening."""
        self.is_online = False
        self._server.shutdown()
        self._server.server_close()
        self.drop_links()

    def _accept(self, connection: socket.socket) -> None:
        if not self.is_online:
            return
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.connections.append(connection)
        try:
            with suppress(OSError):
                self.serve(connection)
        finally:
            self.connections.remove(connection)


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(self, address: tuple[str, int], accept: Callable[[socket.socket], None]) -> None:
        super().__init__(address, socketserver.BaseRequestHandler)
        self._accept = accept

    def finish_request(self, request: Any, client_address: Any) -> None:
        self._accept(request)


class MqttEmulation(Emulation):
    """A device on a broker. A subclass gives `obey`."""

    def __init__(
        self,
        world: World,
        network: Network,
        broker: Broker,
        topics: Iterable[str],
        beacon: Beacon | None = None,
    ) -> None:
        super().__init__(world)
        handlers: dict[str, Callable[[Packet], None]] = dict.fromkeys(topics, self._hear)
        self.link = Link(network, broker, f"emulation{id(self)}", handlers, beacon)

    def obey(self, topic: str, text: str) -> None:
        """Acts on a message."""
        raise NotImplementedError

    def say(self, topic: str, text: str, retain: bool = False) -> None:
        """Publishes, if it can be heard."""
        if self.is_online and self.link.ready:
            self.link.publish(Packet(topic, text.encode(), retain))

    def close(self) -> None:
        """Leaves the broker."""
        self.link.close()

    def _hear(self, packet: Packet) -> None:
        if self.is_online:
            with self.world.lock:
                self.obey(packet.topic, packet.payload.decode(errors="replace"))


def phase_kw(home: SimulatedHome, unbalance_kw: float) -> list[float]:
    """The grid's power by phase, with `unbalance_kw` of it on the first alone."""
    even_kw = (home.grid_kw - unbalance_kw) / 3
    return [even_kw + unbalance_kw, even_kw, even_kw]
