"""One exercise of a charger, from saying what it will do to the verdicts."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, cast

from controller.common.errors import InputError
from controller.devices.build import build_charger
from controller.devices.chargers.driver import Driver
from controller.onboarding.exercise.bench import Bench
from controller.onboarding.exercise.charger.checks import Checks
from controller.onboarding.exercise.charger.controls import (
    Controls,
    has_timer,
    minimum_seconds,
    powers_kw,
)
from controller.onboarding.exercise.charger.evcc import EvccLoan
from controller.onboarding.exercise.charger.findings import Findings
from controller.onboarding.exercise.charger.loans import Loan
from controller.onboarding.exercise.charger.programme import Programme, is_switched_sparingly
from controller.onboarding.exercise.charger.restore import Restorer, end_old_command
from controller.onboarding.exercise.result import Check, Step
from controller.settings import CarSettings, Settings

if TYPE_CHECKING:
    from controller.devices.chargers.ocpp.charger import Ocpp

FULL_SHARE = 0.98
_NEEDS_CAR = "Plug in a car that is not full, and try again"


def announce_charger(settings: Settings, car: CarSettings) -> Iterator[str]:
    """What the exercise of this car's charger will do."""
    yield f"This switches the charger of {car.name}. It needs a car plugged in that is not full."
    on_seconds, off_seconds = minimum_seconds(car)
    if is_switched_sparingly(car):
        on_or_off = f"{on_seconds / 60:g} minutes on and {off_seconds / 60:g} off"
        yield f"- It switches it off and on once, at {car.full_kw:g} kW, and keeps to {on_or_off}."
    else:
        yield "- It pauses and starts the car about three times, and wakes it if need be."
        if on_seconds or off_seconds:
            yield "- It keeps to your minimum times, which makes it take longer."
    if car.least_kw:
        lowest_kw, *_, highest_kw = powers_kw(car, None, None) * 2
        currents = f"from {car.amps(lowest_kw):g} to {car.amps(highest_kw):g} A"
        yield f"- It steps the current {currents}, which is up to {highest_kw:g} kW."
    if car.discharge_kw:
        power_kw = min(car.within_charger(car.discharge_kw), car.least_kw or car.full_kw)
        yield f"- It discharges the car at {power_kw:.1f} kW, for about a minute."
    if has_timer(settings, car):
        yield "- It lets one command expire."
    if car.charger.type == "ocpp":
        yield "- Its charging profile takes the place of any with id 1 or on the same level."


class ChargerSession:
    """Builds a charger's driver, and takes it through the exercise."""

    def __init__(self, bench: Bench, car: CarSettings) -> None:
        self._bench, self._car = bench, car
        charger, driven = car.charger, car
        if charger.type == "ocpp":  # the loan configures it, once it has read the owner's values
            unconfigured = charger.model_copy(update={"configure_meter": False})
            driven = car.model_copy(update={"charger": unconfigured})
        driver = cast(Driver, build_charger(bench.settings, driven, bench.store, bench.network))
        self._controls = Controls(bench, driver)
        self._loan = _loan_of(self._controls, car)
        self._before = self._controls.reading
        self._found = Findings()
        self._restorer = Restorer(self._controls, self._loan, self._before, was_off=False)
        self._obstacle: Check | None = None

    def run(self, wait_seconds: float) -> None:
        """Raises InputError if the charger or the car is not ready, and Stop if it must end."""
        bench, controls = self._bench, self._controls
        if not self._await_charger(wait_seconds):
            return
        end_old_command(controls, self._loan)
        # A charger that has just booted does not see its car at once.
        if not bench.wait(min(wait_seconds, 25), lambda: controls.reading.plugged_in_at):
            raise InputError(f"no car is plugged in. {_NEEDS_CAR}.")
        bench.begin()
        self._loan.take()
        bench.tell("Watching the meter.")
        controls.stepper.look()
        self._check_car()
        before = self._before = controls.reading
        is_held = before.hindrance in ("charger", "no_transaction")
        relay_on = getattr(controls.driver, "relay_on", None)
        is_unexplained = controls.draws is False and not (before.hindrance or relay_on)
        was_off = relay_on is False or (not controls.draws and is_held) or is_unexplained
        self._restorer = Restorer(controls, self._loan, before, was_off=was_off)
        programme = Programme(controls, was_off=was_off)
        self._found = programme.findings
        self._loan.has_command = True
        self._loan.save()
        programme.run()

    def restore(self) -> list[str]:
        """Puts the charger back, and says what is not."""
        self._found.ended_at = self._bench.seconds
        return self._restorer.restore(self._found)

    def close(self) -> None:
        """Lets go of the charger."""
        self._loan.close()

    def steps(self) -> list[Step]:
        """Each command, and the power that came of it."""
        return Checks(self._controls, self._found, self._before).steps()

    def checks(self, trace: Sequence[dict[str, Any]]) -> Iterator[Check]:
        """The verdicts."""
        if self._obstacle:
            yield self._obstacle
            return
        yield from Checks(self._controls, self._found, self._before).all()
        if self._car.charger.type == "ocpp":
            from controller.onboarding.exercise.charger.quirks import check_quirks

            is_obeyed = self._found.has_started and not self._found.ignores_pause
            driver = cast("Ocpp", self._controls.driver)
            yield from check_quirks(driver, self._car.charger, trace, is_obeyed=is_obeyed)

    def _await_charger(self, seconds: float) -> bool:
        bench, controls = self._bench, self._controls

        def answers() -> bool:
            is_told = controls.driver.plugged_in is not None or not controls.driver.senses_plug
            return is_told and not controls.reading.absent

        if not bench.wait(3, answers):
            bench.show(f"Waiting up to {seconds:.0f} s for the charger.")
        if bench.wait(seconds - 3, answers):
            return True
        if self._car.charger.type == "ocpp":
            from controller.onboarding.exercise.charger.quirks import check_version

            self._obstacle = check_version(cast("Ocpp", controls.driver), self._car.charger)
        if not self._obstacle:
            raise InputError(controls.reading.fault or "the charger does not tell of its plug.")
        return False

    def _check_car(self) -> None:
        reading = self._controls.reading
        soc_kwh = reading.soc_kwh and reading.told_kwh
        if soc_kwh and self._car.battery_kwh and soc_kwh >= FULL_SHARE * self._car.battery_kwh:
            raise InputError(f"the car is full. {_NEEDS_CAR}.")
        if not (self._bench.judge or self._controls.driver.metered):
            cure = "Add a meter under [[meters]], or give charger.topics.power_kw"
            raise InputError(f"nothing measures the charger's power. {cure}.")


def _loan_of(controls: Controls, car: CarSettings) -> Loan:
    if car.charger.type == "ocpp":
        from controller.onboarding.exercise.charger.ocpp import OcppLoan

        return OcppLoan(controls, car)
    return EvccLoan(controls, car.charger) if car.charger.type == "evcc" else Loan(controls)
