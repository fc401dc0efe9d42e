"""One MQTT connection that mends itself. Everything is sent and subscribed at QoS 1."""

import logging
import random
import selectors
import socket
import ssl
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, ClassVar, NamedTuple

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from protocol.broker import Broker
from protocol.codec import MAX_PAYLOAD_BYTES, encode
from protocol.messages import Presence
from protocol.network import Network, guarded
from protocol.topics import matches

KEEPALIVE_SECONDS = 30
FIRST_RETRY_SECONDS = 0.5
LAST_RETRY_SECONDS = 30.0
MAX_QUEUED = 1000
MAX_IN_FLIGHT = 20
READ_AT_ONCE = 20

log = logging.getLogger(__name__)


class Packet(NamedTuple):
    """One MQTT message."""

    topic: str
    payload: bytes
    retain: bool = False


class Beacon(NamedTuple):
    """What to publish on connecting, and what to leave as the last will."""

    online: Packet | None
    offline: Packet


def presence_beacon(topic: str, name: str, real_power: bool | None = None, **more: Any) -> Beacon:
    """Retained `Presence` messages that tell whether `name` is connected."""
    online, offline = (
        encode(Presence(name=name, online=state, real_power=real_power, **more))
        for state in (True, False)
    )
    return Beacon(Packet(topic, online, retain=True), Packet(topic, offline, retain=True))


class _Client(Client):
    """Cuts an oversized packet short as it is read. paho would hold up to 256 MiB of it."""

    def _sock_recv(self, bufsize: int) -> bytes:
        del self._in_packet["packet"][3 * MAX_PAYLOAD_BYTES :]
        return super()._sock_recv(min(bufsize, MAX_PAYLOAD_BYTES))


