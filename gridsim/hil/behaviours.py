"""Cars and chargers as they really behave: slow, lossy, sleepy and forgetful.

Only physics and state are here. Times are seconds on the caller's clock. Power is constant between
changes, so a night is integrated exactly, in few steps.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

VOLTS = 230
LEAST_AMPS = 6
# In the taper the power falls with each percent, to this share at a full battery.
LAST_SHARE = 0.25
RAMP_SHARE = 0.3
# A charger that has just booted does not yet see the car that is plugged in.
BLIND_SECONDS = 15
REBOOT_SECONDS = 45
PREHEAT_SECONDS = 1800

_NEGLIGIBLE = 1e-6

Waking = Literal["pause", "charger", "owner"]
"""The least that wakes a car: a pause and resume, the charger's own signal, or its owner."""


def kw_per_amp(phases: int) -> float:
    """The power that one amp on each phase gives."""
    return VOLTS * phases / 1000


@dataclass(frozen=True, kw_only=True)
class CarModel:
    """What a car is really like, whatever the settings say. Shares are of its battery."""

    battery_kwh: float
    most_kw: float = math.inf
    phases: int = 3
    efficiency: float = 1
    discharge_efficiency: float = 1
    taper_from: float = 1
    taper_kw: float = math.inf
    """The power from which the taper falls, if more than that can flow before it."""
    ramp_seconds: float = 0
    sleeps_after_seconds: float = math.inf
    woken_by: Waking = "pause"
    own_limit: float = 1
    shows_full_from: float = 1
    preheat_kw: float = 0


@dataclass(frozen=True, kw_only=True)
class ChargerModel:
    """What a charger is really like."""

    amps: float = 16
    phases: int = 3
    variable: bool = True
    needs_start: bool = False
    """It gives nothing until it is told to start a transaction."""
    least_amps: float = LEAST_AMPS
    default_kw: float | None = None
    """What it offers with no command, if that is less than `most_kw`."""

    @property
    def most_kw(self) -> float:
        """The most that it can offer."""
        return self.amps * kw_per_amp(self.phases)

    @property
    def least_kw(self) -> float:
        """The least that it can offer."""
        return self.least_amps * kw_per_amp(self.phases) if self.variable else self.most_kw


