"""Nights with cars and chargers that misbehave, lived by the real controller and its drivers.

Unless a test says otherwise: an 11 kW charger, plugged in at 21:00, leaving at 07:00, 22 kWh needed
of a 60 kWh battery, and prices that fall towards the departure.
"""

from dataclasses import replace
from datetime import UTC, datetime

from benchmarks.campaign import DAY, HOUR
from benchmarks.campaign.data import Series
from benchmarks.campaign.homes import Bay, Fuse, Home, OwnCar
from benchmarks.campaign.nights import Night, Stay
from benchmarks.campaign.prices import made_up_prices
from benchmarks.campaign.run import Run
from benchmarks.campaign.service import hurried
from gridsim.hil.behaviours import CarModel, ChargerModel

AFTERNOON = datetime(2026, 3, 2, 15, tzinfo=UTC).timestamp()
_, FALLING = made_up_prices()


def hour(clock):
    """A time of the first night. Hours from 24 are on the next morning."""
    return AFTERNOON + (clock - 15) * HOUR


def fuse(amps=25, house_kw=(0.5,) * 24):
    return Fuse(amps, 3, Series("made up", HOUR, list(house_kw)))


def bay(name="ada", level="live", protocol="mqtt", variable=True, settings=(), **oddities):
    table = {"name": name, "energy_kwh": 22, "power_kw": 11.04, "departure": "07:00"}
    if level != "never":
        table |= {"battery_kwh": 60, "target_kwh": 48}
    car = OwnCar(CarModel(battery_kwh=60, **oddities), table | dict(settings), level)
    return Bay(f"{name}s-charger", ChargerModel(variable=variable), (car,), protocol)


class Nights:
    def __init__(self, folder, *bays, fuse=None):
        self.home = Home(0, AFTERNOON, "UTC", bays, fuse, FALLING)
        self.run = Run(self.home, folder, None)
        self.count = 0

    def live(self, *faults, arrives=21, leaves=31, arrival_kwh=26, guest=None, at=()):
        """One more night. `at` maps hours to what the owner then does with the control API."""
        run, shift = self.run, self.count * DAY
        stays = tuple(
            Stay(
                one.name,
                one.cars[0],
                guest or one.cars[0].model,
                hour(arrives) + shift,
                hour(leaves) + shift,
                arrival_kwh,
            )
            for one in self.home.bays
        )
        faults = tuple(replace(f, start=f.start + shift, end=f.end + shift) for f in faults)
        night = Night(self.count, AFTERNOON + shift, stays, faults)
        actions = sorted((hour(clock) + shift, act) for clock, act in dict(at).items())
        self.count, self.shown, self.flows = self.count + 1, [], []
        wake = run._wake

        def wake_and_watch():
            run._wakes |= {time for time, _ in actions}
            wake()
            if actions and run.world.now >= actions[0][0]:
                actions.pop(0)[1](run.service.control)
            clock = 15 + (run.world.now - night.start) / HOUR
            self.flows.append((clock, sum(one.power_kw for one in run.world.chargers.values())))
            if run.service:
                self.shown.append((clock, run.service.control.status()))

        run._wake = wake_and_watch
        with hurried():
            self.verdict = run.live(night)
        run._wake = wake
        return self

    @property
    def socs_kwh(self):
        return [car.soc_kwh for car in self.run.world.cars.values()]

    @property
    def price(self):
        """Per MWh. Charging at once costs about 110, and at the last moment about 73."""
        return 1000 * self.verdict.cost / self.verdict.imported_kwh

    def status(self, clock):
        return [status for time, status in self.shown if time <= clock][-1]

    def car(self, clock):
        return self.status(clock).cars[0]

    def drawn_kwh(self, start, end):
        spans = zip(self.flows, self.flows[1:], strict=False)
        return sum(kw * max(min(b, end) - max(a, start), 0) for (a, kw), (b, _) in spans)

    def assert_ready(self):
        assert (self.verdict.shortfalls, self.verdict.failed) == ([], [])
        return self
