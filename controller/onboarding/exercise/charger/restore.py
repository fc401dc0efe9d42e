"""Leaves a charger as it was found. Where that cannot be, it leaves the car able to charge."""

from datetime import timedelta

from controller.devices.chargers.interface import FLOWING_KW, Reading
from controller.devices.chargers.mqtt import MqttDriver
from controller.onboarding.exercise.bench import LONGEST_ABSENCE_SECONDS
from controller.onboarding.exercise.charger.controls import (
    LIFETIME,
    RAMP_SECONDS,
    Controls,
    has_timer,
)
from controller.onboarding.exercise.charger.findings import Findings
from controller.onboarding.exercise.charger.loans import Loan
from controller.onboarding.exercise.stepping import State, is_near
from controller.storage.keys import Key

HOUR = timedelta(hours=1)
"""How long a pause or a limit that was found is kept. It is what `emc run` gives its own."""


def end_old_command(controls: Controls, loan: Loan) -> None:
    """Takes out what an exercise that was cut short left, or it would pass for the owner's."""
    if not loan.has_command or controls.car.charger.type == "evcc":
        return
    controls.bench.show("Ending a command that the last exercise left behind.")
    driver, now = controls.driver, controls.bench.now
    if driver.installation.shares_fuse or not loan.remove_command():
        driver.set_power(now, controls.fallback_kw)
    controls.bench.wait(15)
    controls.let_go()
    loan.has_command = False
    loan.save()