class Car:
    """A car during one stay. It guards no minimum state of charge of its own."""

    def __init__(self, model: CarModel, soc_kwh: float, preheats_from: float = math.inf) -> None:
        self.model = model
        self.soc_kwh = soc_kwh
        self.lowest_kwh = math.inf
        """The least that a discharge has left."""
        self.preheats_from = preheats_from if model.preheat_kw else math.inf
        self.asleep = False
        self.has_slept = False
        self._idle_since = 0.0
        self._offered_since: float | None = None
        self._ignored_an_offer = False

    @property
    def percent(self) -> int:
        """The state of charge as the car shows it."""
        share = self.soc_kwh / self.model.battery_kwh + _NEGLIGIBLE
        return 100 if share >= self.model.shows_full_from else math.floor(100 * share)

    @property
    def limit_kwh(self) -> float:
        """Where it stops by itself."""
        return self.model.own_limit * self.model.battery_kwh

    @property
    def full(self) -> bool:
        """Whether it has reached its own limit."""
        return self.soc_kwh >= self.limit_kwh - _NEGLIGIBLE

    def wake(self, now: float, by: Waking) -> None:
        """Wakes it, if this is enough. Plugging in is the owner's doing."""
        if by in ("owner", self.model.woken_by) or self.model.woken_by == "pause":
            self.asleep = self._ignored_an_offer = False
            self._idle_since, self._offered_since = now, None

    def respond(self, now: float, offered_kw: float, most_kw: float) -> float:
        """The power that it takes from now on, of an offer on its own phases."""
        if not self.asleep and now >= self._idle_since + self.model.sleeps_after_seconds:
            self.asleep = True
        if offered_kw <= 0:
            self._offered_since = None
        elif self._offered_since is None:
            if self._ignored_an_offer:
                self.wake(now, "pause")
            self._offered_since = now
        if self.asleep:
            self._ignored_an_offer |= offered_kw > 0
            self.has_slept |= offered_kw > 0 and not self.full
            return 0
        if offered_kw <= 0:
            return offered_kw if self.soc_kwh > _NEGLIGIBLE else 0
        most_kw = min(most_kw, self.model.most_kw)
        taken_kw = min(offered_kw, most_kw, self.accepted_kw(most_kw) + self._cabin_kw(now))
        return taken_kw * RAMP_SHARE if now < self._ramp_ends else taken_kw

    def accepted_kw(self, most_kw: float) -> float:
        """What the battery takes at its present state of charge, of the most that can flow."""
        if self.full:
            return 0
        over = self._whole_percent / 100 - self.model.taper_from
        if over <= 0:
            return most_kw
        share = 1 - (1 - LAST_SHARE) * over / (1 - self.model.taper_from)
        return min(most_kw, self.model.taper_kw) * share

    def next_change(self, now: float, power_kw: float) -> float:
        """When it may next take another power by itself."""
        model = self.model
        times = [self._ramp_ends, self.preheats_from]
        if not power_kw and not self.asleep:
            times.append(self._idle_since + model.sleeps_after_seconds)
        gain_kw = self._gain_kw(now, power_kw)
        if gain_kw > 0:
            step = max((self._whole_percent + 1) / 100, model.taper_from)
            room_kwh = min(step * model.battery_kwh, self.limit_kwh) - self.soc_kwh
            times.append(now + max(3600 * room_kwh / gain_kw, 1e-3))
        elif power_kw < 0:
            times.append(now + max(3600 * self.soc_kwh / -gain_kw, 1e-3))
        return min((time for time in times if time > now), default=math.inf)

    def live(self, now: float, until: float, power_kw: float) -> None:
        """Takes a constant power."""
        self.soc_kwh = max(self.soc_kwh + self._gain_kw(now, power_kw) * (until - now) / 3600, 0)
        if power_kw:
            self._idle_since = until
        if power_kw < 0:
            self.lowest_kwh = min(self.lowest_kwh, self.soc_kwh)

    @property
    def _whole_percent(self) -> int:
        return math.floor(100 * self.soc_kwh / self.model.battery_kwh + _NEGLIGIBLE)

    @property
    def _ramp_ends(self) -> float:
        since = self._offered_since
        return -math.inf if since is None else since + self.model.ramp_seconds

    def _cabin_kw(self, now: float) -> float:
        return self.model.preheat_kw if now >= self.preheats_from else 0

    def _gain_kw(self, now: float, power_kw: float) -> float:
        """The cabin is served first, and the battery makes up what the charger does not give."""
        net_kw = power_kw - self._cabin_kw(now)
        if net_kw > 0:
            return net_kw * self.model.efficiency
        return net_kw / self.model.discharge_efficiency


