"""Settings with which `emc run` fits a scenario and all that the rig plays in it."""

from controller.common.files.toml_writer import toml_text
from controller.settings import BrokerSettings
from gridsim.hil.behaviours import PREHEAT_SECONDS
from gridsim.hil.chargers import charger_topic
from gridsim.hil.equipment import ScenarioCar, ScenarioHome
from gridsim.hil.home.sunspec import METER_UNIT
from gridsim.hil.home.world import Table
from gridsim.hil.house import PHASES, house_topic
from gridsim.hil.scenario import Scenario
from gridsim.hil.wiring import ChargerKind, Wiring, charger_name
from protocol.topics import Topics

PASSWORD_FILE = "charger.password"
CHARGER_FIELDS = ("plugged_in", "level_percent", "power_kw", "imported_kwh", "exported_kwh")
# Each household draws its own delay up to this, and a verdict should not hang on the draw.
START_DELAY_SECONDS = 120
LOWEST_TAPER_FROM = 0.7  # that emc can be told
# In accelerated time a reading comes once a minute.
METER_TIMEOUT_SECONDS = 150


def emc_settings(
    scenario: Scenario, device: str, broker: BrokerSettings, wiring: Wiring, ocpp_port: int
) -> str:
    """The text of an emc.toml. A car's quirks are left for the controller to find."""
    topics = Topics(broker.prefix)
    cars = []
    for number, car in enumerate(scenario.cars, 1):
        charger = _charger(car, charger_name(device, number), topics, wiring.charger, ocpp_port)
        cars.append(_car(car, number) | {"charger": charger})
    settings: Table = {
        "household": device,
        "timezone": scenario.timezone.key,
        "clock": "wall" if wiring.real_time else "simulator",
        "broker": broker.model_dump(mode="json"),
        "cars": cars,
    }
    if scenario.home:
        settings |= _home(scenario.home, house_topic(topics, device), wiring)
    return toml_text(settings)


def _car(car: ScenarioCar, number: int) -> Table:
    return {
        "name": None if number == 1 else "second car",
        "battery_kwh": car.battery_kwh,
        "target_kwh": car.wanted_kwh,
        "floor_kwh": car.floor_kwh,
        "power_kw": car.power_kw,
        "discharge_kw": car.discharge_kw,
        "charge_efficiency": car.efficiency,
        "discharge_efficiency": car.efficiency,
        "taper_from": car.taper_from if car.taper_from >= LOWEST_TAPER_FROM else None,
        "preheat_minutes": PREHEAT_SECONDS / 60 if car.behaviour.preheat_kw else None,
        "departure": car.departure.isoformat(),
    }


def _charger(car: ScenarioCar, name: str, topics: Topics, kind: ChargerKind, port: int) -> Table:
    if kind == "own":
        times = {"arrives": car.arrives, "leaves": car.leaves or car.departure}
        visit = {key: time.isoformat() for key, time in times.items()}
        return {"type": "simulated", "arrival_kwh": car.arrival_kwh, **visit}
    has_least = car.charger.variable and car.charger.least_amps
    min_kw = round(car.charger_model.least_kw, 3) if has_least else None
    common = {"real_power": False, "min_kw": min_kw, "start_delay_seconds": START_DELAY_SECONDS}
    if kind != "mqtt":
        return {"type": "ocpp", **common, "id": name, "password_file": PASSWORD_FILE, "port": port}
    state = charger_topic(topics, name, "state")
    return {
        "type": "mqtt",
        **common,
        "command_topic": charger_topic(topics, name, "set"),
        "wake_topic": charger_topic(topics, name, "wake"),
        "topics": {field: {"topic": state, "field": field} for field in CHARGER_FIELDS},
    }


def _home(home: ScenarioHome, topic: str, wiring: Wiring) -> Table:
    address = {"type": "sunspec", "host": wiring.inverter_host, "port": wiring.inverter_port}
    inverter = address | {"real_power": False}
    meter = address | {"unit": METER_UNIT} if home.has_inverter else _mqtt_meter(topic)
    tables: Table = {
        "tariff": {"fee_per_kwh": home.fee_per_kwh, "export_per_kwh": home.export_per_kwh},
        "meters": [meter | {"fuse_amps": home.fuse_amps, "timeout_seconds": METER_TIMEOUT_SECONDS}],
    }
    if home.solar_kw:
        tables["solar"] = [{"peak_kw": home.solar_kw, "device": inverter}]
    if home.battery:
        cells = home.battery.cells()
        battery = {
            "capacity_kwh": cells.capacity_kwh,
            "power_kw": cells.rated_kw,
            "charge_efficiency": cells.charge_efficiency,
            "discharge_efficiency": cells.discharge_efficiency,
        }
        tables["batteries"] = [battery | {"device": inverter}]
    return tables


def _mqtt_meter(topic: str) -> Table:
    fields = ("power_kw", "imported_kwh", "exported_kwh")
    return {
        "type": "mqtt",
        **{field: {"topic": topic, "field": field} for field in fields},
        "amps": [{"topic": topic, "field": f"amps_{phase + 1}"} for phase in range(PHASES)],
    }
