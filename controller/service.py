"""A household joined to a broker, on the wall clock or the simulator's."""

import logging
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from controller.household import Household
from controller.settings import Settings
from controller.store import Store
from protocol import MeterReport, Refused, Signal, encode
from protocol.broker import Broker
from protocol.inbox import Inbox, check_order, check_times
from protocol.link import Link, Packet, presence_beacon
from protocol.network import Network

# Long enough for the retained signal to arrive, so that a start-up does not flick the charger.
START_UP_SECONDS = 2.0
LONGEST_SLEEP = timedelta(seconds=10)
LONGEST_CATCH_UP = timedelta(days=31)

log = logging.getLogger(__name__)


class Service:
    def __init__(
        self,
        settings: Settings,
        broker: Broker,
        store: Store,
        network: Network,
        wall_clock: Callable[[], datetime] = lambda: datetime.now(UTC),
    ) -> None:
        self.inbox = Inbox()
        self._reports: list[MeterReport] = []
        self.household = Household(settings, store, self._reports.append)
        self._settings = settings
        self._topics = broker.topics
        self._store = store
        self._network = network
        self._wall_clock = wall_clock
        self._simulated = settings.clock == "simulator"
        self._first_step = time.monotonic() + START_UP_SECONDS
        self._asleep: tuple[datetime, datetime] | None = None
        known = self.household.newest_signal
        if known and known.simulation and not self._simulated:
            self._start_afresh()
        name = settings.household
        self.link = Link(
            network,
            broker,
            client_id=f"{broker.topics.prefix}/emc/{name}",
            handlers={broker.topics.signal: self._on_signal},
            beacon=presence_beacon(broker.topics.presence(name), name),
        )
        network.join(self)

    def upkeep(self) -> None:
        if self._simulated or time.monotonic() < self._first_step:
            return
        now = self._wall_clock()
        if not (self._asleep and self._asleep[0] <= now < self._asleep[1]):
            self._step(now)

    def close(self) -> None:
        self._network.leave(self)
        self.link.close()
        self._store.close()

    def _on_signal(self, packet: Packet) -> None:
        if not (signal := self.inbox.open(Signal, packet.payload, self._check)):
            return
        if self._simulated:
            self._live_through(signal)
        else:
            self.household.hear(signal)
            self._step(self._wall_clock())

    def _check(self, signal: Signal) -> None:
        if signal.simulation and not self._simulated:
            raise Refused(
                "wrong-clock", 'its times are simulated; to obey, set clock = "simulator"'
            )
        if self._simulated and not signal.simulation:
            raise Refused("wrong-clock", 'its times are real; to obey, set clock = "wall"')
        known = self.household.newest_signal
        if known and known.simulation == signal.simulation:
            check_order(signal, known)
            if self._simulated and signal.slot.start > known.slot.end + LONGEST_CATCH_UP:
                raise Refused("early", "it is over a month ahead of the simulation")
        check_times(signal, signal.slot.start if self._simulated else self._wall_clock())

    def _step(self, now: datetime) -> None:
        self._asleep = (now, now + LONGEST_SLEEP)  # also the pause before retrying a failed step
        self._asleep = (now, min(self.household.step(now), now + LONGEST_SLEEP))
        self._commit()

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

    def _start_afresh(self) -> None:
        self._store.clear_state()
        self.household = Household(self._settings, self._store, self._reports.append)

    def _commit(self) -> None:
        """Stores first: a restart must not live again through a slot that has been reported."""
        self._store.commit()
        for report in self._reports:
            self.link.publish(Packet(self._topics.meter(report.household), encode(report)))
        self._reports.clear()
