"""Draws a home: what is really there, and what its owner has written in the settings."""

import math
import random
from dataclasses import dataclass, fields
from datetime import UTC, datetime

from benchmarks.campaign import DAY, MINUTE
from benchmarks.campaign.data import Series, day_ahead_prices, loads
from benchmarks.campaign.prices import made_up_prices
from gridsim.hil.behaviours import PREHEAT_SECONDS, CarModel, ChargerModel, kw_per_amp

# How a house's own load falls on three phases.
PHASE_SHARES = (0.5, 0.3, 0.2)
SAFE_AMPS = 6
# Of the homes with several cars.
SHARING_SHARE = 0.3


@dataclass(frozen=True)
class OwnCar:
    model: CarModel
    settings: dict
    """Its table, without the charger."""
    level: str
    """How its state of charge is told: live, late, at plug-in, as zero or never."""

    @property
    def name(self):
        return self.settings["name"]


@dataclass(frozen=True)
class Bay:
    """A charger, and the cars that take turns on it."""

    name: str
    model: ChargerModel
    cars: tuple[OwnCar, ...]
    protocol: str = "mqtt"
    """Or the version of OCPP."""
    ceiling_kw: float = math.inf
    """The most that its owner allows."""
    only_relative: bool = False
    repeats_begin: bool = False
    """Each sampling ends with the transaction's first reading."""

    @property
    def is_ocpp(self):
        return self.protocol != "mqtt"

    @property
    def most_kw(self):
        return min(self.ceiling_kw, self.model.most_kw)


@dataclass(frozen=True)
class Fuse:
    amps: float
    phases: int
    load: Series

    def house_amps(self, load_kw):
        shares = PHASE_SHARES if self.phases == 3 else (1,)
        return [share * load_kw / kw_per_amp(1) for share in shares]


@dataclass(frozen=True)
class Home:
    number: int
    begins: float
    zone: str
    bays: tuple[Bay, ...]
    fuse: Fuse | None
    prices: Series | None
    """With None, the forecast is drawn afresh each hour."""

    def describe(self):
        """Lines for the head of a timeline."""
        yield f"Home {self.number}, in {self.zone}; prices: {(self.prices or ['redrawn'])[0]}"
        if fuse := self.fuse:
            yield f"Fuse: {fuse.phases} x {fuse.amps} A, with the load of {fuse.load.name}"
        for bay in self.bays:
            yield f"{bay.name}: {_unusual(bay, but=('name', 'model', 'cars'))} {bay.model}"
            for car in bay.cars:
                yield f"  {car.name} is: {_unusual(car.model)}; level told: {car.level}"
                yield f"  {car.name} is set as: {car.settings}"


def draw_home(number):
    rng = random.Random(f"home {number}")
    begins = first_afternoon(rng)
    zone = rng.choice(("UTC", "Europe/London", "Europe/Vienna"))
    phases = rng.choice((1, 3, 3))
    names = ["ada", "bo", "cy"][: rng.choice((1, 1, 1, 1, 2, 2, 3))]
    groups = [[name] for name in names]
    if len(names) > 1 and rng.random() < SHARING_SHARE:
        groups = [names[:2], *groups[2:]]
    bays = tuple(_draw_bay(rng, index, group, phases) for index, group in enumerate(groups))
    fuse = None
    if rng.random() < (0.4 if len(bays) == 1 else 0.8):
        amps = rng.choice((25, 25, 35) if phases == 3 else (40, 63))
        fuse = Fuse(amps, phases, _pick(rng, loads()))
    prices = _pick(rng, [None, None, *made_up_prices(), *day_ahead_prices()])
    return Home(number, begins, zone, bays, fuse, prices)


def first_afternoon(rng):
    return datetime(2026, 1, 1, 15, tzinfo=UTC).timestamp() + rng.randrange(365) * DAY


