"""Draws a night: who comes and goes, and what goes wrong. No controller has a say in it."""

import random
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

from benchmarks.campaign import DAY, HOUR, MINUTE, moment
from benchmarks.campaign.homes import OwnCar, draw_car_model
from gridsim.hil.behaviours import CarModel

FAULT_FREE_SHARE = 0.3
GUEST_SHARE = 0.05
OF_THE_HOME = (
    "loss",  # half of all MQTT signals, readings and commands; signals also repeat, late
    "broker outage",
    "operator outage",
    "network outage",  # the devices' too
    "restart",
    "controller down",
    "clock jump",
    "clock unset",
    "absurd prices",
    "silent meter",
    "power cut",  # "clock behind" and a broker outage follow it
)
OF_A_CHARGER = (
    "silent charger",
    "mute charger",  # it obeys, but tells nothing
    "deaf charger",
    "charger reboot",
    "short unplugging",
    "finishing",
    "rejected start",
)
KINDS = (*OF_THE_HOME, *OF_A_CHARGER, "clock behind")

DOWN = {"restart", "controller down", "power cut"}
UNPOWERED = {"charger reboot", "power cut"}
NO_READINGS = {"silent charger", "mute charger", "network outage"} | UNPOWERED
NO_COMMANDS = {"silent charger", "deaf charger", "network outage"} | UNPOWERED
NO_METER = {"silent meter", "network outage", "power cut"}
NO_BROKER = {"broker outage", "network outage"}
WRONG_CLOCK = {"clock jump", "clock unset", "clock behind"}
_OCPP_ONLY = {"finishing", "rejected start"}


@dataclass(frozen=True)
class Fault:
    kind: str
    start: float
    end: float
    offset: float = 0
    """How far it puts the clock ahead."""
    bay: str | None = None


@dataclass(frozen=True)
class Stay:
    """A car on a charger, from the evening to its departure."""

    bay: str
    car: OwnCar
    """Whose settings apply, also to a guest."""
    model: CarModel
    arrives: float
    leaves: float
    arrival_kwh: float
    chosen: bool = False
    """Whether the owner says on the page which car this is, if the page is there."""

    @property
    def guest(self):
        return self.model is not self.car.model

    @property
    def level(self):
        return "never" if self.guest else self.car.level


@dataclass(frozen=True)
class Night:
    """From one afternoon to the next."""

    number: int
    start: float
    stays: tuple[Stay, ...]
    faults: tuple[Fault, ...]

    @property
    def end(self):
        """When all is over, with time for the controller to close its records."""
        ends = [*(stay.leaves for stay in self.stays), *(fault.end for fault in self.faults)]
        return max(ends) + 15 * MINUTE


def draw_night(home, number):
    rng = random.Random(f"night {home.number}/{number}")
    start = home.begins + number * DAY
    stays = tuple(_draw_stay(rng, home, bay, start) for bay in home.bays)
    faults = []
    if rng.random() >= FAULT_FREE_SHARE:
        for _ in range(rng.randint(1, 6)):
            faults += _draw_faults(rng, home, start, rng.choice(stays))
    return Night(number, start, stays, tuple(faults))


def departure_after(arrives, car, zone):
    day = moment(arrives).date() - timedelta(days=1)
    clock = time.fromisoformat(car.settings["departure"])
    times = (datetime.combine(day + timedelta(days=n), clock, ZoneInfo(zone)) for n in range(4))
    return next(one.timestamp() for one in times if one.timestamp() > arrives)


def _draw_stay(rng, home, bay, start):
    car = rng.choice(bay.cars)
    model = car.model
    if rng.random() < GUEST_SHARE:  # no setting could tell of a guest's preheating
        model = replace(draw_car_model(rng), preheat_kw=0)
    arrives = round(start + rng.triangular(0.5, 10, 2) * HOUR)
    arrival_kwh = rng.uniform(0.05, 0.95) * model.own_limit * model.battery_kwh
    leaves = departure_after(arrives, car, home.zone)
    chosen = len(bay.cars) > 1 and model is car.model and rng.random() < 0.5
    return Stay(bay.name, car, model, arrives, leaves, arrival_kwh, chosen)


def _draw_faults(rng, home, evening, stay):
    """One piece of bad luck. Most kinds last from a minute to six hours."""
    is_ocpp = next(bay.is_ocpp for bay in home.bays if bay.name == stay.bay)
    idle = (set() if is_ocpp else _OCPP_ONLY) | (set() if home.fuse else {"silent meter"})
    kind = rng.choice([one for one in OF_THE_HOME + OF_A_CHARGER if one not in idle])
    start = round(evening + rng.uniform(0, 16) * HOUR)
    length = round(360 ** rng.random() ** 0.5 * MINUTE)
    offset = 0
    match kind:
        case "restart" | "finishing":
            length = 5
        case "charger reboot":
            length = rng.randint(30, 120)
        case "short unplugging":
            length = rng.randint(1, 6) * MINUTE
        case "rejected start":
            start, length = stay.arrives, 5
        case "clock jump":
            offset = round(rng.choice((-1, 1)) * 3000 ** rng.random() * MINUTE)
        case "power cut":
            return _power_cut(rng, evening)
    return [Fault(kind, start, start + length, offset, stay.bay if kind in OF_A_CHARGER else None)]


def _power_cut(rng, evening):
    """A Pi comes back with the time that it last saved, and the internet stays away for hours."""
    start = round(evening + rng.uniform(0, 10) * HOUR)
    back = start + round(rng.uniform(0.1, 7) * HOUR)
    online = min(back + round(rng.uniform(0.1, 12) * HOUR), evening + 22 * HOUR)
    saved = start - rng.randrange(HOUR)
    return [
        Fault("power cut", start, back),
        Fault("clock behind", back, online, saved - back),
        Fault("broker outage", start, online),
    ]
