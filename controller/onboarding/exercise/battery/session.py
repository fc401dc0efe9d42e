"""One exercise of a battery, from saying what it will do to the verdicts."""

from collections.abc import Iterator, Sequence
from typing import Any, cast

from controller.common.errors import InputError
from controller.devices.equipment import parts_of
from controller.devices.inverters.driver import BatteryDriver
from controller.devices.inverters.interface import BatteryAbilities
from controller.devices.workshop import Workshop
from controller.onboarding.exercise.battery.checks import Checks
from controller.onboarding.exercise.battery.programme import TIMER_SECONDS, Programme, trial_kw
from controller.onboarding.exercise.bench import LONGEST_ABSENCE_SECONDS, Bench
from controller.onboarding.exercise.result import Check, Step
from controller.onboarding.exercise.stepping import as_step
from controller.settings.equipment import BatterySettings


def announce_battery(battery: BatterySettings) -> Iterator[str]:
    """What the exercise of this battery will do."""
    yield f"This commands the inverter of {battery.name}, within its limits of charge."
    yield "- It holds the battery. That shows only while it supplies the house."
    own = "or at its own power if that cannot be set"
    if battery.charges_from_grid:
        yield f"- It charges it from the grid at {trial_kw(battery.power_kw):g} kW, {own}."
    if battery.exports:
        power_kw = trial_kw(battery.discharge_kw or battery.power_kw)
        yield f"- It discharges it at {power_kw:g} kW, {own}. That may feed the grid."
    yield "- It lets one command expire."
    yield "- It writes a register that may be kept in flash about a dozen times."


class BatterySession:
    """Builds a battery's driver, and takes it through the exercise."""

    def __init__(self, bench: Bench, battery: BatterySettings, workshop: Workshop) -> None:
        self._bench, self._battery = bench, battery
        device = battery.device
        assert device
        if device.type != "simulated" and device.revert_seconds:
            device = device.model_copy(update={"revert_seconds": TIMER_SECONDS})
        alone = (battery.model_copy(update={"device": device}),)
        part = next(parts_of(bench.settings.model_copy(update={"batteries": alone})))
        self._driver = cast(BatteryDriver, part.build(workshop))
        self._programme = Programme(bench, self._driver, battery)
        self._abilities = BatteryAbilities()

    def run(self, wait_seconds: float) -> None:
        """Raises InputError if the battery is not ready, and Stop if the exercise must end."""
        bench, programme, driver = self._bench, self._programme, self._driver
        if not bench.wait(wait_seconds, lambda: programme.reading.soc_percent is not None):
            raise InputError(programme.reading.fault or "the battery does not answer.")
        bench.wait(LONGEST_ABSENCE_SECONDS, lambda: not driver.has_loans)  # of a run that died
        bench.begin()
        bench.tell("Watching the meter.")
        programme.stepper.look()
        self._abilities = driver.abilities(bench.now)
        if self._abilities.modes == {"normal"}:
            raise InputError("the battery can only be read, so there is nothing to exercise.")
        if not (bench.judge or bench.own.samples):
            cure = "Add a meter under [[meters]], or give its power_kw"
            raise InputError(f"nothing measures the battery's power. {cure}.")
        programme.run()

    def restore(self) -> list[str]:
        """Has the driver give the owner's settings back, and waits until it has read them."""
        self._programme.let_go()
        if not self._programme.has_commanded:
            return []
        if self._bench.wait(LONGEST_ABSENCE_SECONDS, lambda: not self._driver.has_loans):
            return []
        cause = self._programme.reading.fault or "It did not confirm them."
        cure = "The next emc run or exercise puts them back"
        return [f"Its own settings may not be back. {cause} {cure}."]

    def close(self) -> None:
        """Lets go of the inverter."""
        self._driver.close()

    def steps(self) -> list[Step]:
        """Each forced power, and what came of it."""
        forced = self._programme.findings.forced.items()
        return [as_step(name, one.state.power_kw, one) for name, one in forced if one]

    def checks(self, trace: Sequence[dict[str, Any]]) -> Iterator[Check]:
        """The verdicts."""
        return Checks(self._bench, self._battery, self._abilities, self._programme.findings).all()
