"""The commands that prove a charger, in their order, and what came of each."""

import math
from dataclasses import replace
from datetime import timedelta
from functools import partial

from controller.devices.chargers.driver import TIMER_SLACK
from controller.devices.chargers.interface import FLOWING_KW
from controller.onboarding.exercise.bench import AIM_SECONDS, NoRoom
from controller.onboarding.exercise.charger.controls import (
    RAMP_SECONDS,
    START_SECONDS,
    Controls,
    has_timer,
    minimum_seconds,
)
from controller.onboarding.exercise.charger.findings import Expiry, Findings
from controller.onboarding.exercise.judging import compare, delay_of
from controller.onboarding.exercise.stepping import Edge, Measurement, State, agreed
from controller.settings import CarSettings

PAUSE_SECONDS = 60
EXPIRY_SECONDS = 30
RESTORE_SECONDS = 60
OTHER_FORMS = 2
SECOND_TRY_AMPS = 10
"""Some cars and chargers do not start at 6 A."""
# Above this much waiting for minimum times, a relay is switched only twice.
_MOST_WAITING_SECONDS = 300


def is_switched_sparingly(car: CarSettings) -> bool:
    """Whether its minimum times leave room for only one pause."""
    on_seconds, off_seconds = minimum_seconds(car)
    return not car.least_kw and 2 * on_seconds + 3 * off_seconds > _MOST_WAITING_SECONDS


def phases_of(car: CarSettings, start: Measurement, asked_kw: float) -> int | None:
    """How many phases carry the current: by the meter's currents, or else by the power."""
    if start.amps and max(start.amps) > 2:
        return sum(amps > max(start.amps) / 2 for amps in start.amps)
    if not car.least_kw:
        return None
    one_phase_kw = asked_kw / car.phases
    fits = (
        phases
        for phases in (1, 2, 3)
        if compare(start.change_kw, phases * one_phase_kw, start.doubt_kw) == "same"
    )
    return next(fits, None)


