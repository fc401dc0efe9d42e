"""The grid operator as SimPy processes: broadcast, collect, clear, publish, learn."""

from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import chain
from typing import Any

import numpy as np
import simpy

from controller.common.errors import InputError
from gridsim.grid.model import Days, Model
from gridsim.grid.outcome import Outcome
from gridsim.grid.timeline import Timeline
from gridsim.live.desk import Desk
from gridsim.live.participants import Participants
from gridsim.support.arrays import HOURS
from protocol import MeterReport, SettledPrice, Signal, Slot, encode
from protocol.broker import Broker
from protocol.link import Link, Packet, presence_beacon
from protocol.network import Network
from protocol.signing import Signer, signal_payload
from protocol.topics import EVERYONE

HOUR = timedelta(hours=1)
CURRENCY = "USD"
CONNECT_SECONDS = 10

Process = Generator[simpy.Event, Any, Any]


@dataclass(frozen=True, kw_only=True)
class Timing:
    deadline_seconds: float = 5.0
    """How long, on the wall clock, to collect an hour's reports."""
    speed: float | None = None
    """Simulated seconds per real one. With none, an hour ends as soon as its reports are in."""
    real: bool = False
    zone: tzinfo | None = None


@dataclass(frozen=True, kw_only=True)
class SettledHour:
    signal: Signal
    reports: dict[str, MeterReport]
    missing: list[str]
    load_mw: float
    imported_mw: float
    exported_mw: float
    price_per_mwh: float


