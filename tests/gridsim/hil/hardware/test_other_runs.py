"""A whole scenario and the exercise on `--hardware`, and each kind of meter."""

import json
import subprocess
from datetime import UTC, datetime, timedelta
from functools import partial

import pytest
from click.testing import CliRunner

from controller.common.errors import InputError
from controller.common.files.toml_writer import toml_text
from controller.devices.simulated.physics import Cells, Roof
from controller.onboarding.exercise.run import exercise
from gridsim.commands.hil import command
from gridsim.hil.hardware.meter import real_meter
from gridsim.hil.hardware.setup import Hardware
from gridsim.hil.home.home_assistant import HomeAssistant
from gridsim.hil.home.sunspec import SunSpecInverter
from gridsim.hil.home.victron import VictronGx
from gridsim.hil.recording import read_recording
from gridsim.hil.verdict import judge
from gridsim.support.children import child_process, python_module
from protocol.network import Network
from tests.controller.exercise.conftest import make_home, wire_meters  # noqa: F401
from tests.controller.exercise.home import Vehicle
from tests.gridsim.hil.hardware.stand import SECRET, Stand, failures
from tests.support import PATIENCE

pytestmark = pytest.mark.slow


@pytest.fixture
def stand(tmp_path, rig):
    return Stand(tmp_path, rig.broker)


@pytest.fixture
def short_stay(tmp_path, monkeypatch):
    """A scenario that ends in 25 s. The car charges from the start, so a slow start is no harm."""
    start = datetime.now(UTC).replace(microsecond=0)
    times = {"arrives": start - timedelta(minutes=1), "departure": start + timedelta(seconds=25)}
    car = {key: f"{time:%H:%M:%S}" for key, time in times.items()} | {"floor_kwh": 30}
    monkeypatch.setattr("gridsim.hil.rig.wall_clock", lambda: start)
    (tmp_path / "stay.toml").write_text(toml_text({"timezone": "UTC", "car": car}))
    return tmp_path / "stay.toml"


def test_a_scenario_is_judged_by_the_meter_and_not_if_it_was_silent(stand, short_stay):
    stand.charger(meter_gain=0.5)
    stand.home.steady_house_kw = 0
    stand.meter("p1")
    found = stand.run(short_stay, "--real-time")
    assert {"switching", "response"} <= {one["name"] for one in found["checks"] if one["passed"]}
    recording = read_recording(stand.out / "stay.json")
    assert max(one.power_kw for one in recording.devices["emc"].readings) == pytest.approx(11)
    assert recording.settings["meter"]["type"] == "p1"
    blind = judge(recording.model_copy(update={"meter_silent_seconds": 0.5}))
    assert [(one.name, one.passed) for one in blind.checks] == [("complete", False)]


def test_a_controller_with_its_own_charger_is_judged_by_the_meter(stand, short_stay, tmp_path):
    stand.charger()
    stand.home.steady_house_kw = 3  # so the meter shows more than was agreed
    stand.meter("mqtt")
    stand.tables |= {"household": "pi", "broker": {"url": stand.broker.url, "prefix": "hil"}}
    options = ["--hardware", stand.path, "--device", "pi", "--charger", "own", "--real-time"]
    options += [short_stay, "--broker", stand.broker.url, "--yes", "--json", "--out", stand.out]
    emc = python_module("controller", "run", stand.path)
    with stand.running(), child_process(emc, stderr=subprocess.DEVNULL):
        result = CliRunner().invoke(command, list(map(str, options)))
    assert "power" in failures(json.loads(result.stdout))


@pytest.mark.parametrize(("most_kw", "failed"), [(11.04, set()), (9, {"power"})])
def test_the_exercise_gives_a_verdict_that_replays(make_home, monkeypatch, most_kw, failed):  # noqa: F811
    home = make_home(Vehicle(most_kw=most_kw))
    monkeypatch.setattr("gridsim.hil.hardware.runs.exercise", partial(exercise, clock=home))
    out = ["--out", str(home.path.with_name("out")), "--json"]
    ran = CliRunner().invoke(command, ["exercise", "--hardware", str(home.path), "--yes", *out])
    assert failures(json.loads(ran.stdout)) == failed
    assert not list(home.path.parent.rglob("*.sqlite*"))
    replayed = CliRunner().invoke(command, ["--replay", f"{out[1]}/exercise.json", *out])
    assert replayed.stdout == ran.stdout


@pytest.mark.parametrize("kind", ["sunspec", "victron", "home_assistant"])
def test_the_other_kinds_of_meter_are_read(stand, kind):
    stand.battery()
    [cells] = stand.home.batteries
    cells.band_kw = (0, 0)
    if kind == "sunspec":
        table = SunSpecInverter(stand.world, Cells(), None).meter_settings
    elif kind == "victron":
        table = VictronGx(stand.world, stand.network, stand.broker, Cells(), Roof()).meter_settings
    else:
        server = HomeAssistant(stand.world, SECRET)
        entity = server.add_sensor("grid", lambda: 1000 * stand.home.grid_kw, "W")
        table = {"type": "home_assistant", "power_kw": entity}
        stand.tables["home_assistant_api"] = {"url": server.url, "token_file": "password"}
    stand.tables["meters"] = [table]
    with stand.running(), Network() as network:
        hardware = Hardware.read(stand.path, None, None, stand.out)
        hardware.check_meter(is_driven=True)
        with real_meter(hardware, network, PATIENCE) as meter:
            assert meter.readings[-1].power_kw == pytest.approx(0.7, abs=0.01)


def test_nothing_is_switched_if_the_meter_never_answers(stand):
    stand.charger()
    stand.meter("p1")
    stand.judge.is_online = False
    with stand.running():
        result = CliRunner().invoke(command, stand.arguments("--wait", "1"))
        assert not stand.box.commanded
    assert isinstance(result.exception, InputError)
    assert "Nothing was switched" in result.exception.message
