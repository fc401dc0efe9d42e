"""One night with a sound controller beside several that are each wrong in one way."""

import json
from datetime import timedelta
from xml.etree import ElementTree

import pytest

from controller.common.errors import InputError
from examples.controller import Controller
from gridsim.hil.checks import CHECKS
from gridsim.hil.junit import junit_xml
from gridsim.hil.recording import read_recording
from gridsim.hil.verdict import judge
from gridsim.report.hil import hil_page
from tests.gridsim.hil.controllers import connected, failed, verdict_on
from tests.support import run

TOLD_KW = {}


class Sound(Controller):
    def decide(self):
        TOLD_KW[self.now] = self.car["power_kw"]
        return super().decide()


class Stingy(Controller):
    def decide(self):
        return super().decide() if (self.car["level_percent"] or 0) < 95 else 0


class Draining(Controller):
    def decide(self):
        return -3 if self.now.hour == 6 and self.now.minute < 20 else super().decide()


class Greedy(Controller):
    def decide(self):
        return 1.1 * super().decide()


class Chattering(Controller):
    def decide(self):
        return 0 if self.now.minute in (10, 20, 30, 40) else super().decide()


class Sleepy(Controller):
    def decide(self):
        return 0 if self.now.hour == 5 and self.now.minute < 40 else super().decide()


class Boasting(Controller):
    def send(self, topic, fields):
        super().send(topic, fields | {"exported_kwh": 1} if "meter" in topic else fields)


class Gullible(Controller):
    def on_message(self, client, data, message):
        message.payload = message.payload.replace(b'"version": "2.0"', b'"version": "1.0"')
        super().on_message(client, data, message)


class Stubborn(Controller):
    """It goes by the first forecast, and so charges through the spike."""

    def on_signal(self, signal, payload):
        if not self.signal:
            super().on_signal(signal, payload)


FAILS = {
    Sound: set(),
    Stingy: {"full"},
    Draining: {"floor", "power", "cost"},
    Greedy: {"power"},
    Chattering: {"switching"},
    Sleepy: {"response"},
    Boasting: {"reports"},
    Gullible: {"cost", "response"},
    Stubborn: {"cost", "response"},
}


@pytest.fixture(scope="module")
def verdict(rig, short_night):
    scenario = short_night(
        ("price", "23:00", "00:00", "add_per_mwh = -5"),
        ("price", "23:00", "00:00", "add_per_mwh = 300", 'announced = "23:00"'),
        ("malformed-signals", "23:00", "00:00"),
    )
    return verdict_on(rig, scenario, FAILS)


@pytest.mark.slow
@pytest.mark.parametrize("kind", FAILS)
def test_each_fault_fails_its_own_checks(verdict, kind):
    assert failed(verdict, kind) == FAILS[kind]


@pytest.mark.slow
def test_every_check_on_a_lone_car_can_fail(verdict):
    assert {check.name for check in verdict.failures} == set(CHECKS) - {
        "fuse",
        "limit",
        "surplus",
        "failsafe",
        "exposure",
    }


@pytest.mark.slow
def test_before_time_moves_on_a_device_is_told_the_power_that_flows(verdict):
    readings = verdict.recording.devices["Sound"].readings
    assert pytest.approx({one.time: one.power_kw for one in readings}, abs=0.001) == TOLD_KW


@pytest.mark.slow
def test_the_devices_power_enters_dispatch_and_moves_the_price(verdict):
    recording = verdict.recording
    for index, settled in enumerate(recording.settlements):
        reports = [trace.reports[index].report for trace in recording.devices.values()]
        kwh = sum(report.imported_kwh - report.exported_kwh for report in reports)
        assert settled.devices_mw == pytest.approx(kwh * 10_000 / 1000)
    busiest = max(recording.settlements, key=lambda settled: settled.devices_mw)
    signal = next(one for one in recording.signals if one.time == busiest.start)
    assert busiest.price_per_mwh > json.loads(signal.payload)["forecast_per_mwh"][0]


@pytest.mark.slow
def test_a_replay_gives_the_same_verdict_and_exit_code(verdict, tmp_path):
    path = tmp_path / "short.json"
    path.write_text(verdict.recording.model_dump_json())
    result = run("gridsim", "hil", "--replay", path, "--out", tmp_path, "--json")
    assert result.returncode == 1
    assert json.loads(result.stdout)["passed"] is False
    assert json.loads(result.stdout)["checks"] == [vars(check) for check in verdict.checks]
    junit = ElementTree.parse(tmp_path / "junit.xml").getroot()
    assert int(junit.get("failures")) == len(junit.findall(".//failure")) == len(verdict.failures)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "not version 1 or 2"),
        ({"devices": 3}, "devices"),
        ({"scenario": {}}, "hours"),
    ],
)
def test_a_recording_that_does_not_fit_is_refused(verdict, tmp_path, change, message):
    path = tmp_path / "short.json"
    path.write_text(json.dumps(verdict.recording.model_dump(mode="json") | change))
    with pytest.raises(InputError, match=message):
        read_recording(path)


@pytest.mark.slow
def test_a_late_report_fails(verdict):
    recording, trace = verdict.recording, verdict.recording.devices["Sound"]
    late = [r.model_copy(update={"time": r.time + timedelta(minutes=2)}) for r in trace.reports]
    devices = {"late": trace.model_copy(update={"reports": late})}
    [failure] = judge(recording.model_copy(update={"devices": devices})).failures
    assert "came late" in failure.detail


@pytest.mark.slow
def test_silence_fails(verdict):
    recording, trace = verdict.recording, verdict.recording.devices["Sound"]
    devices = {"dead": trace.model_copy(update={"silent_from": recording.night.arrives})}
    [failure] = judge(recording.model_copy(update={"devices": devices})).failures
    assert failure.detail == "it stopped answering ticks at 22:30"


@pytest.mark.slow
def test_a_name_stays_text(verdict):
    devices = {"one": verdict.recording.devices["Sound"]}
    named = judge(verdict.recording.model_copy(update={"name": "<b>\x07", "devices": devices}))
    assert "<b>" not in hil_page([named], {})
    assert ElementTree.fromstring(junit_xml([named], {}))[0].get("name") == "<b> "


@pytest.mark.slow
@pytest.mark.parametrize("says", [{"real_power": True}, {"real_power": None}, {}])
def test_accelerated_time_is_refused_unless_a_device_says_it_has_no_real_power(rig, says):
    class Wired(Controller):
        def presence(self, online):
            fields = {"version": "1.0", "name": self.name, "online": online} | says
            return f"hil/presence/{self.name}", json.dumps(fields), 1, True

    with connected(Wired("wired"), rig) as wired, pytest.raises(InputError, match="real power"):
        rig.run(devices=["wired"])
    assert wired.signal is None
