"""The rig with separate processes: `emc run`, and the example controller."""

import ast
import json
import shlex
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from controller.common.errors import InputError
from controller.settings import BrokerSettings, read_settings
from gridsim.hil.fixture import hil  # noqa: F401 (other projects get it from the entry point)
from gridsim.hil.rig import Rig
from gridsim.hil.scenario_files import read_scenario
from gridsim.hil.suite import Suite
from gridsim.hil.wiring import Wiring
from gridsim.support.children import child_process, python_module
from gridsim.support.local_brokers import free_port
from tests.support import dead_broker, run

EXAMPLE = Path(__file__).parents[3] / "examples" / "controller.py"


@pytest.mark.slow
def test_the_example_passes_an_ordinary_night_with_no_import_of_ours(hil):  # noqa: F811
    nodes = list(ast.walk(ast.parse(EXAMPLE.read_text())))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [one.name for node in nodes if isinstance(node, ast.Import) for one in node.names]
    assert {name.partition(".")[0] for name in modules} - sys.stdlib_module_names == {"paho"}
    with subprocess.Popen([sys.executable, EXAMPLE, hil.host, str(hil.port)]) as example:
        try:
            verdict = hil.run("ordinary", devices=["example"])
        finally:
            example.kill()
    assert verdict.passed, verdict
    assert len(verdict.checks) == 6
    assert [name for _, name, _ in verdict.not_judged] == ["floor"]


@pytest.mark.slow
def test_emc_fills_a_tapering_car_late_and_through_restarts(short_night, tmp_path):
    scenario = short_night(
        ("price", "01:00", "04:00", "add_per_mwh = -1"),
        ("broker-down", "23:05", "23:10"),
        ("operator-down", "23:30", "00:30"),
    )
    result = run("gridsim", "hil", scenario, "--out", tmp_path, "--json")
    assert result.returncode == 0, result.stdout + result.stderr
    assert json.loads(result.stdout)["passed"] is True
    assert "data:image/svg" in (tmp_path / "report.html").read_text()
    signals = json.loads((tmp_path / "short.json").read_text())["signals"]
    assert [signal["time"][11:13] for signal in signals] == ["05", "06", "08", "09"]


@pytest.mark.slow
@pytest.mark.parametrize(("charger", "judged"), [("own", 0), ("ocpp1.6", 5)])
def test_emc_passes_with_other_chargers(rig, short_night, charger, judged):
    verdict = rig.run(short_night(), charger=charger)
    assert verdict.passed, verdict
    assert len(verdict.checks) == judged


@pytest.mark.slow
def test_in_real_time_the_meter_follows_the_wall_clock(rig, tmp_path):
    now, path = datetime.now(UTC), tmp_path / "now.toml"
    arrives, leaves = (f"{now + timedelta(seconds=seconds):%H:%M:%S}" for seconds in (-60, 6))
    path.write_text(f'timezone = "UTC"\ncar = {{arrives = "{arrives}", departure = "{leaves}"}}')
    with pytest.MonkeyPatch.context() as patch:  # so that a slow start does not mean tomorrow
        patch.setattr("gridsim.hil.rig.wall_clock", lambda: now)
        recording = rig.run(path, real_time=True).recording
    assert datetime.now(UTC) >= now + timedelta(seconds=5)
    assert json.loads(recording.signals[0].payload)["simulation"] is None
    assert recording.devices["emc"].readings[-1].imported_kwh == pytest.approx(11 / 600, rel=0.3)


def test_a_device_that_is_not_there_is_named(rig):
    with pytest.raises(InputError, match=r"did not come online on hil/presence/pi|no answer"):
        rig.run(devices=["pi"], wait_seconds=1)


def test_only_the_rigs_own_broker_is_restarted():
    with dead_broker() as other, pytest.raises(InputError, match="only restart its own broker"):
        Rig(BrokerSettings(url=other.url)).run("broker-restart")


