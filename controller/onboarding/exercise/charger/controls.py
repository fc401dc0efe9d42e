"""Commands and reads one charger, and keeps it within the home's limits."""

import math
from datetime import datetime, timedelta
from functools import partial
from string import Template

from controller.common.clock import within
from controller.devices.chargers.driver import Driver
from controller.devices.chargers.interface import FLOWING_KW, Hindrance
from controller.onboarding.exercise.bench import Bench, NoRoom, Stop
from controller.onboarding.exercise.result import Sample
from controller.onboarding.exercise.stepping import State, Stepper
from controller.settings import CarSettings, Settings
from controller.settings.chargers import LEAST_AMPS

LIFETIME = timedelta(minutes=3)
"""Of each command, so that one which a killed exercise leaves behind soon ends."""
START_SECONDS, RAMP_SECONDS = 90, 130
# The driver resets a charger that starts no transaction, and gives up on it after this long.
TRANSACTION_SECONDS = 280
ROOM_SECONDS = 180
# A charger that has rebooted does not see its car at once.
_BLIND = timedelta(seconds=60)


def minimum_seconds(car: CarSettings) -> tuple[float, float]:
    """The least time on, and off. A charger whose current is set keeps only the owner's own."""
    charger = car.charger
    given = charger.model_fields_set if car.least_kw else ("min_on_minutes", "min_off_minutes")
    on_minutes = charger.min_on_minutes if "min_on_minutes" in given else 0
    off_minutes = charger.min_off_minutes if "min_off_minutes" in given else 0
    return 60 * on_minutes, 60 * off_minutes


def has_timer(settings: Settings, car: CarSettings) -> bool:
    """Whether the charger is told when a command ends."""
    charger = car.charger
    if charger.type != "mqtt":
        return charger.type in ("ocpp", "shelly", "tasmota")
    if charger.payload is None:
        return True
    names = Template(charger.pause_payload or charger.payload).get_identifiers()
    return "seconds" in names and settings.fallback_kw(car) >= car.full_kw


def label_of(car: CarSettings, power_kw: float) -> str:
    """A command in the owner's words."""
    if power_kw <= 0:
        return f"discharge at {-power_kw:.1f} kW" if power_kw else "pause"
    return f"{car.amps(power_kw):g} A" if car.least_kw else "on"


def powers_kw(car: CarSettings, least_kw: float | None, most_kw: float | None) -> list[float]:
    """The least power, that of each whole amp above it, and the most, within a charger's own."""
    if not car.least_kw:
        return [car.full_kw]
    highest_kw = min(car.full_kw, most_kw or math.inf)
    lowest_kw = min(max(car.least_kw, least_kw or 0), highest_kw)
    lowest, highest = (kw / car.kw_per_amp for kw in (lowest_kw, highest_kw))
    between = range(max(math.ceil(lowest + 0.5), LEAST_AMPS + 1), math.ceil(highest - 0.5))
    found = [lowest_kw, *(amps * car.kw_per_amp for amps in between)]
    return [round(kw, 3) for kw in ([*found, highest_kw] if highest - lowest >= 0.5 else found)]


