"""The loop's body: signals and the time go in, charger commands and reports come out."""

from collections.abc import Callable
from datetime import datetime, timedelta

from controller.car import Car
from controller.chargers.simulated import SimulatedCharger
from controller.core.memory import PriceMemory
from controller.metering import Meter, slot_at
from controller.settings import Settings
from controller.situation import Setup
from controller.store import Store
from protocol import MeterReport, Signal

_SHORTEST_STEP = timedelta(microseconds=1)


class Household:
    def __init__(
        self, settings: Settings, store: Store, send: Callable[[MeterReport], None]
    ) -> None:
        seed = store.seed if settings.seed is None else f"{settings.seed}/{settings.household}"
        zone = self._zone = settings.timezone
        tariff = settings.tariff.resolve()
        self.cars = [
            Car(
                Setup(car, tariff, zone, f"{seed}/{car.name}"),
                SimulatedCharger(car, zone, store),
                store,
            )
            for car in settings.cars
        ]
        self.newest_signal = store.get("signal", Signal)
        self._signal = self.newest_signal
        self._memory = store.get("prices", PriceMemory) or PriceMemory()
        self._learns = any(car.rule == "planner" for car in settings.cars)
        self._store = store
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
            self._learn(signal)
        self.newest_signal = signal
        self._store.put("signal", signal)

    def step(self, now: datetime) -> datetime:
        """Meters, decides and returns when to be called next."""
        newest = self.newest_signal
        if newest and newest.slot.start <= now:
            self._signal = newest
        self._read_meter(now)
        reviews = [car.control(now, self._signal, self._memory) for car in self.cars]
        if newest and newest.slot.start > now:
            reviews.append(newest.slot.start)
        return min(filter(None, (*reviews, slot_at(now, self._signal).end)))

    def simulate(self, start: datetime, end: datetime) -> None:
        """Lives through a stretch of simulated time, leaving the decision at `end` open."""
        now = start
        while now < end:
            now = max(self.step(now), now + _SHORTEST_STEP)
        self._read_meter(end)

    def _learn(self, signal: Signal) -> None:
        memory = self._memory.learn(signal, self.newest_signal, self._zone)
        if memory != self._memory:
            self._memory = memory
            self._store.put("prices", memory)

    def _read_meter(self, now: datetime) -> None:
        readings = [car.charger.read(now) for car in self.cars]
        if report := self._meter.read(now, readings, self._signal):
            self._send(report)
