"""Recordings and pages carry versions, date, settings and the trace, and no secret."""

import json
import subprocess
from datetime import UTC, datetime, timedelta

import pytest

from gridsim.hil.local import LocalEmc
from gridsim.hil.origin import origin
from gridsim.hil.suite import replay
from gridsim.hil.wiring import Wiring
from gridsim.replay.player import replay_file
from gridsim.report.hil import write_hil_report
from gridsim.support.children import child_process, python_module
from gridsim.support.local_brokers import free_port
from tests.support import run

HOUR = """
[car]
arrives = "05:00"
departure = "06:00"
arrival_kwh = 55
[home.battery]
[[events]]
type = "controller-down"
start = "05:20"
end = "05:25"
"""
MARKER = "s3cret-marker-7f"


def protocols(recording):
    return {(one["protocol"], one["direction"]) for one in recording.trace if "direction" in one}


ALL = {(name, way) for name in ("mqtt", "ocpp", "modbus") for way in ("in", "out")}


@pytest.mark.slow
def test_a_recording_replays_and_fails_when_changed(rig, scenario_file, tmp_path, monkeypatch):
    monkeypatch.setattr("gridsim.hil.rig.secrets.token_urlsafe", lambda: MARKER)
    recording = rig.run(scenario_file(HOUR), charger="ocpp1.6").recording
    assert protocols(recording) == ALL
    assert datetime.now(UTC) - datetime.fromisoformat(recording.date) < timedelta(minutes=5)
    assert recording.settings["controller"]["cars"][0]["power_kw"] == 11
    path, text = tmp_path / "hour.json", recording.model_dump_json()
    assert "hil/tick" not in text
    path.write_text(text)
    outcome = replay_file(path)
    assert (outcome.difference, outcome.left_out) == (None, [])

    write_hil_report(tmp_path / "page", replay([path]))
    page = (tmp_path / "page" / "report.html").read_text()
    for shown in (recording.versions["python"], recording.date, "power_kw", '"../hour.json"'):
        assert shown in page
    assert MARKER not in text + page

    monkeypatch.setattr("gridsim.hil.origin.LARGEST_TRACE", len(text) // 2)
    path.write_text(json.dumps(origin(rig.settings, Wiring(), recording.trace)))
    outcome = replay_file(path)
    assert (outcome.difference, "it has reached" in outcome.left_out[0]) == (None, True)

    path.write_text(text.replace('"TxDefaultProfile"', '"TxProfile"'))
    assert replay_file(path).difference.startswith("trace[")


@pytest.mark.slow
def test_of_another_controller_it_holds_what_the_rig_sent_and_heard(rig, scenario_file):
    path, inverter, ocpp = scenario_file(HOUR), free_port(), free_port()
    options = ["--device", "pi", "--port", str(rig.port), "--inverter-port", str(inverter)]
    printed = run("gridsim", "hil", path, *options, "--charger", "ocpp1.6", "--emc-settings")
    settings = path.with_name("emc.toml")
    settings.write_text(printed.stdout.replace("port = 9000", f"port = {ocpp}"))
    path.with_name("charger.password").write_text(MARKER)
    wiring = {"ocpp_urls": [f"ws://127.0.0.1:{ocpp}"], "ocpp_password": MARKER}
    with child_process(python_module("controller", "run", settings), stderr=subprocess.DEVNULL):
        verdict = rig.run(path, devices=["pi"], charger="ocpp1.6", inverter_port=inverter, **wiring)
    recording = verdict.recording
    assert protocols(recording) == ALL
    assert MARKER not in recording.model_dump_json()
    sent = [one for one in recording.trace if one.get("topic") == "hil/signal" and one["payload"]]
    assert [one["payload"] for one in sent] == [one.payload for one in recording.signals]
    assert {one["direction"] for one in sent} == {"in"}
    assert any(one.get("registers") == [0x5375, 0x6E53] for one in recording.trace)  # "SunS"


def test_blank_and_torn_lines_are_skipped_and_an_unfinished_one_is_awaited(tmp_path):
    emc, file = LocalEmc(tmp_path, ()), tmp_path / "trace.jsonl"
    assert emc.trace() == []
    file.write_text('{"a": 1}\n{"torn\n\n{"b"')
    assert emc.trace() == [{"a": 1}]
    with file.open("a") as more:
        more.write(": 2}\n")
    assert emc.trace() == [{"a": 1}, {"b": 2}]
