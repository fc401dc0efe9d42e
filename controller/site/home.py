"""The loop's body: signals and the time go in, charger commands and reports come out."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from controller.core.forecast.memory import PriceMemory
from controller.devices.build import Devices
from controller.settings import Settings
from controller.site.car import Car
from controller.site.load_management import Fuse
from controller.site.metering import Meter, slot_at
from controller.site.observation import Setup
from controller.storage.signal_cache import Archive
from controller.storage.store import Store
from protocol import MeterReport, Signal

# A Pi has no clock of its own, and counts from 1970 until it finds the network.
EARLIEST_REAL_TIME = datetime(2020, 1, 1, tzinfo=UTC)

_SHORTEST_STEP = timedelta(microseconds=1)


class Household:
    def __init__(
        self,
        settings: Settings,
        store: Store,
        send: Callable[[MeterReport], None],
        devices: Devices | None = None,
    ) -> None:
        """Simulated chargers need not be given as `devices`."""
        devices = self.devices = devices or Devices.of(settings, store, None)
        seed = store.seed if settings.seed is None else f"{settings.seed}/{settings.household}"
        zone = self._zone = settings.timezone
        tariff = settings.tariff.resolve()
        self.cars = [
            Car(
                Setup(car, tariff, zone, f"{seed}/{car.name}"),
                devices.chargers[car.name],
                store,
                settings.fallback_kw(car),
            )
            for car in settings.cars
        ]
        self.fuses = [Fuse(one, devices.meters[one.name], self.cars) for one in settings.meters]
        self._archive = Archive(store)
        self.newest_signal = self._archive.signal
        self._signal = self.newest_signal
        self._memory = self._archive.memory
        self._learns = any(car.rule == "planner" for car in settings.cars)
        self._on_wall_clock = settings.clock == "wall"
        self._send = send
        self._meter = Meter(settings.household, store)

    @property
    def signal(self) -> Signal | None:
        """The one in force."""
        return self._signal

    @property
    def memory(self) -> PriceMemory:
        return self._memory

    def hear(self, signal: Signal) -> None:
        """A signal that comes ahead of its slot waits behind the one in force."""
        if self._learns:
            self._memory = self._memory.learn(signal, self.newest_signal, self._zone)
        self.newest_signal = signal
        self._archive.offer(signal, self._memory)

    def step(self, now: datetime) -> datetime:
        """Meters, decides and returns when to be called next."""
        newest = self.newest_signal
        if newest and newest.slot.start <= now:
            self._signal = newest
        if clock_is_set := self.trusts(now):
            self._read_meter(now)
        for fuse in self.fuses:
            fuse.measure(now)
        reviews = [
            car.control(now, self._signal, self._memory, self._limit_kw(now, car), clock_is_set)
            for car in self.cars
        ]
        if newest and newest.slot.start > now:
            reviews.append(newest.slot.start)
        return min(filter(None, (*reviews, slot_at(now, self._signal).end)))

    def simulate(self, start: datetime, end: datetime) -> None:
        """Lives through a stretch of simulated time, leaving the decision at `end` open."""
        now = start
        while now < end:
            now = max(self.step(now), now + _SHORTEST_STEP)
        self._read_meter(end)

    def trusts(self, now: datetime) -> bool:
        return not self._on_wall_clock or now >= EARLIEST_REAL_TIME

    def close(self) -> None:
        self._archive.flush()
        self.devices.close()

    def _limit_kw(self, now: datetime, car: Car) -> float | None:
        return min((fuse.allowance_kw(now, car) for fuse in self.fuses), default=None)

    def _read_meter(self, now: datetime) -> None:
        readings = [car.charger.read(now) for car in self.cars]
        if report := self._meter.read(now, readings, self._signal):
            self._send(report)
