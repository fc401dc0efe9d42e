"""The commands that prove a battery's inverter, in their order, and what came of each."""

import math
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial

from controller.devices.inverters.driver import BatteryDriver
from controller.devices.inverters.interface import NORMAL, BatteryCommand
from controller.onboarding.exercise.bench import Bench, NoRoom, Stop
from controller.onboarding.exercise.result import Sample
from controller.onboarding.exercise.stepping import Edge, Measurement, State, Stepper
from controller.settings.equipment import BatterySettings

TIMER_SECONDS = 30
"""What the inverter's own timer is set to meanwhile. It is the least that a driver allows."""
LIFETIME = timedelta(minutes=3)
PATIENCE_SECONDS = 60
CLEAR_KW = 0.2
LEAST_KW, MOST_KW = 0.5, 3
# The energy of so long at the test's power is kept clear of each limit of the state of charge.
_MARGIN_HOURS = 0.1


def trial_kw(rated_kw: float) -> float:
    """Half the rating, so that an inverter which ignores the power is seen to."""
    return round(min(rated_kw / 2, MOST_KW), 1)


@dataclass(kw_only=True)
class Findings:
    """What the programme has measured so far."""

    hold: Measurement | None = None
    """Against the normal mode."""
    forced: dict[str, Measurement | None] = field(default_factory=dict)
    """By "charge" and "discharge", against the hold."""
    obstacles: dict[str, str] = field(default_factory=dict)
    """Why a check was left out, by its name."""
    expiry: tuple[Edge | None, Edge | None] | None = None
    """Into the command that was left to expire, and out of it."""


