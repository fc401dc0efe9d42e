"""Simulated households that run the real controller, and a check on them from their meters."""

import math
import resource
import subprocess
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NoReturn

import numpy as np

from controller.common.files.toml_writer import toml_text
from controller.runtime.operator_link import OperatorLink
from controller.settings import BrokerSettings, Settings
from controller.storage.store import Store
from gridsim.case.model import Case
from gridsim.fleet.cohort import Fleet
from gridsim.fleet.sample import FleetAssumptions, sample_fleet
from gridsim.grid.model import Conditions, Model
from gridsim.grid.seeds import trial_fleet_seed
from gridsim.live.operator import SettledHour
from gridsim.support.arrays import HOURS
from gridsim.support.children import child_process, python_module
from protocol.network import Network

SHORT_KWH = 0.01
DIALLING_AT_ONCE = 50


@dataclass(frozen=True, kw_only=True)
class SimulatedHome:
    """A household with one simulated car, whose charging session repeats each day."""

    name: str
    arrives: float
    """In hours from the start of the operating day. It leaves up to a day later."""
    leaves: float
    energy_kwh: float
    car: dict[str, Any]
    """Its entry in the controller's settings."""

    @property
    def has_time_to_fill(self) -> bool:
        """Whether its car would be full if it charged for the whole session."""
        return bool(self.car["power_kw"] * (self.leaves - self.arrives) >= self.energy_kwh)

    def settings(self, broker: BrokerSettings, seed: int) -> dict[str, Any]:
        """Its controller's settings, as they would stand in a file."""
        return {
            "household": self.name,
            "timezone": "UTC",
            "clock": "simulator",
            "seed": seed,
            "broker": broker.model_dump(mode="json", exclude_none=True),
            "cars": [self.car],
        }


def simulated_homes(
    case: Case, kind: str, conditions: Conditions, v2g_share: float, count: int, seed: int
) -> list[SimulatedHome]:
    """The homes that suit a kind of policy: distinct for the spread, and otherwise identical."""
    if kind == "spread":
        return distinct_homes(case, simulated_fleet(case, conditions, v2g_share, count, seed))
    return identical_homes(case, Model.of(case, conditions), count, discharge=kind == "v2g")


def simulated_fleet(
    case: Case, conditions: Conditions, v2g_share: float, count: int, seed: int
) -> Fleet:
    """The spread's simulated homes, as the array engine holds them."""
    assumptions = FleetAssumptions.under(conditions, v2g_share)
    return sample_fleet(case, assumptions, count, trial_fleet_seed(seed))


def warm_up_hours(kind: str) -> int:
    """How long a simulation with the homes of this kind of policy runs before its first day.

    Homes that plan, and find themselves plugged in near their departure, would all charge at once.
    """
    return 12 if kind == "spread" else 0


def identical_homes(case: Case, model: Model, count: int, discharge: bool) -> list[SimulatedHome]:
    """The case's car in every home, with arrivals as close to its profile as `count` allows."""
    vehicles, efficiency = case.system.vehicles, model.round_trip_efficiency
    energy_kwh = vehicles.power_kw * vehicles.charge_hours
    car = {
        "rule": "slope",
        "power_kw": vehicles.power_kw,
        "discharge_kw": vehicles.power_kw * efficiency * discharge,
        "discharge_efficiency": efficiency,
    }
    arrived_share = np.roll(case.profile.arrival_share, -model.day_starts_at).cumsum()
    quantiles = (np.arange(count) + 0.5) / count
    hours = arrived_share.searchsorted(quantiles).tolist()
    return [
        _home(case, number, hour, max(HOURS, hour + vehicles.charge_hours), energy_kwh, 0, car)
        for number, hour in enumerate(hours)
    ]