class Restorer:
    """The way back for one charger. `before` is how it was found."""

    def __init__(self, controls: Controls, loan: Loan, before: Reading, *, was_off: bool) -> None:
        self._controls, self._loan, self._before = controls, loan, before
        self._bench, self._car = controls.bench, controls.car
        self._was_off = was_off
        self._found = Findings()
        self._notes: list[str] = []

    def restore(self, found: Findings) -> list[str]:
        """Returns a sentence on each way in which it is not as it was."""
        self._found = found
        controls, bench = self._controls, self._bench
        if controls.has_commanded and self._car.charger.type != "evcc":
            if controls.reading.absent:
                bench.tell("Waiting for the charger, to put it back as it was.")
            if bench.wait(LONGEST_ABSENCE_SECONDS, lambda: not controls.reading.absent):
                self._restore_power()
                self._loan.has_command = False
                self._loan.save()
            else:
                self._note_absence()
        return [*self._notes, *self._loan.give_back()]

    @property
    def _before_kw(self) -> float | None:
        """What the car drew, by the meter where the charger does not tell it."""
        if self._before.power_kw is not None and self._controls.driver.metered:
            return self._before.power_kw
        if self._was_off:
            return 0
        pause = self._found.first_pause
        return -pause.change_kw if pause and pause.has_moved else None

    @property
    def _limit_kw(self) -> float | None:
        """The command that it seems to have had, or None if the car took what it liked."""
        before_kw, car, found = self._before_kw, self._car, self._found
        if self._was_off:
            # A charger that does not say why nothing flows may simply have a full car.
            is_car_full = found.failed_starts and not (found.has_started or self._before.hindrance)
            return None if is_car_full else 0
        share = self._controls.phases / car.phases
        if not (before_kw and car.least_kw and before_kw >= 0.85 * car.least_kw * share):
            return None
        top = found.steps.get(found.top_kw or 0)
        most_kw = top and (top.own_kw if self._controls.driver.metered else top.power_kw)
        if not most_kw or found.lacked_room:
            most_kw = car.full_kw * share
        asked_kw = max(before_kw / share, car.least_kw)
        return min(asked_kw, car.full_kw) if before_kw < 0.95 * most_kw else None

    def _restore_power(self) -> None:
        controls, limit_kw = self._controls, self._limit_kw
        if controls.reading.hindrance == "no_transaction" and not self._was_off:
            controls.command(controls.fallback_kw or self._car.full_kw, LIFETIME)
            controls.await_transaction()
        if self._may_remove_command() and self._loan.remove_command():
            controls.assume(self._car.full_kw if limit_kw is None else limit_kw)
            power_kw = self._observe()
            if power_kw is None or limit_kw is None or not self._is_more(power_kw):
                self._verify(power_kw)
                return
        if limit_kw is not None and self._keeps(limit_kw):
            controls.await_switching(limit_kw)
            controls.command(limit_kw, HOUR)
            power_kw = self._observe()
            if not (limit_kw and power_kw is not None and self._is_less(power_kw)):
                what = f"held to {limit_kw:.1f} kW" if limit_kw else "paused"
                was = "was" if controls.driver.metered or not limit_kw else "seemed to be"
                self._notes.append(f"It is {what} as it {was}, but for an hour at most.")
                self._verify(power_kw)
                return
        self._set_free()
        self._verify(self._observe())

    def _may_remove_command(self) -> bool:
        """With no profile a charger gives all it has, which a fuse may not bear."""
        if not self._controls.driver.installation.shares_fuse or self._loan.holds_whole_state:
            return True
        has_run = self._bench.store.has(Key.CAR_STATE.of(self._car.name))
        return not has_run and self._limit_kw is None and self._fits(self._car.full_kw)

    def _keeps(self, limit_kw: float) -> bool:
        """Whether a command that is left behind would both hold and end."""
        driver, expiry = self._controls.driver, self._found.expiry
        if not (limit_kw or driver.installation.fallback_kw):
            return True
        if isinstance(driver, MqttDriver) and driver.has_will:
            return False
        never_ends = bool(expiry and expiry.restart)
        return has_timer(self._bench.settings, self._car) and not (never_ends and not limit_kw)

    def _set_free(self) -> None:
        controls, full_kw = self._controls, self._car.full_kw
        shares_fuse = controls.driver.installation.shares_fuse
        controls.await_switching(full_kw)
        if shares_fuse and self._limit_kw is None and self._fits(full_kw):
            controls.command(full_kw, HOUR)
            after = f"{controls.fallback_kw:.1f} kW, as under load management"
            self._notes.append(f"After an hour it falls back to {after}.")
        else:
            controls.command(controls.fallback_kw, None)

    def _fits(self, power_kw: float) -> bool:
        controls = self._controls
        return power_kw * controls.phases / self._car.phases <= controls.room_kw()

    def _observe(self) -> float | None:
        """What the car draws now that it has had time, by the witness of `_before_kw`."""
        controls, bench, stepper = self._controls, self._bench, self._controls.stepper
        before_kw, began = self._before_kw, bench.seconds
        if before_kw is None or not controls.reading.plugged_in_at:
            bench.wait(5)
            return None
        seconds = RAMP_SECONDS if self._found.has_started and before_kw >= FLOWING_KW else 30
        if controls.driver.metered:
            # A car that was idle must be seen to stay so.
            bench.wait(15 if before_kw < FLOWING_KW else 6)
            bench.wait(seconds, lambda: self._has_settled(began))
            return controls.reading.power_kw
        from_kw = stepper.state.power_kw if stepper.state else 0
        edge = stepper.go(State("as found", before_kw, lambda: None, 30, seconds))
        power_kw = from_kw + edge.change_kw if edge else None
        stepper.state = State("as found", power_kw or 0, lambda: None)
        return power_kw

    def _has_settled(self, since: float) -> bool:
        """Whether it is back where it was, or has freshly told of more than that."""
        power_kw, samples = self._controls.reading.power_kw, self._bench.own.samples
        if power_kw is None:
            return False
        is_fresh = bool(samples) and samples[-1].seconds > since + 10
        return not self._is_less(power_kw) and (is_fresh or not self._is_more(power_kw))

    def _is_more(self, power_kw: float) -> bool:
        before_kw = self._before_kw or 0
        return power_kw > before_kw and not is_near(power_kw, before_kw, 0.1)

    def _is_less(self, power_kw: float) -> bool:
        before_kw = self._before_kw or 0
        return power_kw < before_kw and not is_near(power_kw, before_kw, 0.1)

    def _verify(self, power_kw: float | None) -> None:
        reading, before_kw = self._controls.reading, self._before_kw
        if reading.hindrance == "no_transaction" and not self._was_off:
            self._notes.append("It has no transaction. UNPLUG THE CAR AND PLUG IT IN AGAIN.")
        elif reading.hindrance != "no_transaction" == self._before.hindrance:
            self._notes.append("It had no transaction. One is left open, so that the car charges.")
        if not reading.plugged_in_at:
            return
        if power_kw is None or before_kw is None:
            self._notes.append("Its power could not be verified. See that the car charges.")
        elif self._is_more(power_kw) or self._is_less(power_kw):
            now = f"The car drew {before_kw:z.1f} kW, and now draws {power_kw:z.1f}."
            self._notes.append(f"{now} See that it charges." if power_kw < FLOWING_KW else now)

    def _note_absence(self) -> None:
        if has_timer(self._bench.settings, self._car):
            minutes = LIFETIME.total_seconds() / 60
            end = f"Its last command should expire within {minutes:g} minutes"
        else:
            end = "It may keep its last command"
        cure = "See that the car charges, and start emc run or another exercise"
        self._notes.append(f"The charger could not be reached. {end}. {cure}.")
