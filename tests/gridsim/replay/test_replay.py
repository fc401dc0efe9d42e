import json
import socket
import sqlite3
from pathlib import Path

import pytest
from click.testing import CliRunner

from controller.common.errors import InputError
from controller.devices.channels import sunspec
from controller.devices.chargers.ocpp import connection, v16
from controller.devices.chargers.ocpp.charger import Ocpp
from controller.devices.relays.shelly import ShellyRelay
from gridsim.commands.replay import command
from gridsim.replay.player import replay_file

TRACES = Path(__file__).parents[2] / "traces"
OCPP, MQTT = "emulated-ocpp-rpc-1.6.jsonl", "emulated-shelly-charger.jsonl"
MODBUS, METERS = "emulated-sunspec-battery.jsonl", "emulated-meters.jsonl"


def entries_of(name):
    return [json.loads(line) for line in (TRACES / name).read_text().splitlines()]


@pytest.fixture
def save(tmp_path):
    def save(content):
        if isinstance(content, list):
            content = "".join(f"{json.dumps(entry)}\n" for entry in content)
        (tmp_path / "trace").write_text(content)
        return tmp_path / "trace"

    return save


@pytest.mark.parametrize(
    ("name", "old", "new", "difference"),
    [
        (OCPP, '"limit":10', '"limit":16', "limit was 16, and is now 10"),
        (OCPP, '"value":"6900"', '"value":"6000"', "read.power_kw was 6.9, and is now 6.0"),
        (OCPP, '"power_kw":6.9,"until"', '"power_kw":9.0,"until"', "limit was 10, and is now 13"),
        (MQTT, "toggle_after", "flip_after", "payload was"),
        (MODBUS, '"write":[', '"write":[9,', "write was [9, "),
        (METERS, '"1.7.0":', '"1.7.9":', "meter/p1"),
        (METERS, "/rpc/Shelly.GetStatus", "/status", 'path was "/status"'),
    ],
)
def test_a_changed_trace_differs(save, name, old, new, difference):
    text = (TRACES / name).read_text()
    assert old in text
    assert difference in replay_file(save(text.replace(old, new))).difference


def crash(*_):
    raise ZeroDivisionError


async def also_reset(self):
    await self.reset()


@pytest.mark.parametrize(
    ("name", "owner", "attribute", "value", "difference"),
    [
        (OCPP, connection, "HEARTBEAT_SECONDS", 30, "reply.interval was 60, and is now 30"),
        (OCPP, connection, "read_samples", lambda *_, **__: {}, "read."),
        (OCPP, Ocpp, "send", lambda *_: None, "no longer sends"),
        (OCPP, v16.Connection16, "ask_status", also_reset, "TriggerMessage was"),
        (OCPP, Ocpp, "keep_up", crash, "crashes with ZeroDivisionError() in test_replay.py"),
        (OCPP, v16.Connection16, "limits", crash, "crashes with ZeroDivisionError"),
        (MQTT, ShellyRelay, "switch", lambda *_: [], "Switch.Set"),
        (MODBUS, sunspec, "BASES", (0, 40_000), "address was 40000, and is now 0"),
        (MODBUS, sunspec, "POLL_SECONDS", 3600, "no longer polls"),
        (MODBUS, sunspec.SunSpecChannel, "write", lambda *_: None, "address was"),
    ],
)
def test_a_changed_driver_differs(monkeypatch, name, owner, attribute, value, difference):
    monkeypatch.setattr(owner, attribute, value)
    assert difference in replay_file(TRACES / name).difference


def test_a_message_that_the_trace_lacks_is_a_difference(save):
    entries = [one for one in entries_of(OCPP) if "RemoteStopTransaction" not in str(one)]
    assert 'now also sends {"RemoteStopTransaction"' in replay_file(save(entries)).difference