class Charger:
    """A charger with a meter. It keeps to its schedule, and loses it with its power."""

    def __init__(self, model: ChargerModel, now: float) -> None:
        self.model = model
        self.now = now
        self.car: Car | None = None
        self.powered = self._supplied = True
        self._reboot_ends = -math.inf
        self.booted_at = -math.inf
        self.transaction_since: float | None = None
        self.finishing = False
        self.rejections = 0
        """How many requests to start it will still reject."""
        self.offered_kw = self.power_kw = self.imported_kwh = self.exported_kwh = 0.0
        self.flowed_at = self.offered_at = -math.inf
        """When power last flowed, and when the offer last changed."""
        self._schedule: Sequence[tuple[float, float]] = ()

    @property
    def sees_car(self) -> bool:
        """Whether it would say that a car is plugged in."""
        return self.car is not None and self.now >= self.booted_at + BLIND_SECONDS

    @property
    def car_phases(self) -> int:
        """How many phases carry the current, from the first."""
        return min(self.model.phases, self.car.model.phases) if self.car else self.model.phases

    @property
    def amps(self) -> float:
        """The current on each of `car_phases`."""
        return self.power_kw / kw_per_amp(self.car_phases)

    def allow(self, schedule: Sequence[tuple[float, float]]) -> None:
        """Takes times in order, each with the power to allow from then on."""
        self._schedule = schedule
        self._settle()

    def plug(self, car: Car | None) -> None:
        """Plugs a car in, or with None pulls the cable out."""
        self.car, self.finishing = car, False
        if car:
            car.wake(self.now, "owner")
        self._start_unasked()

    def set_supplied(self, supplied: bool) -> None:
        """Cuts or restores its supply."""
        self._supplied = supplied
        self._follow_supply()

    def reboot(self) -> None:
        """Goes dark for a while."""
        self._reboot_ends = self.now + REBOOT_SECONDS
        self._follow_supply()

    def start(self) -> bool:
        """Asks it to start a transaction. True if it does."""
        if not (self.powered and self.sees_car) or self.transaction_since is not None:
            return False
        if self.rejections:
            self.rejections -= 1
            return False
        self.transaction_since, self.finishing = self.now, False
        self.wake_car()
        return True

    def finish(self) -> None:
        """Ends the transaction, with the cable still in."""
        if self.transaction_since is not None:
            self.transaction_since, self.finishing = None, True
            self._settle()

    def wake_car(self) -> None:
        """Interrupts the pilot signal."""
        if self.car:
            self.car.wake(self.now, "charger")
        self._settle()

    def next_change(self) -> float:
        """When its power, or what it tells, may next change by itself."""
        times = [self._reboot_ends, self.booted_at + BLIND_SECONDS]
        times += (time for time, _ in self._schedule)
        if self.car:
            times.append(self.car.next_change(self.now, self.power_kw))
        return min((time for time in times if time > self.now), default=math.inf)

    def run_to(self, end: float) -> None:
        """Lives up to this time."""
        while self.now < end:
            until = min(self.next_change(), end)
            if self.car:
                self.car.live(self.now, until, self.power_kw)
            if self.power_kw:
                kwh = self.power_kw * (until - self.now) / 3600
                self.imported_kwh += max(kwh, 0)
                self.exported_kwh += max(-kwh, 0)
                self.flowed_at = until
            self.now = until
            self._follow_supply()
            self._settle()

    def _follow_supply(self) -> None:
        powered = self._supplied and self.now >= self._reboot_ends
        if powered == self.powered:
            return
        self.powered, self.finishing, self._schedule = powered, False, ()
        if powered:
            self.booted_at = self.now
            self.wake_car()
        self._start_unasked()

    def _start_unasked(self) -> None:
        starts = self.car and self.powered and not self.model.needs_start
        self.transaction_since = self.now if starts else None
        self._settle()

    def _settle(self) -> None:
        model = self.model
        allowed_kw = self.allowed_kw() if self.transaction_since is not None else 0
        if allowed_kw != self.offered_kw:
            self.offered_kw, self.offered_at = allowed_kw, self.now
        self.power_kw = 0
        if self.car:
            share = self.car_phases / model.phases
            offered_kw, most_kw = self.offered_kw * share, model.most_kw * share
            self.power_kw = self.car.respond(self.now, offered_kw, most_kw)

    def allowed_kw(self) -> float:
        """What its schedule allows now, with or without a transaction."""
        model = self.model
        asked_kw = model.default_kw or model.most_kw
        for time, power_kw in self._schedule:
            if time <= self.now:
                asked_kw = power_kw
        if asked_kw <= 0:
            return max(asked_kw, -model.most_kw)
        return min(max(asked_kw, model.least_kw), model.most_kw)
