"""Settings with which `emc run` fits the rig, and a local one that runs on them."""

import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from controller.common.errors import InputError
from controller.common.files.toml_writer import toml_text
from controller.settings import BrokerSettings
from controller.settings.chargers import ChargerTopics
from gridsim.hil.chargers import ChargerKind, command_topic, state_topic
from gridsim.hil.scenario import Scenario, ScenarioCar
from gridsim.support.children import child_process, python_module
from protocol.topics import Topics

PASSWORD_FILE = "charger.password"


def emc_settings(
    scenario: Scenario,
    device: str,
    broker: BrokerSettings,
    kind: ChargerKind,
    real_time: bool,
    port: int,
) -> str:
    """The text of an emc.toml that fits the scenario's car and the charger that the rig plays."""
    car = scenario.car
    car_settings = {
        "battery_kwh": car.battery_kwh,
        "target_kwh": car.wanted_kwh,
        "floor_kwh": car.floor_kwh,
        "power_kw": car.power_kw,
        "discharge_kw": car.discharge_kw,
        "charge_efficiency": car.efficiency,
        "discharge_efficiency": car.efficiency,
        "departure": car.departure.isoformat(),
        "charger": _charger(car, device, Topics(broker.prefix), kind, port),
    }
    settings = {
        "household": device,
        "timezone": scenario.timezone.key,
        "clock": "wall" if real_time else "simulator",
        "broker": broker.model_dump(mode="json"),
        "cars": [car_settings],
    }
    return toml_text(settings)


def _charger(
    car: ScenarioCar, device: str, topics: Topics, kind: ChargerKind, port: int
) -> dict[str, object]:
    if kind == "own":
        times = {"arrives": car.arrives, "leaves": car.leaves or car.departure}
        visit = {key: time.isoformat() for key, time in times.items()}
        return {"type": "simulated", "arrival_kwh": car.arrival_kwh, **visit}
    if kind != "mqtt":
        login = {"id": device, "password_file": PASSWORD_FILE, "port": port}
        return {"type": "ocpp", "real_power": False, **login}
    state = state_topic(topics, device)
    return {
        "type": "mqtt",
        "real_power": False,
        "command_topic": command_topic(topics, device),
        "topics": {name: {"topic": state, "field": name} for name in ChargerTopics.model_fields},
    }


@contextmanager
def local_emc(settings: str, password: str) -> Iterator[subprocess.Popen[bytes]]:
    """Runs `emc run` on these settings. If it ends by itself, its last words are the error."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        (folder / PASSWORD_FILE).write_text(password)
        (folder / "emc.toml").write_text(f"seed = 0\n{settings}", encoding="utf-8")
        command = python_module("controller", "run", folder / "emc.toml")
        with (
            (folder / "log").open("wb") as log,
            child_process(command, stderr=log) as child,
        ):
            try:
                yield child
            except InputError:
                if child.poll() is None:
                    raise
                last = (folder / "log").read_text().strip().rpartition("\n")[2]
                why = last.partition("emc.toml: ")[2] or last
                raise InputError(f"emc cannot run this scenario: {why}") from None
