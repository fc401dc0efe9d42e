"""What surrounds the controller in the fault campaigns: a car, a broker and bad luck."""

import json
import math
from dataclasses import dataclass
from datetime import datetime, timedelta

from protocol import Signal, Slot

MINUTE, HOUR, DAY = timedelta(minutes=1), timedelta(hours=1), timedelta(days=1)
STATE, COMMANDS = "wallbox/state", "wallbox/set"
READINGS = ("plugged_in", "level_percent", "power_kw", "imported_kwh", "exported_kwh")
CHARGER = {
    "type": "mqtt",
    "command_topic": COMMANDS,
    "topics": {name: {"topic": STATE, "field": name} for name in READINGS},
}
KINDS = (
    "loss",  # half of all signals, readings and commands; signals also repeat, late
    "broker outage",
    "operator outage",
    "network outage",  # the charger's broker too
    "restart",
    "controller down",
    "clock jump",
    "clock unset",
    "silent charger",
    "mute charger",  # it obeys, but tells nothing
    "deaf charger",
    "absurd prices",
)


@dataclass(frozen=True)
class Fault:
    kind: str
    start: datetime
    end: datetime
    offset: timedelta


def draw_faults(rng, evening):
    """Up to six, which may overlap. Each lasts from a minute to six hours."""
    for _ in range(rng.randint(1, 6)):
        kind = rng.choice(KINDS)
        start = evening + rng.uniform(0, 16) * HOUR
        length = timedelta(seconds=5) if kind == "restart" else 360 ** rng.random() ** 0.5 * MINUTE
        offset = rng.choice((-1, 1)) * 3000 ** rng.random() * MINUTE
        yield Fault(kind, start, start + length, offset)


def draw_car(rng):
    battery_kwh, power_kw = rng.choice((24, 40, 60, 80)), rng.choice((3.7, 7.4, 11))
    car = {
        "battery_kwh": battery_kwh,
        "target_kwh": battery_kwh * rng.choice((0.8, 1)),
        "floor_kwh": battery_kwh * rng.choice((0.1, 0.3, 0.6)),
        "power_kw": power_kw,
        "discharge_kw": rng.choice((0, power_kw)),
        "charge_efficiency": rng.choice((0.9, 1)),
        "discharge_efficiency": rng.choice((0.9, 1)),
        "departure": f"0{rng.randint(5, 8)}:{rng.choice(('00', '20', '45'))}",
        "rule": rng.choice(("planner", "planner", "slope")),
        "charger": CHARGER | rng.choice(({}, {"min_kw": 1.4})),
    }
    return car | {"uninterrupted": not car["discharge_kw"] and rng.random() < 0.2}


def draw_signal(rng, start, absurd, length=HOUR, **fields):
    def price(slot):
        if absurd:
            return rng.choice((1e12, -1e12, 0.0, 1e-300, None, rng.uniform(-1e6, 1e6)))
        return 100 + 60 * math.cos((start.hour + slot - 19) * math.pi / 12) + rng.gauss(0, 15)

    forecast = tuple(price(slot) for slot in range(16))
    return Signal(
        issued_at=start,
        slot=Slot(start=start, end=start + length),
        expires_at=start + length,
        currency="EUR",
        forecast_per_mwh=forecast,
        firm_slots=rng.choice((0, 1, 16)),
        charge_offer_per_mwh=forecast[0],
        discharge_offer_per_mwh=forecast[0],
        charge_slopes_per_mwh=(price(0) if absurd else -60.0,) * 16,
        discharge_slopes_per_mwh=(price(0) if absurd else 110.0,) * 16,
        **fields,
    )


class Wallbox:
    """A charger that keeps to its commands' expiry, and a car that guards no floor of its own."""

    def __init__(self, car, now):
        self.car, self.time = car, now
        self.plugged_in = False
        self.level_kwh = self.imported_kwh = self.exported_kwh = 0.0
        self.lowest_kwh = math.inf  # that a discharge has reached
        self.asked_kw, self._until, self._fallback_kw = car.power_kw, None, car.power_kw

    def obey(self, payload):
        command = json.loads(payload)
        self.asked_kw, self._fallback_kw = command["power_kw"], command["fallback_kw"]
        seconds = command["expires_in_seconds"]
        self._until = seconds and self.time + timedelta(seconds=seconds)

    def run_to(self, now):
        if self._until and self._until <= now:
            self._flow(self._until)
            self.asked_kw, self._until = self._fallback_kw, None
        self._flow(now)

    def state(self):
        room_kwh = self.car.battery_kwh - self.level_kwh if self.asked_kw > 0 else self.level_kwh
        percent = math.floor(100 * self.level_kwh / self.car.battery_kwh + 1e-9)
        values = (
            self.plugged_in,
            percent if self.plugged_in else None,
            self.asked_kw if self.plugged_in and room_kwh > 1e-9 else 0,
            self.imported_kwh,
            self.exported_kwh,
        )
        return json.dumps(dict(zip(READINGS, values, strict=True))).encode()

    def _flow(self, until):
        hours, self.time = (until - self.time) / HOUR, until
        if not (self.plugged_in and self.asked_kw):
            return
        car = self.car
        gain = car.charge_efficiency if self.asked_kw > 0 else 1 / car.discharge_efficiency
        moved_kwh = max(gain * self.asked_kw * hours, -self.level_kwh)
        moved_kwh = min(moved_kwh, car.battery_kwh - self.level_kwh)
        self.level_kwh += moved_kwh
        self.imported_kwh += max(moved_kwh, 0) / gain
        self.exported_kwh += max(-moved_kwh, 0) / gain
        if moved_kwh < 0:
            self.lowest_kwh = min(self.lowest_kwh, self.level_kwh)


class Wire:
    """Stands in for a Link, on a broker that the campaign plays."""

    flushed, fault = True, None

    def __init__(self, handlers, carry):
        self.handlers, self._carry = handlers, carry
        self.ready, self.connections = False, 0

    def set(self, ready):
        """True if it has just connected."""
        fresh, self.ready = ready and not self.ready, ready
        self.connections += fresh
        return fresh

    def deliver(self, packet):
        if self.ready and packet.topic in self.handlers:
            self.handlers[packet.topic](packet)

    def publish(self, packet):
        if self.ready:
            self._carry(packet)

    def close(self):
        self.ready = False
