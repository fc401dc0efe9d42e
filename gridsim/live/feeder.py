"""A feeder's operator on a broker: its transformer's readings in, and its signal out."""

import logging
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from controller.runtime.clock import WallClock, real_time
from gridsim.feeders.operator import FeederOperator
from protocol import Refused
from protocol.broker import Broker
from protocol.feeder import FeederReading, FeederSignal, meter_topic, signal_topic
from protocol.inbox import CLOCK_TOLERANCE, Inbox
from protocol.link import Link, Packet
from protocol.network import Network
from protocol.signing import Signer, signal_payload

VALIDITY = timedelta(minutes=15)
LEAD = timedelta(seconds=10)  # by which a slot's first limit comes before its prices
_EPOCH = datetime(2000, 1, 1, tzinfo=UTC)

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class FeederFacts:
    """All that the operator is told."""

    name: str
    capacity_kw: float
    homes: int
    step: timedelta
    """Between its signals."""
    slot: timedelta
    """Between changes of the grid's prices."""


class LiveFeeder:
    """Signals once a step, and ahead of each of the grid's slots, while its meter is heard."""

    def __init__(
        self,
        network: Network,
        broker: Broker,
        facts: FeederFacts,
        signer: Signer | None = None,
        wall_clock: WallClock = real_time,
    ) -> None:
        self.inbox = Inbox()
        self._facts, self._signer, self._wall_clock = facts, signer, wall_clock
        self._operator = FeederOperator(facts.capacity_kw, facts.homes)
        self._topic = signal_topic(broker.topics, facts.name)
        self._reading: FeederReading | None = None
        self._signalled_at = _EPOCH
        self._slot: int | None = None
        handlers = {meter_topic(broker.topics, facts.name): self._on_reading}
        self.link = Link(network, broker, f"{broker.topics.prefix}/feeder/{facts.name}", handlers)
        network.join(self)

    def upkeep(self) -> None:
        """Lowers the limit just before the grid's prices change."""
        now = self._wall_clock()
        slot = (now + LEAD - _EPOCH) // self._facts.slot
        if slot == self._slot:
            return
        self._slot = slot
        self._operator.begin_slot((now + LEAD).hour)
        if self._reading and now < self._reading.end + VALIDITY:
            self._publish(now)
        elif self._reading:
            log.warning("The meter is silent. Until it is heard, homes keep to an even share")

    def close(self) -> None:
        """Its link closes with the network. Its last signal then runs out by itself."""

    def _publish(self, now: datetime) -> None:
        rounded = (kw[0].round(3) for kw in self._operator.allowance())
        limit_kw, urgent_kw, forecast_kw, closing_kw = rounded
        is_next_hours = (now + LEAD).hour != now.hour
        signal = FeederSignal(
            feeder=self._facts.name,
            issued_at=now,
            expires_at=now + VALIDITY,
            limit_kw=limit_kw,
            urgent_limit_kw=urgent_kw,
            forecast_kw=np.roll(forecast_kw, int(is_next_hours)).tolist(),
            closing_kw=closing_kw,
            fallback_kw=round(self._operator.even_kw, 3),
        )
        log.info("Limit %.1f kW, or %.1f kW if urgent", signal.limit_kw, signal.urgent_limit_kw)
        self._signalled_at = now
        payload = signal_payload(signal, self._topic, self._signer)
        self.link.publish(Packet(self._topic, payload, retain=True))

    def _on_reading(self, packet: Packet) -> None:
        """Only a reading that shows the effect of the last signal may move the limits again."""
        if not (reading := self.inbox.open(FeederReading, packet.payload, self._check_reading)):
            return
        self.upkeep()
        self._reading, step = reading, self._facts.step
        since = self._signalled_at - min(LEAD, step / 2)
        if reading.start >= since and reading.end >= since + step:
            self._operator.observe(np.array([max(reading.phases_kw) * len(reading.phases_kw)]))
            self._publish(self._wall_clock())

    def _check_reading(self, reading: FeederReading) -> None:
        now = self._wall_clock()
        if reading.end > now + CLOCK_TOLERANCE:
            raise Refused("early", f"it is dated ahead of this clock, at {now.isoformat()}")
        if reading.end < now - CLOCK_TOLERANCE:
            raise Refused("expired", f"it ended at {reading.end.isoformat()}")
        if self._reading and reading.end <= self._reading.end:
            raise Refused("out-of-order", f"already have one up to {self._reading.end.isoformat()}")
