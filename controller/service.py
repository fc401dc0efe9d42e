"""A household joined to a broker, on the wall clock or the simulator's."""

import logging
from datetime import timedelta

from controller.loop import Loop, WallClock, real_time
from controller.settings import Settings
from controller.store import Store
from protocol import MeterReport, Refused, Signal, encode
from protocol.broker import Broker
from protocol.inbox import Inbox, check_order, check_replay, check_times
from protocol.link import Link, Packet, presence_beacon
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
        self.link: Link = Link(
            network,
            broker,
            client_id=f"{broker.topics.prefix}/emc/{name}",
            handlers={broker.topics.signal: self._on_signal},
            beacon=presence_beacon(broker.topics.presence(name), name),
        )

    def upkeep(self) -> None:
        if self._waiting:
            self._on_signal(self._waiting)
        super().upkeep()

    def close(self) -> None:
        self.link.close()
        super().close()

    def _on_signal(self, packet: Packet) -> None:
        """Until the clock is set, the newest signal waits: its times cannot be checked."""
        self._waiting = None if self.household.trusts(self._wall_clock()) else packet
        if self._waiting:
            return
        if not (signal := self.inbox.open(Signal, packet.payload, self._check)):
            return
        if self._simulated:
            self._live_through(signal)
        else:
            self.hear(signal)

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
        if known and known.simulation == signal.simulation:
            check_order(signal, known)
            if self._simulated and signal.slot.start > known.slot.end + LONGEST_CATCH_UP:
                raise Refused("early", "it is over a month ahead of the simulation")
        check_times(signal, signal.slot.start if self._simulated else self._wall_clock())

    def _live_through(self, signal: Signal) -> None:
        """A simulated signal sets the clock: catch up to its slot, then run to the slot's end."""
        known = self.household.newest_signal
        now = signal.slot.start
        if not known or known.simulation != signal.simulation:
            log.info("Joining simulation %s", signal.simulation)
            self._start_afresh()
        elif known.slot.end < now:
            self.household.simulate(known.slot.end, now)
        else:
            now = known.slot.end
        self.household.hear(signal)
        self.household.simulate(now, max(now, signal.slot.end))
        self._commit()

    def _send(self, report: MeterReport) -> None:
        self.link.publish(Packet(self._topics.meter(report.household), encode(report)))
