"""A household joined to a broker, on the wall clock or the simulator's."""

import logging
from datetime import timedelta

from controller.runtime.loop import Loop, WallClock, real_time
from controller.runtime.outbox import Outbox
from controller.settings import Settings
from controller.storage.store import Store
from protocol import MeterReport, Refused, Signal, encode
from protocol.broker import Broker
from protocol.inbox import Inbox, check_order, check_replay, check_times
from protocol.link import Link, Packet, presence_beacon
from protocol.messages import Tick
from protocol.network import Network

LONGEST_CATCH_UP = timedelta(days=31)

log = logging.getLogger(__name__)


class Service(Loop):
    def __init__(
        self,
        settings: Settings,
        broker: Broker,
        store: Store,
        network: Network,
        wall_clock: WallClock = real_time,
    ) -> None:
        super().__init__(settings, store, network, wall_clock)
        self.inbox = Inbox(broker.verify_signal)
        self._wants_signed = broker.trusted_keys is not None
        self._waiting: Packet | None = None
        self._topics = broker.topics
        name = settings.household
        handlers = {broker.topics.signal: self._on_signal}
        if self._simulated:
            handlers[broker.topics.tick] = self._on_tick
        real_power = any(car.charger.real_power for car in settings.cars)
        self.link: Link = Link(
            network,
            broker,
            client_id=f"{broker.topics.prefix}/emc/{name}",
            handlers=handlers,
            beacon=presence_beacon(broker.topics.presence(name), name, real_power),
        )
        self._outbox = None
        if store.path or not self._simulated:  # a hosted household has no past to make up for
            self._outbox = Outbox(store, self.link, broker.topics.meter(name))
            handlers[broker.topics.operator] = self._outbox.on_presence

    def upkeep(self) -> None:
        if self._waiting:
            self._on_signal(self._waiting)
        if self._ticked_to and not self.link.ready:  # no tick comes, and devices must notice too
            self.household.devices.attend(self._ticked_to)
        super().upkeep()
        self._send()

    def close(self) -> None:
        if self.link:  # Ctrl-C can come before there is one
            self.link.close()
        super().close()

    def _on_signal(self, packet: Packet) -> None:
        """Until the clock is set, the newest signal waits: its times cannot be checked."""
        self._waiting = None if self.household.trusts(self._wall_clock()) else packet
        if self._waiting:
            return
        if not (signal := self.inbox.open(Signal, packet.payload, self._check)):
            return
        if self._outbox and not packet.retain:
            self._outbox.confirm()
        if not self._simulated:
            self.hear(signal)
        elif signal.ticks:
            self._join(signal)
            self.household.hear(signal)
            self.reconsider()
        else:
            self._live_through(signal)

    def _on_tick(self, packet: Packet) -> None:
        if tick := self.inbox.open(Tick, packet.payload, self._check_tick):
            self._ticked_to = tick.time
            self._step_if_due(tick.time, self.household.devices.attend(tick.time))
            self.link.publish(Packet(self._topics.tock(self.settings.household), packet.payload))

    def _check_tick(self, tick: Tick) -> None:
        """Only a signal, which can be signed, makes it join a simulation."""
        known = self.household.newest_signal
        if not (known and known.ticks and known.simulation == tick.simulation):
            raise Refused("wrong-clock", "no signal has announced this simulation's ticks")
        if self._ticked_to and tick.time < self._ticked_to:
            raise Refused("out-of-order", f"the clock reads {self._ticked_to.isoformat()}")
        if tick.time > known.slot.end + LONGEST_CATCH_UP:
            raise Refused("early", "it is over a month ahead of the simulation")

    def _check(self, signal: Signal) -> None:
        if signal.simulation and not self._simulated:
            raise Refused(
                "wrong-clock", 'its times are simulated; to obey, set clock = "simulator"'
            )
        if self._simulated and not signal.simulation:
            raise Refused("wrong-clock", 'its times are real; to obey, set clock = "wall"')
        known = self.household.newest_signal
        if self._wants_signed:
            check_replay(signal, known, self._wall_clock())
        now = signal.slot.start if self._simulated else self._wall_clock()
        if known and known.simulation == signal.simulation:
            now = self._ticked_to or now
            check_order(signal, known)
            if self._simulated and signal.slot.start > known.slot.end + LONGEST_CATCH_UP:
                raise Refused("early", "it is over a month ahead of the simulation")
        check_times(signal, now)

    def _join(self, signal: Signal) -> Signal | None:
        """The last signal of its simulation. With none, everything starts afresh."""
        known = self.household.newest_signal
        if known and known.simulation == signal.simulation:
            return known
        log.info("Joining simulation %s", signal.simulation)
        self._start_afresh()
        return None

    def _live_through(self, signal: Signal) -> None:
        """A simulated signal sets the clock: catch up to its slot, then run to the slot's end."""
        known, now = self._join(signal), signal.slot.start
        if known and known.slot.end < now:
            self.household.simulate(known.slot.end, now)
        elif known:
            now = known.slot.end
        self.household.hear(signal)
        self.household.simulate(now, max(now, signal.slot.end))
        self._commit()

    def _post(self, report: MeterReport) -> None:
        if self._outbox:
            self._outbox.add(report)
        else:
            self.link.publish(Packet(self._topics.meter(report.household), encode(report)))

    def _send(self) -> None:
        if self._outbox:
            self._outbox.send()
