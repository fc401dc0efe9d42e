"""A home's link to its feeder's operator. It only listens."""

from controller.runtime.loop import Loop
from controller.settings import Settings
from protocol import Refused
from protocol.feeder import FeederSignal, check_signal, signal_topic
from protocol.inbox import Inbox
from protocol.link import Link, Packet
from protocol.network import Network


class FeederLink:
    """Hands the home each signal of its feeder that can be believed."""

    def __init__(self, settings: Settings, loop: Loop, network: Network) -> None:
        assert settings.feeder
        broker = settings.feeder.broker_beside(settings.broker).resolve(settings.folder)
        self.inbox = Inbox()
        self._name, self._keys = settings.feeder.name, broker.trusted_keys
        self._loop, self._network = loop, network
        self._waiting: Packet | None = None
        self._refusal: str | None = None
        client_id = f"{broker.topics.prefix}/emc/{settings.household}/feeder"
        topic = signal_topic(broker.topics, self._name)
        self.link = Link(network, broker, client_id, {topic: self._take})
        network.join(self)

    def upkeep(self) -> None:
        """Tries a waiting signal again, and tells the home of any fault."""
        if self._waiting:
            self._take(self._waiting)
        if keeper := self._loop.household.feeder:
            keeper.fault = self.link.fault or self._refusal

    def close(self) -> None:
        """Leaves the broker."""
        self._network.leave(self)
        self.link.close()

    def _take(self, packet: Packet) -> None:
        """Until the clock is trusted, the newest signal waits: its times cannot be checked."""
        loop, keeper = self._loop, self._loop.household.feeder
        self._waiting = None if loop.trusts_clock() else packet
        if self._waiting or not keeper:
            return

        def check(signal: FeederSignal) -> None:
            check_signal(signal, self._name, keeper.signal, loop.now())

        if self._is_authentic(packet) and (
            signal := self.inbox.open(FeederSignal, packet.payload, check)
        ):
            keeper.signal = signal
            loop.reconsider()

    def _is_authentic(self, packet: Packet) -> bool:
        self._refusal = None
        try:
            if self._keys and packet.payload:
                self._keys.verify(packet.payload, packet.topic)
        except Refused as refusal:
            self.inbox.drop(FeederSignal.__name__, refusal)
            self._refusal = f"its signal was dropped as {refusal.reason}. Check feeder.trusted_keys"
        return not self._refusal