class Programme:
    """Takes a battery through its exercise. `findings` holds what it had when it was stopped."""

    def __init__(self, bench: Bench, driver: BatteryDriver, battery: BatterySettings) -> None:
        self.findings = Findings()
        self.has_commanded = False
        self.reading = driver.read(bench.now)
        self.stepper = Stepper(bench, tells_power=lambda: self.reading.power_kw is not None)
        self._bench, self._driver, self._battery = bench, driver, battery
        self._command: BatteryCommand | None = None
        self._is_dead = False
        self._least_spare_kwh = 0.0
        """Below 0 for a battery that was found beyond a limit."""
        bench.attend = self.attend

    def run(self) -> None:
        """Gives every command. Raises Stop if it cannot go on."""
        abilities, found = self._driver.abilities(self._bench.now), self.findings
        normal = self.stepper.state = self._state("normal", NORMAL, self.reading.power_kw or 0)
        rest = normal
        if "hold" in abilities.modes:
            # Where it can, the hold bars the sun too, so that the battery is at rest.
            command = BatteryCommand("hold", max_charge_kw=0)
            is_idle = abilities.keeps_limits or abilities.holds_both_ways
            rest = self._state("hold", command, 0 if is_idle else max(normal.power_kw, 0))
            found.hold = self._measure(normal, rest)
        else:
            found.obstacles["hold"] = "The settings describe no hold."
        last = None
        for name in ("charge", "discharge"):
            if state := self._force(name, rest):
                last = state
            if self._runs_backwards(name):
                return
        self._let_expire(normal, rest, last)

    def let_go(self) -> None:
        """Ends the command, so that the driver gives the owner's settings back."""
        self._command, self._is_dead = None, False
        self._driver.command(self._bench.now, NORMAL, self._bench.now)

    def attend(self, now: datetime) -> None:
        """Reads the battery, and keeps its command alive and within the limits."""
        bench, driver = self._bench, self._driver
        driver.listen(now)
        reading = self.reading = driver.read(now)
        if reading.power_kw is not None:
            bench.own.add(Sample(bench.seconds, reading.power_kw))
        if self._command:
            driver.command(now, self._command, now + LIFETIME)
        elif not self._is_dead:
            driver.follow_up(now)
        if self.has_commanded:
            bench.note_absence(reading.fault if reading.soc_percent is None else None)
        if self.has_commanded and not bench.is_restoring:
            self._guard()

    def _guard(self) -> None:
        state = self.stepper.state
        if refusal := self._driver.refusal:
            raise Stop(refusal)
        if not (state and state.label in ("charge", "discharge")):
            return
        # Its sign may be wrong, so a forced power is held to the limits both ways.
        if self._room_kw(0) < 0 or self._bench.export_room_kw(0, 0) < -CLEAR_KW:
            raise NoRoom
        if self.reading.soc_percent is not None and min(self._spare_kwh()) < self._least_spare_kwh:
            raise Stop("The battery has reached a limit of its state of charge.")

    def _spare_kwh(self) -> tuple[float, float]:
        """How much it may take, and how much it may give."""
        battery = self._battery
        stored_kwh = battery.capacity_kwh * (self.reading.soc_percent or 0) / 100
        return (battery.max_kwh or battery.capacity_kwh) - stored_kwh, stored_kwh - battery.min_kwh

    def _room_kw(self, drawn_kw: float) -> float:
        settings = self._bench.settings
        volts = settings.fuses[0].volts if settings.fuses else 230
        phases = round(1000 * settings.kw_per_amp(self._battery) / volts)
        return self._bench.room_kw(drawn_kw, self.stepper.settled_at, phases, volts)

    def _state(self, label: str, command: BatteryCommand, power_kw: float) -> State:
        return State(label, power_kw, partial(self._give, command), PATIENCE_SECONDS)

    def _give(self, command: BatteryCommand) -> None:
        self._command, self.has_commanded = command, True
        self._driver.command(self._bench.now, command, self._bench.now + LIFETIME)

    def _measure(self, reference: State, state: State) -> Measurement | None:
        found = self.stepper.measure(reference, state, is_key=True)
        told = f"a change of {found.change_kw:+z.2f} kW" if found else "unclear"
        self._bench.tell(f"{state.label}: {told}")
        return found

    def _force(self, name: str, rest: State) -> State | None:
        """Charges or discharges at a set power, if the settings and the limits allow that."""
        battery, found, charges = self._battery, self.findings, name == "charge"
        abilities = self._driver.abilities(self._bench.now)
        is_allowed = battery.charges_from_grid if charges else battery.exports
        if not (is_allowed and ("charge" if charges else "export") in abilities.modes):
            return None
        if self.stepper.state != rest:
            self.stepper.go(rest)
        rated_kw = battery.power_kw if charges else battery.discharge_kw or battery.power_kw
        room_kw = self._room_kw(rest.power_kw)
        if not charges:
            room_kw = self._bench.export_room_kw(rest.power_kw, self.stepper.settled_at)
        power_kw = math.floor(10 * min(trial_kw(rated_kw), room_kw - CLEAR_KW) + 1e-6) / 10
        if not abilities.sets_power:
            power_kw = rated_kw if rated_kw <= room_kw else 0
        if power_kw < min(LEAST_KW, trial_kw(rated_kw)):
            found.obstacles[name] = "The limits at the grid left no room for it."
        elif self._spare_kwh()[0 if charges else 1] < power_kw * _MARGIN_HOURS:
            found.obstacles[name] = f"The battery is too {'full' if charges else 'empty'}."
        else:
            self._least_spare_kwh = min(0, *self._spare_kwh())
            command = BatteryCommand("charge" if charges else "export", power_kw)
            state = self._state(name, command, power_kw if charges else -power_kw)
            measured = found.forced[name] = self._measure(rest, state)
            return state if measured and abs(measured.change_kw) > 2 * CLEAR_KW else None
        return None

    def _runs_backwards(self, name: str) -> bool:
        found = self.findings.forced.get(name)
        return bool(found and found.change_kw * found.state.power_kw < -CLEAR_KW)

    def _let_expire(self, normal: State, rest: State, forced: State | None) -> None:
        """With a timer, the driver then behaves as if dead. Without, it ends the command itself."""
        bench, stepper, hold = self._bench, self.stepper, self.findings.hold
        if not (forced or (hold and hold.change_kw > 2 * CLEAR_KW)):
            return
        stepper.go(normal)
        stepper.state = self._state("normal", NORMAL, self.reading.power_kw or 0)
        into = stepper.go(forced or rest, hears_own=True)
        has_timer = self._driver.failsafe(bench.now) == "timer"
        bench.tell(f"{(forced or rest).label}, which should now expire.")

        leave = self._die if has_timer else self.let_go
        expected_kw = (forced or rest).power_kw - (into.change_kw if into else 0)
        patience = TIMER_SECONDS * has_timer + PATIENCE_SECONDS
        out = stepper.go(
            State("expired", expected_kw, leave, patience, is_repeatable=False), hears_own=True
        )
        self.findings.expiry = (into, out)

    def _die(self) -> None:
        self._command, self._is_dead = None, True