class Link:
    """A connection to a broker that reconnects, resubscribes and resends by itself."""

    observer: ClassVar[Callable[["Link", str, Packet | None], None] | None] = None
    """Is told of every link's messages, "in" and "out", and of each change in its state."""

    def __init__(
        self,
        network: Network,
        broker: Broker,
        client_id: str,
        handlers: Mapping[str, Callable[[Packet], None]],
        beacon: Beacon | None = None,
    ) -> None:
        """`handlers` maps each topic filter to the function that takes its packets."""
        self.ready = False  # connected and subscribed
        self.fault: str | None = None  # why not, once known
        self.connections = 0
        self._network = network
        self._broker = broker
        # Ids are named like topics, but Mosquitto with an auth plugin denies one that has a slash.
        # No prefix or name holds a colon, so they stay distinct.
        self._client_id = client_id.replace("/", ":")
        self._handlers = handlers
        self._beacon = beacon
        self._client: Client | None = None
        self._closed = False
        self._received: deque[Packet] = deque()
        self._queued: deque[Packet] = deque(maxlen=MAX_QUEUED)
        self._in_flight: dict[int, Packet] = {}
        self._retry_seconds = FIRST_RETRY_SECONDS
        self._retry_at: float | None = 0.0
        self._tell("opened", beacon.offline if beacon else None)
        network.join(self)
        self.upkeep()

    @property
    def flushed(self) -> bool:
        """Whether the broker has acknowledged all that was published."""
        return not self._queued and not self._in_flight

    def publish(self, packet: Packet) -> None:
        """Sends now, or after reconnecting. A long outage keeps the newest MAX_QUEUED."""
        self._tell("out", packet)
        self._queued.append(packet)
        self._send()

    def upkeep(self) -> None:
        """Keeps the connection alive, or dials again once the pause is over."""
        if self._client:
            self._client.loop_misc()
            self._send()
        elif self._retry_at is not None and time.monotonic() >= self._retry_at:
            self._retry_at = None
            # Name look-up and the TLS handshake block, and the loop has a car to look after.
            threading.Thread(target=self._dial, daemon=True).start()

    def flush(self, seconds: float) -> bool:
        """Blocks until it is `flushed`, or for `seconds`. For last words before closing.

        A broker that cannot send an acknowledgement drops what it has not read yet.
        """
        deadline = time.monotonic() + seconds
        while self.ready and not self.flushed and (left := deadline - time.monotonic()) > 0:
            if not (sock := self._client and self._client.socket()):
                break
            with selectors.DefaultSelector() as selector:
                selector.register(sock, selectors.EVENT_READ)
                selector.select(left)
            self._read()
        return self.flushed

    def close(self, *, farewell: bool = True) -> None:
        """Disconnects for good. As a `farewell`, it first publishes its last will."""
        self._closed, self.ready = True, False
        self._tell("closed", self._beacon.offline if farewell and self._beacon else None)
        self._network.leave(self)
        if client := self._client:
            if farewell and self._beacon and client.is_connected():
                _publish(client, self._beacon.offline)
            self._hang_up(client)

    def _tell(self, what: str, packet: Packet | None = None) -> None:
        if Link.observer:
            Link.observer(self, what, packet)

    def _dial(self) -> None:
        client = _Client(CallbackAPIVersion.VERSION2, self._client_id, reconnect_on_failure=False)
        client.max_inflight_messages = 0  # _send keeps that limit, so a farewell never queues
        client.username_pw_set(self._broker.username, self._broker.password)
        if self._broker.tls:
            client.tls_set_context(self._broker.tls)
        if self._beacon:
            will = self._beacon.offline
            client.will_set(will.topic, will.payload, qos=1, retain=will.retain)
        try:
            client.connect(self._broker.host, self._broker.port, KEEPALIVE_SECONDS)
        except (OSError, ValueError) as error:
            self._network.call_soon(partial(self._retry_later, str(error)))
        else:
            self._network.call_soon(partial(self._adopt, client))

    def _adopt(self, client: Client) -> None:
        if self._closed:
            self._hang_up(client)
            return
        if isinstance(sock := client.socket(), socket.socket):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.suppress_exceptions = True
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        client.on_publish = self._on_publish
        client.on_socket_close = lambda _client, _data, sock: self._network.unwatch(sock.fileno())
        self._client, self.fault = client, None
        self._send()

    def _hang_up(self, client: Client) -> None:
        sock = client.socket()
        client.disconnect()
        if sock and client.socket():  # paho closes it only once the farewell is written
            self._network.unwatch(sock.fileno())
            sock.close()
        self._client = None

    def _on_connect(self, client: Client, _: Any, __: Any, reason: ReasonCode, ___: Any) -> None:
        if reason.is_failure:
            self.fault = f"the broker refused the connection: {reason}"
        elif self._handlers:
            client.subscribe([(topic_filter, 1) for topic_filter in self._handlers])
        else:
            self._become_ready()

    def _on_subscribe(self, _: Any, __: Any, ___: int, codes: list[ReasonCode], ____: Any) -> None:
        for topic_filter, code in zip(self._handlers, codes, strict=False):
            if code.is_failure:
                log.error("The broker does not let %s read %s", self._client_id, topic_filter)
        self._become_ready()

    def _on_message(self, _: Any, __: Any, message: MQTTMessage) -> None:
        with suppress(UnicodeDecodeError):  # no filter of ours matches such a topic
            self._received.append(
                Packet(message.topic, bytes(message.payload), bool(message.retain))
            )

    def _on_publish(self, _: Any, __: Any, message_id: int, *___: Any) -> None:
        self._in_flight.pop(message_id, None)

    def _become_ready(self) -> None:
        log.info("Connected to %s", self._broker.url)
        self.ready, self._retry_seconds = True, FIRST_RETRY_SECONDS
        self.connections += 1
        self._tell("connected", self._beacon.online if self._beacon else None)
        if self._beacon and self._beacon.online:
            self._queued.appendleft(self._beacon.online)

    def _read(self) -> None:
        while client := self._client:
            received = len(self._received)
            try:
                client.loop_read()
            except Exception as error:  # paho trusts the broker to send well-formed packets
                self.fault = f"the broker's reply is not MQTT ({error!r})"
                self._drop(client)
            sock = client.socket()
            # TLS may hold decrypted bytes that no selector can see.
            is_pending = isinstance(sock, ssl.SSLSocket) and sock.pending()
            may_be_a_burst = sock and received < len(self._received) < READ_AT_ONCE
            if not (is_pending or may_be_a_burst):
                break
        while self._received:
            self._deliver(self._received.popleft())
        self._send()

    def _deliver(self, packet: Packet) -> None:
        self._tell("in", packet)
        # Some brokers hand over retained messages that match only other clients' filters.
        for topic_filter, handler in self._handlers.items():
            if matches(topic_filter, packet.topic):
                guarded(partial(handler, packet))

    def _send(self) -> None:
        if not (client := self._client):
            return
        while self.ready and self._queued and len(self._in_flight) < MAX_IN_FLIGHT:
            packet = self._queued.popleft()
            self._in_flight[_publish(client, packet)] = packet
        if client.want_write():
            client.loop_write()
        if sock := client.socket():
            self._network.watch(sock.fileno(), self._read, write=client.want_write())
        else:
            self._drop(client)

    def _drop(self, client: Client) -> None:
        self._hang_up(client)
        self._queued = deque([*self._in_flight.values(), *self._queued], maxlen=MAX_QUEUED)
        self._in_flight.clear()
        self._retry_later(self.fault or "the connection was lost")

    def _retry_later(self, fault: str) -> None:
        if self._retry_seconds == FIRST_RETRY_SECONDS:
            log.warning("No link to %s: %s. Will keep trying", self._broker.url, fault)
        self.ready, self.fault = False, fault
        self._tell("lost")
        # The jitter keeps a fleet from returning all at once.
        self._retry_at = time.monotonic() + self._retry_seconds * random.uniform(0.5, 1)
        self._retry_seconds = min(2 * self._retry_seconds, LAST_RETRY_SECONDS)


def _publish(client: Client, packet: Packet) -> int:
    return client.publish(packet.topic, packet.payload, qos=1, retain=packet.retain).mid