def test_the_printed_settings_fit_the_whole_suite(tmp_path):
    path = tmp_path / "emc.toml"
    path.write_text(run("gridsim", "hil", "all", "--device", "pi", "--emc-settings").stdout)
    settings = read_settings(path)
    assert (settings.household, settings.cars[0].discharge_kw) == ("pi", 11)
    assert settings.cars[0].charger.command_topic == "hil/charger/pi/set"


DYING = """
checks = ["failsafe", "exposure"]
home = { load_kw = 2, export_per_kwh = 0, battery.start_percent = 10 }
car = { arrives = "04:10", departure = "05:30", arrival_kwh = 20, target_kwh = 24 }
events = [
    { type = "price", start = "05:00", end = "12:00", add_per_mwh = 300 },
    { type = "controller-down", start = "04:20", end = "04:30" },
]
"""


@pytest.mark.slow
def test_the_command_that_is_given_is_killed_and_started_again(scenario_file, tmp_path):
    starts = tmp_path / "starts"
    script = f'echo "$1" >> {shlex.quote(str(starts))}; exec "$0" -m controller "$@"'
    command = shlex.join(["sh", "-c", script, sys.executable])
    options = ["--emc-command", command, "--out", tmp_path, "--json"]
    result = run("gridsim", "hil", scenario_file(DYING), *options)
    assert result.returncode == 0, result.stdout + result.stderr
    assert starts.read_text().split() == ["run", "run"]
    replayed = run("gridsim", "hil", "--replay", tmp_path / "night.json", *options[2:])
    assert json.loads(replayed.stdout) == json.loads(result.stdout)


@pytest.mark.slow
def test_a_device_on_the_printed_settings_is_cut_off_in_place_of_dying(rig, scenario_file):
    path, port = scenario_file(DYING), free_port()
    options = ["--device", "pi", "--port", str(rig.port), "--inverter-port", str(port)]
    settings = path.with_name("emc.toml")
    settings.write_text(run("gridsim", "hil", path, *options, "--emc-settings").stdout)
    with child_process(python_module("controller", "run", settings), stderr=subprocess.DEVNULL):
        verdict = rig.run(path, devices=["pi"], inverter_port=port)
    assert verdict.passed, verdict
    [failsafe] = (check for check in verdict.checks if check.name == "failsafe")
    assert 0 < failsafe.value <= failsafe.limit == 300


def test_a_command_that_cannot_be_started_is_bad_input(rig):
    with pytest.raises(InputError, match=r"emc cannot run this scenario: .*no-such-emc"):
        rig.run(emc_command=["no-such-emc"])


@pytest.mark.parametrize(
    ("wiring", "names"),
    [
        ({"devices": ["pi"]}, "dead-controller operator-limit sunny-day two-cars"),
        ({"charger": "ocpp1.6"}, "v2g"),
        (
            {"charger": "own"},
            "charger-reboot dead-controller operator-limit replug sleeping-car slow-car sunny-day"
            " two-cars",
        ),
    ],
)
def test_all_leaves_out_what_cannot_be_run(rig, wiring, names):
    assert list(Suite.read(["all"]).obstacles(rig, Wiring(**wiring))) == names.split()


def test_settings_are_not_printed_for_two_homes_at_once():
    with pytest.raises(InputError, match="two-cars needs settings of its own"):
        Suite.read(["ordinary", "two-cars"]).for_settings()
    assert Suite.read(["two-cars"]).for_settings() == read_scenario("two-cars")


def test_the_plugin_imports_nothing_until_it_is_used():
    code = "import sys, gridsim.hil.fixture; print({'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_password_file_that_cannot_be_read_is_bad_input(tmp_path):
    result = run("gridsim", "hil", "--ocpp-password-file", tmp_path / "none", "--out", tmp_path)
    assert result.returncode == 2
    assert "--ocpp-password-file: name a text file" in result.stderr
