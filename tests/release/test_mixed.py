"""The first release and today's code work together, as separate processes on a real broker."""

import subprocess
import sys

import numpy as np
import pytest

from controller.common.keys import read_signer
from gridsim.grid.broadcast import Broadcast
from gridsim.grid.timeline import Timeline
from gridsim.live.operator import Broadcaster
from protocol import Slot
from tests.release.live import SERVE
from tests.release.processes import TODAY, Wire, environment, running_home, started
from tests.support import at

pytestmark = pytest.mark.slow

FIRST_RELEASE = "b9379cd"
NIGHTS = 2
SETTINGS = """
household = "home"
timezone = "UTC"
clock = "simulator"
broker = {{ url = "mqtt://127.0.0.1:1883", trusted_keys = "keys/tests-only.pub" }}
page = {{ port = 0 }}

[[cars]]
battery_kwh = 13.2
power_kw = 3.3
departure = "06:30"
rule = "{rule}"
charger = {{ type = "simulated", arrives = "18:00" }}
"""


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The release's source, from git's history."""
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=TODAY, capture_output=True)
    if archive.returncode:
        pytest.skip(f"{FIRST_RELEASE} is not in this checkout's history")
    checkout = tmp_path_factory.mktemp("released")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=checkout, check=True)
    return checkout


def test_each_side_really_runs_its_own_source(released):
    code = "import controller, gridsim, protocol as p; print(controller, gridsim, p)"
    for checkout in (released, TODAY):
        found = subprocess.check_output([sys.executable, "-c", code], env=environment(checkout))
        assert found.decode().count(f"'{checkout}/") == 3


@pytest.mark.parametrize(("policy", "rule"), [("spread", "planner"), ("iso", "slope")])
@pytest.mark.parametrize("old", ["controller", "operator"])
def test_the_car_follows_the_signals_and_is_full_in_time(
    released, folder, network, mosquitto, old, policy, rule
):
    controller, operator = (released, TODAY) if old == "controller" else (TODAY, released)
    wire = Wire(network, mosquitto.start())
    (folder / "emc.toml").write_text(SETTINGS.format(rule=rule))
    line = (
        f"{SERVE} --broker {wire.url} --trained policies/{policy}.json --days {NIGHTS}"
        " --deadline 45 --households 1000 --signing-key keys/tests-only.key"
    )
    with running_home(controller, folder, wire) as home, started(operator, folder, line) as serve:
        served = wire.result(serve)
        visits = home.ask("/api/v1/history")["visits"][:NIGHTS]

    assert [visit["imported_kwh"] for visit in visits] == [pytest.approx(13.2)] * NIGHTS
    assert all(visit["unplugged_at"][11:16] == "06:30" for visit in visits)
    # A car that had understood no signal would have charged at once.
    assert all(visit["cost"] < visit["at_once_cost"] for visit in visits)
    assert "Dropped" not in (folder / "emc.log").read_text()
    reported_kwh = sum(report["imported_kwh"] for report in wire.heard("valleyfill/meter/home"))
    assert reported_kwh >= NIGHTS * 13.2 - 0.001
    # The operator estimates each hour for which it has understood no report.
    assert (served["days"], served["controllers"]) == (NIGHTS, 1)
    assert (served["estimated_hours"], served["dropped_messages"]) == ({}, {})


@pytest.mark.parametrize("zone", [None, "north"])
def test_under_zones_the_release_follows_the_common_signal_and_is_counted(
    released, folder, network, mosquitto, zone
):
    """Today's controller, in the zone, is the control: it charges two hours later."""
    broker = mosquitto.start()
    wire, operator = Wire(network, broker), Broadcaster(network, broker, 1000)
    operator.signer = read_signer(folder / "keys/tests-only.key")
    setting = f'zone = "{zone}"' if zone else ""
    (folder / "emc.toml").write_text(setting + SETTINGS.format(rule="planner"))
    clock, drawn_mw = Timeline(None, at(18)), []
    common, north = np.full(14, 90.0), np.full(14, 90.0)
    common[1:5] = north[3:7] = 10
    with running_home(TODAY if zone else released, folder, wire):
        for hour in range(8):
            slot = Slot(start=at(18 + hour), end=at(19 + hour))
            of_zones = {"north": Broadcast(forecast_per_mwh=north[hour:])}
            operator._send(clock, slot, Broadcast(forecast_per_mwh=common[hour:]), of_zones)
            wire.wait(lambda: operator.participants.complete)
            operator.participants.close()
            drawn_mw.append(operator._totals_by_zone(slot, ["north"])[zone].imported_mw)
    cheap = (north if zone else common)[:8] == 10
    assert drawn_mw == pytest.approx(3.3 * cheap, abs=0.01)
    assert "Dropped" not in (folder / "emc.log").read_text()
