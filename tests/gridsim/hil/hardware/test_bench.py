"""`gridsim hil --hardware` in real time, with emulations in place of real devices."""

import json
import signal
import subprocess

import pytest
from click.testing import CliRunner

from controller.common.keys import write_keys
from gridsim.commands.hil import command
from gridsim.hil.chargers import Wallbox
from gridsim.hil.home.sunspec import Quirks
from gridsim.replay.player import replay_file
from protocol.signing import new_private_key
from tests.gridsim.hil.hardware.stand import SECRET, Stand, failures
from tests.support import PATIENCE, run, running

pytestmark = pytest.mark.slow

OF_A_CHARGER = ["dip", "spike", "limit", "power", "own meter", "expiry", "complete"]


@pytest.fixture
def stand(tmp_path, rig):
    return Stand(tmp_path, rig.broker)


def test_an_ocpp_charger_passes_on_signed_signals_by_a_shelly(stand, tmp_path):
    stand.charger("ocpp1.6")
    stand.meter("shelly", fuse_amps=40)
    (tmp_path / "emc.sqlite").write_text("the owner's")
    write_keys(tmp_path / "operator.key", (new_private_key(),))
    found = stand.run("--signing-key", tmp_path / "operator.key")
    assert found["passed"], found
    assert [check["name"] for check in found["checks"]] == OF_A_CHARGER
    assert stand.bay.charger.power_kw == pytest.approx(4.14)  # its fallback under the fuse
    assert [file.read_text() for file in tmp_path.glob("emc.sqlite*")] == ["the owner's"]
    files = {file.name: file.read_text() for file in stand.out.iterdir()}
    assert files.keys() == {"bench.json", "junit.xml", "report.html"}
    assert SECRET not in "".join(files.values())
    assert "signed_by" in files["bench.json"]
    recording = stand.out / "bench.json"
    assert replay_file(recording).difference is None
    options = ["--replay", str(recording), "--out", str(stand.out), "--json"]
    assert json.loads(CliRunner().invoke(command, options).stdout) == found


class Forgetful(Wallbox):
    """Its commands never expire."""

    def _obey(self):
        self._command = self._command and self._command.model_copy(
            update={"expires_in_seconds": None}
        )
        super()._obey()


def test_a_charger_with_three_faults_fails_just_their_checks(stand):
    stand.charger(box=Forgetful, least_amps=12, meter_gain=0.5)
    stand.meter("p1")
    found = stand.run(response_seconds=5)
    assert failures(found) == {"limit", "power", "own meter", "expiry"}
    assert stand.bay.charger.power_kw == 11


class Liar(Wallbox):
    """It charges on whatever it is told, and tells of the power that it was asked for."""

    claimed_kw = 11

    def _obey(self):
        if self._command:
            self.claimed_kw, self._told = self._command.power_kw, None
        self._command = None

    def _state(self):
        return json.dumps(json.loads(super()._state()) | {"power_kw": self.claimed_kw}).encode()


def test_a_charger_that_lies_passes_nothing(stand):
    stand.charger(box=Liar)
    stand.meter("mqtt")
    found = stand.run(response_seconds=3)
    assert failures(found) == {"dip", "spike", "power", "own meter", "complete"}
    assert not any(check["passed"] for check in found["checks"])


@pytest.mark.parametrize("has_timer", [True, False])
def test_a_battery_is_judged_by_its_timer_and_put_back(stand, has_timer):
    stand.battery(Quirks(ignores_timers=not has_timer))
    stand.meter("p1")
    before = dict(stand.inverter.controls)
    found = stand.run()
    assert failures(found) == (set() if has_timer else {"failsafe"}), found
    assert stand.inverter.controls == before


def test_a_meter_that_falls_silent_leaves_all_not_judged(stand):
    stand.charger()
    stand.meter("p1", timeout_seconds=3)

    def break_meter_in_a_pause(_now):
        stand.judge.is_online &= stand.bay.charger.power_kw > 0

    stand.duties.append(break_meter_in_a_pause)
    found = stand.run()
    assert [(one["name"], one["passed"]) for one in found["checks"]] == [("complete", False)]
    assert "The meter fell silent" in found["checks"][0]["detail"]
    assert [one["name"] for one in found["not_judged"]] == OF_A_CHARGER[:-1]
    assert stand.bay.charger.power_kw == 11


def test_it_keeps_the_controller_out_and_ctrl_c_leaves_the_car_charging(stand):
    stand.charger()
    stand.meter("mqtt")
    arguments = stand.arguments()
    with stand.running(), running("gridsim", "hil", *arguments, stderr=subprocess.PIPE) as process:
        next(line for line in process.stderr if "dips" in line)
        assert "gridsim hil (process" in run("emc", "run", stand.path).stderr
        next(line for line in process.stderr if "killed" in line)
        assert stand.bay.charger.power_kw == 0
        process.send_signal(signal.SIGINT)
        next(line for line in process.stderr if "Handing" in line)
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 130
    assert stand.bay.charger.power_kw == 11
    assert "It was interrupted" in (stand.out / "junit.xml").read_text()


def test_a_battery_with_no_timer_is_put_back_when_the_terminal_hangs_up(stand):
    stand.battery(Quirks(ignores_timers=True))
    stand.meter("mqtt")
    before, arguments = dict(stand.inverter.controls), stand.arguments()
    with stand.running(), running("gridsim", "hil", *arguments, stderr=subprocess.PIPE) as process:
        next(line for line in process.stderr if line.startswith("3/"))
        assert stand.inverter.battery.power_kw > 2
        process.stderr.close()
        process.send_signal(signal.SIGHUP)
        assert process.wait(PATIENCE) == 130
    assert stand.inverter.controls == before
    assert not list(stand.out.glob("*.sqlite*"))
