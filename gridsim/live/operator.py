"""The grid operator as SimPy processes: broadcast, collect, clear, publish, learn."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from functools import partial
from itertools import chain

from controller.common.errors import InputError
from gridsim.case.model import Case
from gridsim.grid.broadcast import Broadcast
from gridsim.grid.model import Conditions, Days, Model
from gridsim.grid.outcome import Metered, Outcome
from gridsim.grid.timeline import Process, Timeline
from gridsim.live.connection import await_link
from gridsim.live.participants import Participants
from gridsim.live.signals import signal_fields
from gridsim.live.sums import Tally, Zone, by_zone
from gridsim.policies.interface import DayPolicy
from gridsim.policies.step import GridStep
from gridsim.support.arrays import HOURS
from protocol import MeterReport, SettledPrice, Signal, Slot, encode
from protocol.broker import Broker
from protocol.link import Link, Packet, presence_beacon
from protocol.messages import MAX_ZONES
from protocol.network import Network
from protocol.signing import Signer, signal_payload
from protocol.totals import ZoneSum

HOUR = timedelta(hours=1)
CURRENCY = "USD"


@dataclass(frozen=True, kw_only=True)
class Timing:
    """How a live run keeps time."""

    deadline_seconds: float = 5.0
    """How long, on the wall clock, to collect an hour's reports."""
    speed: float | None = None
    """Simulated seconds per real one. With none, an hour ends as soon as its reports are in."""
    real: bool = False
    zone: tzinfo | None = None
    warm_up_hours: int = 0
    """How many hours a simulation runs before its first whole day."""


@dataclass(frozen=True, kw_only=True)
class SettledHour:
    """A slot that has cleared: its signal, its reports, and its load and price."""

    signal: Signal
    reports: dict[str, MeterReport]
    missing: list[str]
    """With `reports`, the homes that report for themselves."""
    tally: Tally
    """The sums of all homes, also those behind aggregators."""
    load_mw: float
    cars: Metered
    price_per_mwh: float


def households_each(case: Case, conditions: Conditions, controllers: int) -> float:
    """How many households each controller stands for, if together they are all the case's cars."""
    return case.system.vehicles.per_day * conditions.penetration / controllers


class Broadcaster:
    """The operator's end of MQTT: it sends signals and prices, and collects meter reports."""

    def __init__(self, network: Network, broker: Broker, households_each: float) -> None:
        self.participants = Participants()
        self.signer: Signer | None = None
        self.on_hour: Callable[[SettledHour], None] = lambda _: None
        self._network = network
        self._topics = topics = broker.topics
        self._mw_per_kw = households_each / 1000
        self._retained = {topics.signal, topics.price}
        handlers = self.participants.handlers(topics)
        beacon = presence_beacon(topics.operator, "operator")
        self.link = Link(network, broker, f"{topics.prefix}/operator", handlers, beacon)
        self.send_signal: Callable[[Packet], None] = self.link.publish
        await_link(network, self.link, broker)

    def await_controllers(self, count: int, seconds: float) -> bool:
        """Waits for this many to be online, and says whether they came in time."""
        return self._network.run_until(lambda: self.participants.online >= count, seconds)

    def _live(self, clock: Timeline, process: Process) -> None:
        """Runs a process to its end, and then withdraws a simulation's last messages."""
        try:
            clock.run(clock.process(process))
        finally:
            if clock.simulation:  # a real signal expires by itself
                for topic in sorted(self._retained):
                    self.link.publish(Packet(topic, b"", retain=True))
            self._network.run_until(lambda: self.link.flushed or not self.link.ready, 2)

    def _send(
        self,
        clock: Timeline,
        slot: Slot,
        broadcast: Broadcast,
        of_zones: Mapping[str, Broadcast] | None = None,
    ) -> Signal:
        """Opens a slot: sends each zone's signal and the common one, and begins to take reports.

        Returns the common signal, which names the zones so that their homes wait for their own.
        """
        shared = {
            "issued_at": clock.stamp,
            "slot": slot,
            "simulation": clock.simulation,
            "ticks": clock.ticks,
            "expires_at": slot.end,
            "currency": CURRENCY,
        }
        of_zones = of_zones or {}
        if len(of_zones) > MAX_ZONES:
            raise InputError(f"Signals go to at most {MAX_ZONES} zones. Join some in the case.")
        common = Signal(zones=tuple(of_zones) or None, **shared | signal_fields(broadcast))
        zonal = [Signal(zone=zone, **shared | signal_fields(one)) for zone, one in of_zones.items()]
        self.participants.open(slot, clock.simulation)
        for signal in (*zonal, common):
            topic = self._topics.of_zone(signal.zone).signal
            self._retained.add(topic)
            self.send_signal(Packet(topic, signal_payload(signal, topic, self.signer), retain=True))
        return common

    def _totals(self, slot: Slot) -> Metered | None:
        """The load in the slot just closed, or None if no one reported.

        A missing household is taken to have done what the others did on average.
        """
        whole = self.participants.tally.whole
        return self._metered(slot, whole, whole) if whole.reported else None

    def _totals_by_zone(self, slot: Slot, zones: Collection[str]) -> dict[Zone, Metered] | None:
        """As `_totals`, for each of `zones`. Under None are the homes in none of them.

        A missing household gets its zone's average, or everyone's if no one there reported.
        """
        tally = self.participants.tally
        whole = tally.whole
        if not whole.reported:
            return None
        totals = dict.fromkeys([*zones, None], Metered(0.0, 0.0))
        for one in by_zone(tally.sums, totals.__contains__):
            totals[one.zone] = self._metered(slot, one, one if one.reported else whole)
        return totals

    def _metered(self, slot: Slot, homes: ZoneSum, sample: ZoneSum) -> Metered:
        """The load of `homes`, if on average they did what those that reported in `sample` did."""
        share = (homes.reported + homes.missing) / sample.reported
        scale = self._mw_per_kw / (slot.length / HOUR) * share
        return Metered(scale * sample.imported_kwh, scale * sample.exported_kwh)

    def _publish_price(
        self, clock: Timeline, slot: Slot, price_per_mwh: float, zone: Zone = None
    ) -> None:
        """Publishes a zone's settled price, or the common one."""
        price = SettledPrice(
            issued_at=clock.stamp,
            slot=slot,
            simulation=clock.simulation,
            currency=CURRENCY,
            price_per_mwh=price_per_mwh,
            zone=zone,
        )
        topic = self._topics.of_zone(zone).price
        self._retained.add(topic)
        self.link.publish(Packet(topic, encode(price), retain=True))


