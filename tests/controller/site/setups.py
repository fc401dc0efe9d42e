"""Days with the set-ups that households have: the real loop and drivers, on a broker in memory.

Unless a test says otherwise: 11 kW, plugged in at 21:00, leaving at 07:00, 22 kWh needed, and power
that is cheapest from 01:00 to 04:00. Hours count from midnight on Monday 1 June 2026.
"""

from collections import deque
from datetime import UTC, time, timedelta

from paho.mqtt.client import topic_matches_sub

from controller.prices.series import PriceSeries, PriceSlot
from controller.prices.signals import make_signal
from controller.runtime.control import ControlApi
from controller.runtime.loop import Loop
from controller.settings import Settings
from controller.storage.store import Store
from gridsim.hil.behaviours import Car, CarModel
from tests.controller.devices.hardware import Battery
from tests.support import HOUR, at

STEP = timedelta(seconds=10)
_DAY_PRICES = (0.2, 0.11, 0.1, 0.12, *[0.2] * 13, *[0.4] * 4, *[0.3] * 3)


class Wires:
    """Stands in for the network and the broker."""

    def __init__(self):
        self.links, self.retained, self.queue = [], {}, deque()

    def join(self, member):
        pass

    leave = join

    def run_until(self, done, _):
        return done()

    def deliver(self):
        while self.queue:
            packet = self.queue.popleft()
            if packet.retain:
                self.retained[packet.topic] = packet
            for link in self.links:
                link.take(packet._replace(retain=False))


class Wire:
    """Stands in for a link."""

    ready, fault = True, None

    def __init__(self, wires, _broker, _name, handlers, _beacon=None):
        self.wires, self.handlers = wires, handlers
        self.publish = wires.queue.append
        wires.links.append(self)

    def take(self, packet):
        for topic, handle in self.handlers.items():
            if topic == packet.topic or ("+" in topic and topic_matches_sub(topic, packet.topic)):
                handle(packet)

    def close(self, *, farewell=True):
        self.wires.links.remove(self)


class Driveway(Battery):
    """A car that comes and goes, as a box sees it. The charger itself draws a few watts."""

    def __init__(self, stays=((21, 31),), arrival_kwh=26, **model):
        super().__init__(size_kwh=60)
        self.model, self.arrival_kwh = CarModel(battery_kwh=60, **model), arrival_kwh
        self.stays, self.car, self.left_with_kwh = deque(stays), None, []
        self.imported_kwh = 1234
        self.cost = self.switchings = self.offered_kw = self.taken_kw = 0

    def run(self, now, power_kw):
        before, self.time = _hour(self.time or now), now
        hour, kwh = _hour(now), self.power_kw * (_hour(now) - before)
        self.imported_kwh += kwh
        self.cost += kwh * _DAY_PRICES[int(before) % 24]
        self.switchings += bool(power_kw) != bool(self.offered_kw)
        self.offered_kw = power_kw
        if self.car:
            self.car.live(3600 * before, 3600 * hour, self.taken_kw)
            self.level_kwh = 0.6 * self.car.percent
        if self.car and hour >= self.stays[0][1]:
            self.left_with_kwh.append(self.car.soc_kwh)
            self.car = None
            self.stays.popleft()
        if not self.car and self.stays and hour >= self.stays[0][0]:
            self.car = Car(self.model, self.arrival_kwh)
            self.car.wake(3600 * hour, "owner")
            self.level_kwh = 0.6 * self.car.percent
        self.plugged_in = self.car is not None
        offered_kw = self.speed * power_kw
        self.taken_kw = self.car.respond(3600 * hour, offered_kw, 99) if self.car else 0
        self.power_kw = self.taken_kw + 0.004 * bool(power_kw)


class Home:
    """Each module that makes a `Link` must have been given `Wire` in its place."""

    def __init__(self, folder, start=15):
        self.wires, self.now, self.path = Wires(), at(start), folder / "emc.sqlite"
        self.boxes, self.cars, self.tables = [], [], {"timezone": "UTC"}
        self.loop, self.shown, self.alerts = None, [], {}
        hours = range(int(start) - 1, int(start) + 200)
        slots = (PriceSlot(at(hour), at(hour + 1), _DAY_PRICES[hour % 24]) for hour in hours)
        self._prices = PriceSeries("EUR", tuple(slots))

    def add(self, kind, driveway, charger=(), **car):
        box = kind(driveway, self.wires, None)
        box.now = self.now
        table = {"name": f"car{len(self.cars)}", "energy_kwh": 22, "power_kw": 11.04}
        charger = box.settings | dict(charger)
        self.cars.append(table | {"departure": "07:00", "charger": charger} | car)
        self.boxes.append(box)
        return box

    def start(self):
        """Starts the controller, or crashes and restarts it."""
        self.stop()
        settings = Settings(household="home", seed=1, cars=self.cars, **self.tables)
        self.loop = Loop(settings, Store(self.path), self.wires, lambda: self.now, 0)
        self.control, self._slot = ControlApi(self.loop), None
        for link in self.wires.links[len(self.boxes) :]:
            for packet in self.wires.retained.values():
                link.take(packet)
        self.loop.household.devices.attend(self.now)
        self.wires.deliver()

    def stop(self):
        if self.loop:
            self.loop.store.close()
        del self.wires.links[len(self.boxes) :]
        self.loop = None

    def live_until(self, hour):
        while self.now < at(hour):
            for box in self.boxes:
                box.attend(self.now)
            self.wires.deliver()
            if self.loop:
                self._attend()
            self.now += STEP
        return self

    def car(self, hour):
        return [cars[0] for shown_at, cars in self.shown if shown_at <= hour][-1]

    def _attend(self):
        if self._slot != self.now.hour:
            self._slot = self.now.hour
            known = PriceSeries("EUR", self._prices.between(self.now, self.now + 24 * HOUR))
            self.loop.hear(make_signal(known, self.now, 2, time(7), UTC))
        for _ in range(2):
            self.loop.upkeep()
            self.wires.deliver()
        for alert in self.loop.watch.alerts.standing:
            self.alerts.setdefault(alert.id, alert)
        if not (self.now.second or self.now.minute % 5):
            self.shown.append((_hour(self.now), self.control.status().cars))


def _hour(moment):
    return (moment - at(0)) / HOUR