def test_nothing_that_a_trace_names_is_touched(save, monkeypatch, tmp_path):
    touched = []
    for method in ("connect", "connect_ex", "bind"):
        monkeypatch.setattr(socket.socket, method, lambda _, address: touched.append(address))
    monkeypatch.setattr(socket, "getaddrinfo", lambda *address, **_: touched.append(address))
    monkeypatch.setattr(sqlite3, "connect", lambda path, **_: touched.append(path))
    monkeypatch.setattr("serial.Serial", lambda path, *_, **__: touched.append(path))
    missing = str(tmp_path / "missing")  # reading it would be an error
    for path in TRACES.glob("emulated*"):
        entries = [json.loads(line) for line in path.read_text().splitlines() if line]
        for entry in entries:
            table = entry.get("table") or entry.get("cars", [{}])[0].get("charger", {})
            if table.get("type") in ("ocpp", "shelly") and "topic" not in table:
                table["password_file"] = missing
            if table.get("type") == "p1":
                table["serial_port"] = missing
            if table.get("type") == "victron":
                table["broker"] = {"url": "mqtts://127.0.0.1:1", "ca_file": missing}
        assert replay_file(save(entries)).difference is None
    assert touched == []


@pytest.mark.parametrize("spelling", ["gpio", "GPIO"])
def test_a_device_on_a_pin_is_left_out(save, spelling):
    entries = entries_of(MQTT)
    built = next(one for one in entries if one.get("event") == "built")
    car = built["cars"][0] | {"charger": {"type": spelling, "pin": 17}}
    on_pin = built | {"peer": "charger/other", "cars": [car]}
    outcome = replay_file(save([*entries[:2], on_pin, *entries[2:]]))
    assert (outcome.difference, outcome.left_out) == (None, ["charger/other, which is on a pin"])


@pytest.mark.parametrize("name", [OCPP, MODBUS])
def test_a_trace_that_breaks_off_replays_as_far_as_it_goes(save, name):
    text = (TRACES / name).read_text()
    for tenths in range(5, 10):
        assert replay_file(save(text[: len(text) * tenths // 10])).difference is None


def test_a_trace_is_found_in_a_report(save):
    report = {"scenarios": [{"trace": entries_of(OCPP)}, {"trace": entries_of(MQTT)[1:]}]}
    text = json.dumps(report, indent=1)
    assert replay_file(save(text)).devices == ["charger/car", "charger/car", "charger/car(2)"]
    difference = replay_file(save(text.replace("toggle_after", "flip_after"))).difference
    assert difference.startswith("scenarios[1].trace[")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda _: "", "holds no trace"),
        (lambda _: "start,price\n", "line 1 is neither a trace nor whole JSON"),
        (lambda _: '{"passed": true}', "holds no trace"),
        (lambda _: "[" * 100_000, "nested too deeply"),
        (lambda text: text.replace('"version":1', '"version":2'), "version 2, from a newer"),
        (lambda text: text.replace('"version":1', '"version":"x"'), "line 1, version: damaged"),
        (lambda text: text.split("\n", 2)[2], "line 1: a trace does not begin here"),
        (lambda text: "\n".join(text.split("\n")[:3]), "no device says anything"),
        (lambda text: text.replace('"built"', "built"), "line 3: damaged"),
        (lambda text: text.replace('"elapsed":', '"elapsed":"x","_":'), "line 2, elapsed: damaged"),
        (lambda text: text.replace('"call":"wake"', '"call":"__init__"'), "no driver has the call"),
        (lambda text: text.replace('"call":"wake"', '"call":"limit"'), "takes no such call"),
        (lambda text: text.replace('"power_kw":11.04', '"power_kw":"x"'), "power_kw: damaged"),
        (lambda text: text.replace('"power_kw":6.9,"until', '"power_kw":"x","until'), "arguments"),
        (lambda text: text.replace('"UTC"', '"Nowhere/Town"'), "line 3, timezone: damaged"),
    ],
)
def test_a_bad_file_is_refused(save, change, message):
    with pytest.raises(InputError, match=message):
        replay_file(save(change((TRACES / OCPP).read_text())))


def test_the_command_says_what_it_found(save):
    same = CliRunner().invoke(command, [str(TRACES / MODBUS)])
    assert (same.exit_code, same.output[:12]) == (0, "As recorded:")
    changed = save((TRACES / MQTT).read_text().replace("toggle_after", "flip_after"))
    differs = CliRunner().invoke(command, [str(changed), "--json"])
    assert (differs.exit_code, json.loads(differs.output)["difference"][:5]) == (1, "line ")