class Operator:
    def __init__(
        self, network: Network, broker: Broker, grid: Model, desk: Desk, households_each: float
    ) -> None:
        self.participants = Participants()
        self.signer: Signer | None = None
        self.on_hour: Callable[[SettledHour], None] = lambda _: None
        self.on_day: Callable[[Outcome], None] = lambda _: None
        self._network = network
        self._topics = topics = broker.topics
        self._grid = grid
        self._desk = desk
        self._mw_per_kwh = households_each / 1000
        handlers = {
            topics.meter(EVERYONE): self.participants.on_report,
            topics.presence(EVERYONE): self.participants.on_presence,
        }
        beacon = presence_beacon(topics.operator, "operator")
        self.link = Link(network, broker, f"{topics.prefix}/operator", handlers, beacon)
        self.send_signal: Callable[[Packet], None] = self.link.publish
        network.run_until(lambda: self.link.ready or bool(self.link.fault), CONNECT_SECONDS)
        if not self.link.ready:
            fault = self.link.fault or "no answer"
            raise InputError(f"{broker.url}: {fault}. Check the broker's address and password.")

    def await_controllers(self, count: int, seconds: float) -> bool:
        return self._network.run_until(lambda: len(self.participants.alive) >= count, seconds)

    def run(self, days: Iterable[Days], timing: Timing) -> None:
        """Lives through `days`, whose arrivals it ignores: the cars' load is what is reported."""
        start, first_hour = self._opening(timing)
        clock = Timeline(self._network, start, timing.speed, timing.real)
        try:
            clock.run(clock.process(self._days(clock, days, first_hour, timing.deadline_seconds)))
        finally:
            if clock.simulation:  # a real signal expires by itself
                for topic in (self._topics.signal, self._topics.price):
                    self.link.publish(Packet(topic, b"", retain=True))
            self._network.run_until(lambda: self.link.flushed or not self.link.ready, 2)

    def _opening(self, timing: Timing) -> tuple[datetime, int]:
        """When to begin, and which hour of the operating day that is."""
        local = datetime.now(timing.zone).astimezone(timing.zone)
        now = local.replace(minute=0, second=0, microsecond=0)
        if timing.real:
            return now.astimezone(UTC), (now.hour - self._grid.day_starts_at) % HOURS
        start = now.replace(hour=self._grid.day_starts_at).astimezone(UTC)
        return start - self._desk.warm_up_hours * HOUR, -self._desk.warm_up_hours % HOURS

    def _days(
        self, clock: Timeline, days: Iterable[Days], first_hour: int, deadline_seconds: float
    ) -> Process:
        for hour in range(first_hour):
            self._desk.observe(hour, *self._desk.expected_mw(hour))
        for day in chain([self._grid.mean] if first_hour else [], days):
            hours = []
            for hour in range(first_hour, HOURS):
                hours.append((yield clock.process(self._hour(clock, day, hour, deadline_seconds))))
            self._close_day(day, hours)
            first_hour = 0

    def _hour(self, clock: Timeline, day: Days, hour: int, deadline_seconds: float) -> Process:
        signal = self.broadcast(clock, day, hour, clock.time)
        yield clock.timeout(HOUR.total_seconds())
        self._network.run_until(lambda: self.participants.complete, deadline_seconds)
        return self.settle(clock, signal, day, hour)

    def settle(
        self, clock: Timeline, signal: Signal, day: Days, hour: int, surcharge_per_mwh: float = 0
    ) -> SettledHour:
        """Clears on the reports so far. A surcharge stands for what the market's model lacks."""
        settled = self._clear(signal, day, hour)
        settled = replace(settled, price_per_mwh=settled.price_per_mwh + surcharge_per_mwh)
        price = SettledPrice(
            issued_at=clock.stamp,
            slot=signal.slot,
            simulation=clock.simulation,
            currency=CURRENCY,
            price_per_mwh=settled.price_per_mwh,
        )
        self.link.publish(Packet(self._topics.price, encode(price), retain=True))
        self._desk.observe(hour, settled.imported_mw, settled.exported_mw)
        self.on_hour(settled)
        return settled

    def broadcast(self, clock: Timeline, day: Days, hour: int, start: datetime) -> Signal:
        surprises = (day.wind_availability - self._grid.mean.wind_availability)[:hour]
        slot = Slot(start=start, end=start + HOUR)
        signal = Signal(
            issued_at=clock.stamp,
            slot=slot,
            simulation=clock.simulation,
            ticks=clock.ticks,
            expires_at=slot.end,
            currency=CURRENCY,
            **self._desk.terms(hour, (0.0, *surprises)),
        )
        self.participants.open(slot, clock.simulation)
        payload = signal_payload(signal, self._topics.signal, self.signer)
        self.send_signal(Packet(self._topics.signal, payload, retain=True))
        return signal

    def _clear(self, signal: Signal, day: Days, hour: int) -> SettledHour:
        """A missing household is taken to have done what the others did on average."""
        reports, missing = self.participants.close()
        if reports:
            scale = self._mw_per_kwh * (1 + len(missing) / len(reports))
            imported_mw = scale * sum(report.imported_kwh for report in reports.values())
            exported_mw = scale * sum(report.exported_kwh for report in reports.values())
        else:
            imported_mw, exported_mw = self._desk.expected_mw(hour)
        net_mw = self._grid.net_mw(day)[hour] + imported_mw - exported_mw
        return SettledHour(
            signal=signal,
            reports=reports,
            missing=missing,
            load_mw=float(day.demand_mw[hour]) + imported_mw - exported_mw,
            imported_mw=imported_mw,
            exported_mw=exported_mw,
            price_per_mwh=float(self._grid.market.price_per_mwh(net_mw)),
        )

    def _close_day(self, day: Days, hours: list[SettledHour]) -> None:
        if len(hours) < HOURS:
            self._desk.close_day(None)
            return
        imported_mw, exported_mw = np.array([(h.imported_mw, h.exported_mw) for h in hours]).T
        outcome = Outcome(self._grid, day, imported_mw - exported_mw, exported_mw)
        # An hour that no one reported on holds only the operator's own guess.
        self._desk.close_day(outcome if all(hour.reports for hour in hours) else None)
        self.on_day(outcome)