def distinct_homes(case: Case, fleet: Fleet) -> list[SimulatedHome]:
    """A fleet's households as homes that plan for themselves, and leave when they say."""
    homes: list[SimulatedHome] = []
    for cohort in fleet.cohorts():
        columns = (cohort.arrives, cohort.declared, cohort.energy_kwh, cohort.spare_kwh)
        cars = np.transpose([*columns, cohort.power_kw, cohort.discharges]).tolist()
        for arrives, leaves, energy_kwh, spare_kwh, power_kw, discharges in cars:
            car = {
                "rule": "planner",
                "power_kw": power_kw,
                "discharge_kw": power_kw * discharges,
                "discharge_efficiency": fleet.round_trip_efficiency,
                "wear_per_kwh": fleet.wear_per_mwh * fleet.round_trip_efficiency / 1000,
            }
            homes.append(_home(case, len(homes), arrives, leaves, energy_kwh, spare_kwh, car))
    return homes


def _home(
    case: Case,
    number: int,
    arrives: float,
    leaves: float,
    energy_kwh: float,
    spare_kwh: float,
    car: dict[str, Any],
) -> SimulatedHome:
    def clock(hours: float) -> str:
        hour, minute = divmod(round((case.system.day_starts_at + hours) * 60), 60)
        return f"{hour % HOURS:02}:{minute:02}"

    session = {
        "battery_kwh": spare_kwh + energy_kwh,
        "departure": clock(leaves),
        "margin_minutes": 0,
        "charger": {"type": "simulated", "arrives": clock(arrives), "arrival_kwh": spare_kwh},
    }
    name = f"home-{number + 1}"
    return SimulatedHome(
        name=name, arrives=arrives, leaves=leaves, energy_kwh=energy_kwh, car=car | session
    )


def in_proportion(shares: Mapping[str, float], count: int) -> list[str]:
    """A name for each of `count` homes. Any run of them has the names in about their shares."""
    names, weights = list(shares), np.array(list(shares.values())) / sum(shares.values())
    owed, chosen = np.zeros(len(names)), []
    for _ in range(count):
        owed += weights
        most_owed = owed.argmax()
        owed[most_owed] -= 1
        chosen.append(names[most_owed])
    return chosen


def host(network: Network, settings: Sequence[Mapping[str, Any]]) -> list[OperatorLink]:
    """Runs controllers in this process, each with its own connection, until the network closes."""
    services: list[OperatorLink] = []
    broker = None
    for fields in settings:
        home = Settings.model_validate(fields)
        broker = broker or home.broker.resolve()
        services.append(OperatorLink(home, broker, Store(None), network))
        if len(services) % DIALLING_AT_ONCE == 0:  # more would overflow the broker's backlog
            network.run_until(lambda: services[-1].link.ready, 1)
    return services


def host_forever(
    settings: Sequence[Mapping[str, Any]], on_connected: Callable[[], None]
) -> NoReturn:
    """Runs controllers in this process until it is interrupted."""
    with Network() as network:
        services = host(network, settings)
        while not all(service.link.ready for service in services):
            network.run_until(lambda: False, 0.25)
        on_connected()
        while True:
            network.poll(1)


def allow_connections(count: int) -> None:
    """Raises the limit on open files, which is 256 on macOS. Child processes inherit it."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = count + 256
    if soft != resource.RLIM_INFINITY and soft < wanted:
        most = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, hard))


@contextmanager
def emc_process(settings: Mapping[str, Any]) -> Iterator[subprocess.Popen[bytes]]:
    """Runs one controller as its own `emc run`."""
    with TemporaryDirectory() as folder:
        path = Path(folder) / "emc.toml"
        path.write_text(toml_text(settings), encoding="utf-8")
        command = python_module("controller", "run", path)
        with child_process(command, stderr=subprocess.DEVNULL) as child:
            yield child


def departures(homes: Sequence[SimulatedHome], hours: Sequence[SettledHour]) -> tuple[int, int]:
    """How many sessions lay within these whole days, and how many the meters do not show full."""
    sessions = missed = 0
    for home in homes:
        efficiency = home.car["discharge_efficiency"]
        reports = [hour.reports.get(home.name) for hour in hours]
        stored_kwh = [r.imported_kwh - r.exported_kwh / efficiency if r else 0 for r in reports]
        first, end = math.floor(home.arrives), math.ceil(home.leaves)
        for day_start in range(0, len(hours) - end + 1, HOURS):
            sessions += 1
            session_kwh = sum(stored_kwh[day_start + first : day_start + end])
            missed += session_kwh < home.energy_kwh - SHORT_KWH
    return sessions, missed