class Operator(Broadcaster):
    """Takes the step of a repeating day with real controllers, over MQTT."""

    def __init__(
        self,
        network: Network,
        broker: Broker,
        grid: Model,
        policy: DayPolicy,
        households_each: float,
    ) -> None:
        super().__init__(network, broker, households_each)
        self.on_day: Callable[[Outcome], None] = lambda _: None
        self._grid = grid
        self._step = GridStep(policy, grid)

    def run(self, days: Iterable[Days], timing: Timing, now: datetime | None = None) -> None:
        """Lives through `days`, whose arrivals it ignores: the cars' load is what is reported.

        A simulation begins on the date of `now`, which is today's by default.
        """
        local = (now or datetime.now(UTC)).astimezone(timing.zone)
        start = local.replace(minute=0, second=0, microsecond=0)
        if not timing.real:
            start = start.replace(hour=self._grid.day_starts_at).astimezone(UTC)
            start -= timing.warm_up_hours * HOUR
        clock = Timeline(self._network, start, timing.speed, timing.real)
        self._live(clock, self._days(clock, days, timing))

    def _days(self, clock: Timeline, days: Iterable[Days], timing: Timing) -> Process:
        """Follows the local clock, so that a clock change skips an hour or repeats one."""

        def hour_of_day() -> int:
            return (clock.time.astimezone(timing.zone).hour - self._grid.day_starts_at) % HOURS

        hour, unsettled = hour_of_day(), 0
        for day in chain([self._grid.mean] if hour else [], days):
            metered = []
            while min(unsettled, hour) < HOURS:
                if unsettled < hour:  # it passed unseen, or the clock skipped it
                    self._step.settle(day, unsettled, None)
                    unsettled += 1
                    continue
                settled = yield clock.process(self._hour(clock, day, hour, timing.deadline_seconds))
                metered.append(settled.cars)
                unsettled = hour + 1
                hour += (hour_of_day() - hour + 1) % HOURS - 1  # by 1, but for a clock change
            if len(metered) == HOURS:
                cars = Metered.by_hour(metered)
                self.on_day(Outcome(self._grid, day, cars.net_mw, cars.exported_mw))
            hour, unsettled = hour - HOURS, 0

    def _hour(self, clock: Timeline, day: Days, hour: int, deadline_seconds: float) -> Process:
        signal = self.broadcast(clock, day, hour, clock.time)
        yield clock.timeout(HOUR.total_seconds())
        self._network.run_until(lambda: self.participants.complete, deadline_seconds)
        return self.settle(clock, signal, day, hour)

    def broadcast(self, clock: Timeline, day: Days, hour: int, start: datetime) -> Signal:
        """Opens the hour that begins at `start`: sends the policy's signal, and takes reports."""
        return self._send(clock, Slot(start=start, end=start + HOUR), self._step.signal(day, hour))

    def settle(
        self, clock: Timeline, signal: Signal, day: Days, hour: int, surcharge_per_mwh: float = 0
    ) -> SettledHour:
        """Closes the hour: clears the market on the reports so far, and publishes its price."""
        reports, missing = self.participants.close()
        metered = self._totals(signal.slot)
        publish = partial(self._publish_price, clock, signal.slot)
        cleared = self._step.settle(day, hour, metered, surcharge_per_mwh, publish)
        cars = cleared.cars
        settled = SettledHour(
            signal=signal,
            reports=reports,
            missing=missing,
            tally=self.participants.tally,
            load_mw=float(day.demand_mw[hour]) + cars.imported_mw - cars.exported_mw,
            cars=cars,
            price_per_mwh=cleared.price_per_mwh,
        )
        self.on_hour(settled)
        return settled