def draw_car_model(rng):
    """Each oddity is drawn by itself, so that they also meet."""

    def sometimes(share, usual, *odd):
        return rng.choice(odd) if rng.random() < share else usual

    return CarModel(
        battery_kwh=rng.choice((24, 40, 60, 80)),
        most_kw=sometimes(0.2, math.inf, 2.3, 3.7, 6.6),
        phases=sometimes(0.15, 3, 1, 2),
        efficiency=sometimes(0.6, 1, 0.88, 0.9, 0.94),
        discharge_efficiency=sometimes(0.5, 1, 0.9),
        taper_from=sometimes(0.4, 1, 0.8, 0.9, 0.95),
        ramp_seconds=sometimes(0.3, 0, 20, 60, 120),
        sleeps_after_seconds=sometimes(0.15, math.inf, 10 * MINUTE, 30 * MINUTE),
        woken_by=rng.choice(("pause", "pause", "charger", "owner")),
        own_limit=sometimes(0.12, 1, 0.7, 0.9),
        shows_full_from=sometimes(0.3, 1, 0.993),
        preheat_kw=sometimes(0.08, 0, 2, 4),
    )


def _draw_bay(rng, index, names, supply_phases):
    protocol = rng.choice(("mqtt", "mqtt", "1.6", "2.0.1"))
    is_ocpp = protocol != "mqtt"
    phases = rng.choice((1, 3, 3)) if supply_phases == 3 else 1
    model = ChargerModel(
        amps=rng.choice((16, 32)) if supply_phases == 1 else 16,
        phases=phases,
        variable=is_ocpp or rng.random() < 0.5,
        needs_start=is_ocpp and rng.random() < 0.4,
    )
    ceiling_kw = math.inf
    if model.variable and rng.random() < 0.15:
        ceiling_kw = round(rng.choice((10, 13)) * kw_per_amp(phases), 2)
    return Bay(
        name=f"charger{index + 1}",
        model=model,
        cars=tuple(_draw_car(rng, name, model, is_ocpp, len(names) > 1) for name in names),
        protocol=protocol,
        ceiling_kw=ceiling_kw,
        only_relative=is_ocpp and rng.random() < 0.15,
        repeats_begin=is_ocpp and rng.random() < 0.2,
    )


def _draw_car(rng, name, charger, is_ocpp, shares):
    model = draw_car_model(rng)
    level = rng.choice(("live", "live", "live", "late", "at plug-in", "never", "never"))
    if is_ocpp and level == "never" and rng.random() < 0.4:
        level = "as zero"
    battery_kwh, power_kw = model.battery_kwh, round(charger.most_kw, 2)
    settings = {
        "name": name,
        "energy_kwh": rng.choice((8, 15, 22)),
        "power_kw": power_kw,
        "charge_efficiency": rng.choice((1, model.efficiency)),
        "departure": f"0{rng.randint(5, 8)}:{rng.choice(('00', '20', '45'))}",
        "rule": "slope" if rng.random() < 0.15 else "planner",
    }
    if shares:
        settings["ids"] = [name]
    if model.preheat_kw:
        settings["preheat_minutes"] = PREHEAT_SECONDS / MINUTE
    if level != "never":
        settings["battery_kwh"] = battery_kwh
        settings["target_kwh"] = battery_kwh * rng.choice((0.8, 0.8, 1))
        settings["floor_kwh"] = battery_kwh * rng.choice((0, 0.1, 0.3, 0.6))
    if level == "live" and not (is_ocpp or shares) and rng.random() < 0.5:
        settings["discharge_kw"] = power_kw
        settings["discharge_efficiency"] = model.discharge_efficiency
    elif rng.random() < 0.1:
        settings["uninterrupted"] = True
    return OwnCar(model, settings, level)


def _pick(rng, choices):
    """One draw however many there are, so that absent data changes nothing else in a home."""
    return choices[int(rng.random() * len(choices))]


def _unusual(record, but=()):
    values = ((field, getattr(record, field.name)) for field in fields(record))
    return ", ".join(
        f"{field.name}={value}"
        for field, value in values
        if value != field.default and field.name not in but
    )