class Controls:
    """One charger on the bench."""

    def __init__(self, bench: Bench, driver: Driver) -> None:
        self.bench, self.driver = bench, driver
        self.car = driver.installation.car
        self.fallback_kw = driver.installation.fallback_kw
        self.stepper = Stepper(bench, tells_power=lambda: driver.metered)
        self.reading = driver.read(bench.now)
        self.phases = self.car.phases
        """As the meter has shown, once it has."""
        self.counter: list[tuple[float, float]] = []
        """Each new value of the charger's energy counter, and when it came."""
        self.has_commanded = False
        self.hindrance: Hindrance | None = None
        """What the charger last said was in the way while it was told to charge."""
        self.transaction_seconds = 0.0
        """The longest that it has taken to open a transaction."""
        self._drawn_kw = 0.0
        self._renewed_kw: float | None = None
        self._switched: tuple[bool, float] | None = None
        self._plugged_at: datetime | None = None
        bench.attend = self.attend

    @property
    def powers_kw(self) -> list[float]:
        """Every power that the exercise may ask for, from the least."""
        return powers_kw(self.car, *self.driver.own_limits_kw())

    @property
    def lowest_kw(self) -> float:
        """The least of them."""
        return self.powers_kw[0]

    @property
    def commands_amps(self) -> bool:
        """Whether it is told a current, so that the power shows how many phases carry it."""
        charger = self.car.charger
        if charger.type == "mqtt":
            return "amps" in Template(charger.payload or "").get_identifiers()
        form = getattr(self.driver, "form", None)
        return charger.sets_current and not (form and form.unit == "W")

    @property
    def draws(self) -> bool | None:
        """Whether the charger says that power flows. None if it does not tell."""
        power_kw = self.reading.power_kw
        return None if power_kw is None or not self.driver.metered else power_kw >= FLOWING_KW

    def state(
        self, asked_kw: float, expected_kw: float | None = None, patience: float = START_SECONDS
    ) -> State:
        """A command, which is renewed for as long as the exercise lives."""
        expected_kw = asked_kw if expected_kw is None else expected_kw
        give = partial(self._give, asked_kw, max(asked_kw, expected_kw))
        return State(label_of(self.car, asked_kw), expected_kw, give, patience, RAMP_SECONDS)

    def room_kw(self) -> float:
        """The most that the home's limits let the car draw now."""
        state, since = self.stepper.state, self.stepper.settled_at
        drawn_kw = min(state.power_kw, self._drawn_kw) if state else 0
        return self.bench.room_kw(drawn_kw, since, self.phases, self.car.charger.volts)

    def await_room(self, power_kw: float) -> None:
        """Waits for a kettle to finish. Raises NoRoom if that is not enough."""
        if power_kw > self.room_kw():
            self.bench.tell("The house's load leaves too little room. Waiting.")
            if not self.bench.wait(ROOM_SECONDS, lambda: power_kw <= self.room_kw()):
                raise NoRoom

    def await_switching(self, power_kw: float) -> None:
        """Waits for the minimum time, if this command would switch the charger."""
        if self._switched and self._switched[0] != bool(power_kw):
            was_on, at = self._switched
            left = at + minimum_seconds(self.car)[0 if was_on else 1] - self.bench.seconds
            if left > 1:
                self.bench.tell(f"Waiting {left:.0f} s for its minimum time.")
            self.bench.wait(left, self.bench.is_cancelled)

    def command(self, power_kw: float, lasts: timedelta | None, *, renews: bool = False) -> None:
        """Gives a command as it is."""
        now, self.has_commanded = self.bench.now, True
        self._renewed_kw, self._drawn_kw = power_kw if renews else None, power_kw
        self.note_switching(bool(power_kw))
        self.driver.set_power(now, power_kw, now + lasts if lasts else None)

    def let_go(self) -> None:
        """Gives the charger no more commands, as if the controller had died."""
        self._renewed_kw = None
        self.driver.forget_command()

    def assume(self, power_kw: float) -> None:
        """Notes a power that the charger allows with no command, and has for its minimum time."""
        self._drawn_kw, self._switched = power_kw, None

    def note_switching(self, is_on: bool) -> None:
        """Starts a minimum time, if this is a change."""
        if not self._switched or self._switched[0] != is_on:
            self._switched = (is_on, self.bench.seconds)

    def await_transaction(self) -> None:
        """Gives the driver its time to cure a charger that has no transaction."""
        began = self.bench.seconds

        def has_one() -> bool:
            return self.reading.flows or self.reading.hindrance in ("car", "charger")

        if not self.bench.wait(20, has_one):
            self.bench.tell("The charger starts no transaction. The driver goes on trying.")
            self.bench.wait(TRANSACTION_SECONDS - 20, has_one)
        self.transaction_seconds = max(self.transaction_seconds, self.bench.seconds - began)

    def attend(self, now: datetime) -> None:
        """Reads the charger, and keeps its command alive and within the limits."""
        bench, driver = self.bench, self.driver
        reading = self.reading = driver.read(now)
        if driver.metered and reading.power_kw is not None and reading.power_at:
            bench.own.add(Sample(bench.seconds_at(reading.power_at), reading.power_kw))
        if driver.command and driver.command.power_kw > 0:
            self.hindrance = reading.hindrance
        if reading.hindrance == "no_transaction":
            bench.note_unsteady()
        kwh = driver.estimator.counter_kwh
        if kwh is not None and not (self.counter and self.counter[-1][1] == kwh):
            self.counter.append((bench.seconds, kwh))
        until = driver.command.until if driver.command else None
        if self._renewed_kw is not None and until and until - now < LIFETIME / 3:
            driver.set_power(now, self._renewed_kw, now + LIFETIME)
        driver.follow_up(now)
        if self.has_commanded:
            bench.note_absence(reading.fault if reading.absent else None)
        if self.has_commanded and not bench.is_restoring:
            self._guard(now)

    def _guard(self, now: datetime) -> None:
        if self.reading.plugged_in_at or self.reading.absent:
            self._plugged_at = now
        elif not within(self._plugged_at, _BLIND, now):
            raise Stop("The car was unplugged.")
        # Nothing is counted as the car's own, so this is how far the load is from the limit.
        spare_kw = self.bench.room_kw(0, 0, self.phases, self.car.charger.volts)
        if self._drawn_kw > 0 and (spare_kw < 0 or self._exceeds_safe_current()):
            self.command(0, LIFETIME, renews=True)
            self.stepper.abandon()
            self.bench.tell("The house is at its limit, so the car is paused.")
            raise NoRoom

    def _exceeds_safe_current(self) -> bool:
        bench = self.bench
        is_blind = any(not bench.meters[one.name].read(bench.now) for one in bench.settings.fuses)
        return is_blind and self._drawn_kw > self.fallback_kw + 1e-3

    def _give(self, asked_kw: float, most_kw: float) -> None:
        self.await_switching(asked_kw)
        is_rise = asked_kw > max(self._drawn_kw, 0)
        if is_rise and self._drawn_kw <= 0:
            self.await_room(most_kw)
        elif is_rise and most_kw > self.room_kw() + 1e-3:
            raise NoRoom
        self.command(asked_kw, LIFETIME, renews=True)
