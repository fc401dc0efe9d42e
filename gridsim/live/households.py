"""Simulated households that run the real controller, and a check on them from their meters."""

import json
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from controller.service import Service
from controller.settings import BrokerSettings, Settings
from controller.store import Store
from gridsim.arrays import HOURS
from gridsim.case.model import Case
from gridsim.daily.model import Model
from gridsim.live.operator import SettledHour
from protocol.network import Network

SHORT_KWH = 0.01


@dataclass(frozen=True, kw_only=True)
class Home:
    name: str
    arrives: int
    """In hours from the start of the operating day. It leaves up to a day later."""
    leaves: int
    energy_kwh: float
    car: dict[str, Any]
    """Its entry in the controller's settings."""

    def settings(self, broker: BrokerSettings, seed: int) -> dict[str, Any]:
        return {
            "household": self.name,
            "timezone": "UTC",
            "clock": "simulator",
            "seed": seed,
            "broker": broker.model_dump(mode="json", exclude_none=True),
            "cars": [self.car],
        }


def identical_homes(case: Case, model: Model, count: int, discharge: bool) -> list[Home]:
    """The case's car in every home, with arrivals as close to its profile as `count` allows."""
    vehicles, homes = case.system.vehicles, []
    profile = np.roll(case.profile.arrival_share, -model.day_starts_at).cumsum()
    for number, hour in enumerate(profile.searchsorted((np.arange(count) + 0.5) / count).tolist()):
        leaves = max(HOURS, hour + vehicles.charge_hours)
        energy_kwh = vehicles.power_kw * vehicles.charge_hours
        car = {
            "battery_kwh": energy_kwh,
            "power_kw": vehicles.power_kw,
            "discharge_kw": vehicles.power_kw * model.round_trip_efficiency * discharge,
            "discharge_efficiency": model.round_trip_efficiency,
            "departure": f"{(model.day_starts_at + leaves) % HOURS:02}:00",
            "margin_minutes": 0,
            "rule": "slope",
            "charger": {
                "type": "simulated",
                "arrives": f"{(model.day_starts_at + hour) % HOURS:02}:00",
            },
        }
        homes.append(
            Home(
                name=f"home-{number + 1}",
                arrives=hour,
                leaves=leaves,
                energy_kwh=energy_kwh,
                car=car,
            )
        )
    return homes


def host(network: Network, settings: Sequence[Mapping[str, Any]]) -> list[Service]:
    """Runs controllers in this process, each with its own connection, until the network closes."""
    parsed = [Settings.model_validate(fields) for fields in settings]
    broker = parsed[0].broker.resolve() if parsed else None
    return [Service(home, broker, Store(None), network) for home in parsed if broker]


@contextmanager
def emc_process(settings: Mapping[str, Any]) -> Iterator[subprocess.Popen[bytes]]:
    """Runs one controller as its own `emc run`."""
    with TemporaryDirectory() as folder:
        path = Path(folder) / "emc.toml"
        path.write_text("".join(f"{key} = {_toml(value)}\n" for key, value in settings.items()))
        command = [sys.executable, "-m", "controller", "run", str(path)]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL, start_new_session=True) as child:
            try:
                yield child
            finally:
                child.kill()


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


def departures(
    homes: Sequence[Home], hours: Sequence[SettledHour], efficiency: float
) -> tuple[int, int]:
    """How many visits ended within the run, and how many of those the meters do not show full."""
    visits = missed = 0
    for home in homes:
        reports = [hour.reports.get(home.name) for hour in hours]
        stored_kwh = [r.imported_kwh - r.exported_kwh / efficiency if r else 0 for r in reports]
        for day_start in range(0, len(hours) - home.leaves + 1, HOURS):
            visits += 1
            visit_kwh = sum(stored_kwh[day_start + home.arrives : day_start + home.leaves])
            missed += visit_kwh < home.energy_kwh - SHORT_KWH
    return visits, missed
