"""A whole scenario, in real time, on a real charger."""

from datetime import UTC, datetime

from controller.settings import CarSettings
from gridsim.hil.hardware.setup import Hardware
from gridsim.hil.home.world import Table
from gridsim.hil.night import Night
from gridsim.hil.scenario import Scenario
from gridsim.hil.wiring import Wiring


def hardware_obstacle(hardware: Hardware, scenario: Scenario, wiring: Wiring) -> str | None:
    """Why a scenario cannot be judged by this meter, or run on this device."""
    if not wiring.real_time:
        return "real power is never driven in accelerated time. Add --real-time"
    if len(wiring.devices) > 1:
        return "one meter judges one device. Give one --device"
    if wiring.devices:
        return None
    car, told = hardware.device, scenario.car
    if not isinstance(car, CarSettings):
        return "a scenario is about a car. For a battery, run bench or exercise"
    fits = {
        "battery_kwh": told.battery_kwh == car.capacity_kwh,
        "power_kw": told.power_kw == car.full_kw,
        "discharge_kw": told.discharge_kw <= car.discharge_kw,
        "target_kwh": told.wanted_kwh <= car.wanted_kwh,
        "floor_kwh": told.floor_kwh >= car.floor_kwh,
    }
    if misfits := [key for key, does_fit in fits.items() if not does_fit]:
        return f"its [car] must be {car.name}, and within its limits. Change {', '.join(misfits)}"
    return None


def night_car(hardware: Hardware, scenario: Scenario) -> Table:
    """What the controller is told of the scenario's car, on the owner's clock."""
    car = scenario.car
    departure = Night(scenario, datetime.now(UTC)).departure
    return {
        "departure": f"{departure.astimezone(hardware.settings.timezone):%H:%M:%S}",
        "battery_kwh": car.battery_kwh,
        "target_kwh": car.wanted_kwh,
        "floor_kwh": car.floor_kwh,
        "discharge_kw": car.discharge_kw,
    }