class Programme:
    """Takes a charger through its exercise. `findings` holds what it had when it was stopped."""

    def __init__(self, controls: Controls, *, was_off: bool) -> None:
        self.findings = Findings()
        self._controls, self._was_off = controls, was_off
        self._bench, self._stepper, self._car = controls.bench, controls.stepper, controls.car
        self._powers_kw = controls.powers_kw
        self._pause = controls.state(0, patience=PAUSE_SECONDS)
        self._least_pause_seconds = minimum_seconds(self._car)[1] + TIMER_SLACK.seconds
        self._expires = has_timer(self._bench.settings, self._car)

    def run(self) -> None:
        """Gives every command. Raises Stop if it cannot go on."""
        if is_switched_sparingly(self._car):
            self._switch_twice()
            return
        self._start_and_pause()
        found = self.findings
        if not (found.has_started and found.start and found.start_kw) or found.ignores_pause:
            return
        phases = phases_of(self._car, found.start, found.start_kw)
        self._controls.phases = phases or self._car.phases
        base = self._controls.state(found.start_kw, found.start.power_kw)
        self._stepper.rename(found.start.state, base)
        if self._car.least_kw:
            self._find_top(base)
        if self._expires:
            self._let_expire(base, self._lifetime())
        self._discharge()
        self._climb(base)

    def _start_and_pause(self) -> None:
        found, controls = self.findings, self._controls
        found.first_pause = self._pause_first()
        lowest_kw = self._powers_kw[0]
        higher_kw = min(self._powers_kw, key=lambda kw: abs(self._car.amps(kw) - SECOND_TRY_AMPS))
        other_forms = OTHER_FORMS
        while True:
            if not self._still_draws():
                self._try_start(higher_kw if found.failed_starts else lowest_kw)
            found.ignores_pause = self._still_draws()
            if found.ignores_pause:
                found.refusal = controls.reading.fault
                if not (other_forms and self._car.charger.type == "ocpp"):
                    return
                other_forms -= 1
                self._try_another_form()
            elif found.has_started or not self._may_yet_start():
                return
            elif found.failed_starts == 1:
                if not controls.driver.wake(self._bench.now):
                    found.failed_starts += 1
                    return
                found.failed_starts, found.needed_waking = 2, True
                self._bench.tell("Trying to wake the car.")
                self._bench.wait(10)
            elif found.failed_starts:
                return
            else:
                found.failed_starts = 1

    def _pause_first(self) -> Edge | None:
        """What the car drew may be unknown, so any drop will do, and no drop is not awaited."""
        draws, own_kw = self._controls.draws, self._controls.reading.power_kw or 0
        pause = self._pause if draws else replace(self._pause, patience=30, ramp=0)
        self._stepper.state = replace(pause, power_kw=own_kw if draws is not None else 1)
        self._bench.tell("Pausing.")
        drops_kw = [-own_kw] if draws is not None else [-kw for kw in self._powers_kw]
        return self._stepper.go(pause, drops_kw, hears_own=bool(draws))

    def _still_draws(self) -> bool:
        """Whether the charger says that it draws in a pause, and the meter does not belie that."""
        if self._stepper.state != self._pause or not self._controls.draws:
            return False
        found = self.findings
        pauses = [found.first_pause, *(found.start.back[:1] if found.start else ())]
        drops = [edge for edge in pauses if edge and edge.change_kw <= -FLOWING_KW]
        return not (self._bench.judge and drops) or any(edge.is_borne_out for edge in drops)

    def _try_another_form(self) -> None:
        driver, now = self._controls.driver, self._bench.now
        self._bench.tell("It ignores the pause. Trying another form of charging profile.")
        if driver.command:
            driver.told_again(now)
            driver.insist(now, driver.command)
        own_kw = self._controls.reading.power_kw or 0
        self._stepper.state = replace(self._pause, power_kw=own_kw)
        edge = self._stepper.go(self._pause, hears_own=True)
        if not self._was_off:
            self.findings.first_pause = edge

    def _try_start(self, power_kw: float) -> None:
        controls, state = self._controls, self._controls.state(power_kw)
        self._bench.tell(f"Starting at {state.label}." if self._car.least_kw else "Starting.")
        if controls.reading.hindrance == "no_transaction":
            state.give()
            controls.await_transaction()
            if controls.reading.hindrance == "no_transaction":
                return
            self._stepper.state = state
            self._bench.wait(PAUSE_SECONDS, lambda: controls.draws)
        self.findings.start_kw, self.findings.started_at = power_kw, self._bench.seconds
        self.findings.start = self._measure(self._pause, state, is_key=True)
        if not self.findings.has_started and self._stepper.state != self._pause:
            self._stepper.go(self._pause, [0], hears_own=True)

    def _may_yet_start(self) -> bool:
        start, has_none = self.findings.start, self._controls.reading.hindrance == "no_transaction"
        if not start or has_none or abs(start.change_kw) >= FLOWING_KW:
            return False
        return (start.own_kw or 0) < FLOWING_KW

    def _find_top(self, base: State) -> None:
        """The highest step that the home's limits leave room for."""
        found = self.findings
        if self._stepper.state != base:
            self._stepper.go(base)
        most_kw = 1.05 * self._car.full_kw
        allowed_kw = [kw for kw in self._powers_kw if self._scaled(kw) <= most_kw]
        room_kw = self._controls.room_kw()
        fitting_kw = [kw for kw in allowed_kw if self._scaled(kw) <= room_kw]
        found.lacked_room = len(fitting_kw) < len(allowed_kw)
        found.top_kw = max([*fitting_kw, found.start_kw or 0])
        if found.top_kw != found.start_kw:
            self._step(base, found.top_kw, is_key=True)

    def _climb(self, base: State) -> None:
        """The steps in between. Each halves the widest gap, in case the time runs out."""
        found = self.findings
        if not (found.top_kw and found.start_kw):
            return
        top = found.steps.get(found.top_kw)
        most_kw = top.power_kw if top else math.inf
        left_kw = [kw for kw in self._powers_kw if kw < found.top_kw and kw != found.start_kw]
        left_kw = [kw for kw in left_kw if self._scaled(kw) < most_kw]
        below_kw = [kw for kw in left_kw if kw < found.start_kw]
        for power_kw in below_kw:
            self._step(base, power_kw)
        left_kw, taken = left_kw[len(below_kw) :], self._stepper.seconds_taken
        seconds = 3 * min(taken.get(one, math.inf) for one in (base.label, self._pause.label))
        while left_kw:
            if self._stepper.state != base and self._bench.judge:
                self._stepper.go(base)
            if self._bench.seconds + seconds + self._reserve_seconds() > AIM_SECONDS:
                found.lacked_time = True
                return
            done_kw = [found.start_kw, *found.steps]
            power_kw = max(left_kw, key=lambda kw: min(abs(kw - one) for one in done_kw))
            left_kw.remove(power_kw)
            began = self._bench.seconds
            self._step(base, power_kw)
            seconds = min(seconds, 1.5 * (self._bench.seconds - began))

    def _step(self, base: State, power_kw: float, *, is_key: bool = False) -> None:
        start = self.findings.start
        assert start
        _, slowest = delay_of(start.back) or (0, 0)
        state = self._controls.state(power_kw, self._scaled(power_kw), patience=25 + 2 * slowest)
        self.findings.steps[power_kw] = None
        state = replace(state, ramp=self._ramp_seconds() if is_key else 0)
        try:
            self.findings.steps[power_kw] = self._measure(base, state, is_key=is_key)
        except NoRoom:
            self.findings.lacked_room = True
            self._stepper.go(base)

    def _ramp_seconds(self) -> float:
        """How long a rise may take, now that the car has been seen to start."""
        rise = delay_of(self.findings.start.there) if self.findings.start else None
        return rise[1] + 40 if rise else RAMP_SECONDS

    def _scaled(self, power_kw: float) -> float:
        """What a command brings on the phases that the car really uses."""
        return power_kw * self._controls.phases / self._car.phases

    def _measure(self, reference: State, state: State, *, is_key: bool) -> Measurement | None:
        start = self.findings.start if reference.power_kw else None
        doubt_kw = start.doubt_kw if start else 0
        found = self._stepper.measure(reference, state, is_key=is_key, doubt_kw=doubt_kw)
        self._bench.tell(f"{state.label}: {f'{found.power_kw:z.2f} kW' if found else 'unclear'}")
        return found

    def _reserve_seconds(self) -> float:
        return RESTORE_SECONDS + 2 * self._bench.witness.interval

    def _lifetime(self) -> float:
        """Long enough for the meter to show the pause."""
        _, slowest = delay_of(self.findings.start.back if self.findings.start else ()) or (0, 0)
        seen_seconds = slowest + self._bench.witness.interval + 25
        return max(EXPIRY_SECONDS, seen_seconds, self._least_pause_seconds)

    def _let_expire(self, base: State, seconds: float) -> None:
        """Gives a command that differs from the fallback, and then behaves as if dead."""
        controls, bench, stepper = self._controls, self._bench, self._stepper
        pauses = controls.fallback_kw > 0
        asked_kw = 0 if pauses else self.findings.start_kw or 0
        held, free = (self._pause, base) if pauses else (base, self._pause)
        if stepper.state != free:
            stepper.go(free)
        controls.await_switching(asked_kw)
        try:
            controls.await_room(self._scaled(controls.fallback_kw or asked_kw))
        except NoRoom:
            self.findings.lacked_room = True
            return
        bench.tell(f"{held.label}, which should expire after {seconds:.0f} s.")
        ends_at = bench.seconds + seconds
        give = partial(controls.command, asked_kw, timedelta(seconds=math.ceil(seconds)))
        patience = min(seconds - 10, PAUSE_SECONDS) - bench.witness.interval
        into = stepper.go(replace(held, give=give, patience=patience, ramp=0))
        expiry = self.findings.expiry = Expiry(into=into)
        controls.let_go()
        drew = controls.draws
        bench.wait(ends_at - TIMER_SLACK.seconds - bench.seconds)
        expiry.ended_early = drew is (not pauses) and controls.draws is pauses
        edge = expiry.edge = self._await_fallback()
        if not (edge and edge.has_moved):
            controls.assume(asked_kw)
            stepper.state = held
            expiry.restart = stepper.go(free)
        elif not (edge.is_borne_out or self._is_undone_by(held, edge)):
            expiry.edge = None

    def _is_undone_by(self, state: State, edge: Edge) -> bool:
        """Whether a change was the car's and no kettle's. A relay cannot be switched to see."""
        if is_switched_sparingly(self._car):
            return edge.delay[0] <= EXPIRY_SECONDS
        back = self._stepper.go(state, [-edge.change_kw])
        return back is not None and back.change_kw / edge.change_kw < -0.5

    def _await_fallback(self) -> Edge | None:
        controls = self._controls
        top = self.findings.steps.get(self.findings.top_kw or 0) or self.findings.start
        expected_kw = self._scaled(controls.fallback_kw)
        if top and (not self._car.least_kw or top.power_kw < 0.9 * top.state.power_kw):
            expected_kw = min(expected_kw, top.power_kw)
        give = partial(controls.assume, controls.fallback_kw)
        ramp = self._ramp_seconds()
        state = State("fallback", expected_kw, give, START_SECONDS, ramp, is_repeatable=False)
        edge = self._stepper.go(state, hears_own=True)
        controls.note_switching(bool(controls.fallback_kw))
        return edge

    def _discharge(self) -> None:
        """Only where it is configured, and the car is well above its minimum."""
        controls, car, found = self._controls, self._car, self.findings
        if not car.discharge_kw:
            return
        power_kw = min(car.within_charger(car.discharge_kw), car.least_kw or car.full_kw)
        found.discharge_kw = power_kw
        soc_kwh = controls.reading.soc_kwh
        if not controls.reading.discharges or (soc_kwh or 0) < car.floor_kwh + 1 + power_kw / 6:
            return
        self._stepper.go(self._pause)
        if power_kw <= self._bench.export_room_kw(0, 0):
            found.discharge = self._measure(self._pause, controls.state(-power_kw), is_key=True)
            if self._stepper.state != self._pause:
                self._stepper.go(self._pause)

    def _switch_twice(self) -> None:
        """A relay that is on is paused until that expires. One that is off is run and paused."""
        found, stepper, controls = self.findings, self._stepper, self._controls
        on = controls.state(self._car.full_kw)
        found.start_kw, found.lacked_time = self._car.full_kw, True
        if self._was_off:
            stepper.state = self._pause
            self._bench.tell("Starting.")
            edges = [stepper.go(on, hears_own=True), stepper.go(self._pause, hears_own=True)]
        else:
            on = stepper.state = controls.state(on.power_kw, controls.reading.power_kw or None)
            edges = self._pause_and_resume(on)
        known = [edge for edge in edges if edge]
        found.first_pause = edges[0] if edges and not self._was_off else None
        found.start = agreed(self._pause, on, known, is_final=True)
        found.ignores_pause = any(
            edge.state == self._pause
            and (edge.own_kw or edge.own_before_kw or 0) >= FLOWING_KW
            and not edge.has_moved
            for edge in known
        )

    def _pause_and_resume(self, on: State) -> list[Edge | None]:
        if not (self._expires and self._controls.fallback_kw):
            self._bench.tell("Pausing.")
            pause = self._stepper.go(self._pause, hears_own=True)
            return [pause, self._stepper.go(on, hears_own=True)]
        seconds = max(self._least_pause_seconds, 2 * PAUSE_SECONDS)
        self._controls.assume(self._car.full_kw)
        self._let_expire(on, seconds)
        if not (expiry := self.findings.expiry):
            return []
        self.findings.started_by_timer = not expiry.restart
        resume = expiry.restart or expiry.edge
        return [expiry.into, resume and replace(resume, state=on)]
