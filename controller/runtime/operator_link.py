"""A home's link to the grid operator: signals and ticks come in, and meter reports go out."""

import logging
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from functools import partial
from typing import TYPE_CHECKING

from controller.runtime.clock import Machine, WallClock, real_time
from controller.runtime.loop import Loop
from controller.runtime.outbox import Outbox
from controller.settings import Settings
from controller.storage.keys import Key
from controller.storage.store import Store
from protocol import MeterReport, Refused, Signal, decode, encode
from protocol.broker import Broker
from protocol.inbox import Inbox, check_order, check_replay, check_times, check_zone
from protocol.link import Link, Packet, presence_beacon
from protocol.messages import Tick
from protocol.network import Network

if TYPE_CHECKING:
    from controller.runtime.moving import Move
    from controller.runtime.zone_signals import ZoneSignals

LONGEST_CATCH_UP = timedelta(days=31)

log = logging.getLogger(__name__)


class OperatorLink:
    """Feeds a home's loop whatever the operator sends that can be believed."""

    def __init__(
        self,
        settings: Settings,
        broker: Broker,
        store: Store,
        network: Network,
        wall_clock: WallClock = real_time,
        machine: Machine | None = None,
        loop: Loop | None = None,
    ) -> None:
        """A `loop` that runs already must hand its meter reports to `post`."""
        self.loop = loop or Loop(
            settings, store, network, wall_clock, post=self.post, machine=machine
        )
        self.amend: Callable[[Signal], Signal] = lambda signal: signal
        """Changes a signal that has passed the checks, as a home's own export prices do."""
        self.inbox = Inbox()
        self._broker = broker
        self._network = network
        self._wants_signed = broker.trusted_keys is not None
        self._waiting: dict[str | None, Packet] = {}
        self._topics = broker.topics
        name = settings.household
        self._place = {"zone": settings.zone, "aggregator": settings.aggregator}
        self._zone_signals = self._build_zone_signals(settings.zone) if settings.zone else None
        self._move = _move_of(store, settings.aggregator)
        has_moved = self._move and self._move.has_moved
        reporting = broker.topics.via(settings.aggregator)
        handlers: dict[str, Callable[[Packet], None]] = {
            broker.topics.of_zone(zone).signal: partial(self._on_signal, zone)
            for zone in (settings.zone, None)
        }
        if self.loop.simulated:
            handlers[broker.topics.tick] = self._on_tick
        self.link = Link(
            network,
            broker,
            client_id=f"{broker.topics.prefix}/emc/{name}",
            handlers=handlers,
            beacon=presence_beacon(
                reporting.presence(name),
                name,
                settings.drives_real_power,
                zone=settings.zone,
                moved_at=self.loop.now() if has_moved else None,
            ),
        )
        if self._move:
            self._move.take_leave(self.link, broker.topics, name)
        self._outbox = None
        if store.path or not self.loop.simulated:  # a hosted household has no past to make up for
            self._outbox = Outbox(store, self.link, broker.topics, name, settings.aggregator)
            handlers[reporting.operator] = self._outbox.on_presence
        network.join(self)

    def upkeep(self) -> None:
        """Tries a waiting signal again, and sends the reports that have been stored."""
        for zone, packet in list(self._waiting.items()):
            self._take_signal(zone, packet)
        if self._zone_signals:
            self._zone_signals.upkeep()
        ticked_to = self.loop.ticked_to
        if ticked_to and not self.link.ready:  # no tick comes, and devices must notice too
            self.loop.household.devices.attend(ticked_to)
        self._send()

    def post(self, report: MeterReport) -> None:
        """Sends a report after the commit: a restart must not live a reported slot again."""
        if any(self._place.values()):
            report = report.model_copy(update=self._place)
        if self._outbox:
            self._outbox.add(report)
        else:
            topic = self._topics.via(report.aggregator).meter(report.household)
            self.link.publish(Packet(topic, encode(report)))

    def close(self) -> None:
        """Leaves the broker. The loop goes on until it is closed too."""
        self._network.leave(self)
        self.link.close()

    def _build_zone_signals(self, zone: str) -> "ZoneSignals":
        from controller.runtime.zone_signals import ZoneSignals

        return ZoneSignals(zone, lambda: self.loop.household.newest_signal, self._follow_in_zone)

    def _on_signal(self, zone: str | None, packet: Packet) -> None:
        if not packet.retain and not self.loop.trusts_clock():
            self._witness(zone, packet)
        self._take_signal(zone, packet)

    def _witness(self, zone: str | None, packet: Packet) -> None:
        """A signal that was sent just now tells the operator's time."""
        with suppress(Refused):  # it is counted when it is taken
            self._broker.verify_signal(packet.payload, zone)
            signal = decode(Signal, packet.payload)
            if not signal.simulation:
                self.loop.clock.witness(self._broker.host, signal.issued_at)

    def _take_signal(self, zone: str | None, packet: Packet) -> None:
        """Until the clock is trusted, the newest signal waits: its times cannot be checked."""
        if not self.loop.trusts_clock():
            self._waiting[zone] = packet
            return
        self._waiting.pop(zone, None)
        in_zone = self._zone_signals
        previous = in_zone.newest.get(zone) if in_zone else self.loop.household.newest_signal

        def check(signal: Signal) -> None:
            check_zone(signal, zone)
            self._check_signal(signal, previous)

        verify = partial(self._broker.verify_signal, zone=zone)
        if signal := self.inbox.open(Signal, packet.payload, check, verify):
            take = in_zone.hear if in_zone else self._follow
            take(signal, packet.retain)

    def _follow_in_zone(self, signal: Signal, retained: bool) -> None:
        """Each topic's signals have been checked in turn, but not against what a restart kept."""
        known, in_zone = self.loop.household.newest_signal, self._zone_signals
        assert in_zone
        try:
            self._check_signal(signal, known)
        except Refused as refusal:
            if not (refusal.reason == "repeated" and known and in_zone.amends(signal, known)):
                self.inbox.drop("Signal", refusal)
                return
        self._follow(signal, retained)

    def _follow(self, signal: Signal, retained: bool) -> None:
        loop = self.loop
        if self._outbox and not retained:
            self._outbox.confirm()
        if loop.simulated:
            self._join(signal)
        if loop.simulated and not signal.ticks:
            loop.live_through(signal)
        else:
            loop.hear(self.amend(signal))
        self._send()

    def _on_tick(self, packet: Packet) -> None:
        if self._zone_signals:
            self._zone_signals.stop_waiting()
        if tick := self.inbox.open(Tick, packet.payload, self._check_tick):
            self.loop.tick(tick.time)
            self._send()
            topic = self._topics.tock(self.loop.settings.household)
            self.link.publish(Packet(topic, packet.payload))

    def _check_tick(self, tick: Tick) -> None:
        """Only a signal, which can be signed, makes it join a simulation."""
        known, ticked_to = self.loop.household.newest_signal, self.loop.ticked_to
        if not (known and known.ticks and known.simulation == tick.simulation):
            raise Refused("wrong-clock", "no signal has announced this simulation's ticks")
        if ticked_to and tick.time < ticked_to:
            raise Refused("out-of-order", f"the clock reads {ticked_to.isoformat()}")
        if tick.time > known.slot.end + LONGEST_CATCH_UP:
            raise Refused("early", "it is over a month ahead of the simulation")

    def _check_signal(self, signal: Signal, known: Signal | None) -> None:
        loop = self.loop
        if signal.simulation and not loop.simulated:
            raise Refused(
                "wrong-clock", 'its times are simulated; to obey, set clock = "simulator"'
            )
        if loop.simulated and not signal.simulation:
            raise Refused("wrong-clock", 'its times are real; to obey, set clock = "wall"')
        if self._wants_signed:
            check_replay(signal, known, loop.wall_clock())
        now = signal.slot.start if loop.simulated else loop.wall_clock()
        if known and known.simulation == signal.simulation:
            now = loop.ticked_to or now
            check_order(signal, known)
        lived = loop.household.newest_signal
        is_joined = loop.simulated and lived and lived.simulation == signal.simulation
        if lived and is_joined and signal.slot.start > lived.slot.end + LONGEST_CATCH_UP:
            raise Refused("early", "it is over a month ahead of the simulation")
        check_times(signal, now)

    def _join(self, signal: Signal) -> None:
        known = self.loop.household.newest_signal
        if not known or known.simulation != signal.simulation:
            log.info("Joining simulation %s", signal.simulation)
            self.loop.start_afresh()

    def _send(self) -> None:
        if self._move:
            self._move.remember(self.link)
        if self._outbox:
            self._outbox.send()


def _move_of(store: Store, aggregator: str | None) -> "Move | None":
    """None for a home that has only ever reported to the operator."""
    if not (aggregator or store.has(Key.ROUTE)):
        return None
    from controller.runtime.moving import Move

    return Move(store, aggregator)
