"""Programs written against a release keep working: names may be added, but none may go."""

import json
import time

import pytest

import protocol
from controller.settings import Settings
from tests.release import live_surface, surface
from tests.release.files import PROGRAMS
from tests.release.processes import TODAY, V1
from tests.support import PATIENCE

RELEASED = json.loads((V1 / "surface.json").read_text())
ONE_HOUR = 'car = { arrives = "05:00", departure = "06:00", arrival_kwh = 20, target_kwh = 25 }'


def gone(kind):
    return sorted(set(RELEASED[kind]) - getattr(surface, kind)())


@pytest.mark.parametrize(
    "kind",
    [
        *("flags", "settings", "python_names", "rig_settings", "json_fields"),
        pytest.param("slow_json_fields", marks=pytest.mark.slow),
    ],
)
def test_no_released_name_is_gone(folder, kind):
    assert RELEASED[kind]
    assert gone(kind) == []


def test_no_caller_must_give_more_than_before():
    today = surface.required()
    for name, released in RELEASED["required"].items():
        assert set(today[name]) <= set(released), name


def test_no_released_topic_message_or_route_is_gone(folder, network, mosquitto):
    released, deadline = set(RELEASED["live"]), time.monotonic() + PATIENCE

    def enough(names):
        return released <= names or time.monotonic() > deadline

    box = json.loads((V1 / "expected.json").read_text())["box"]
    today = live_surface.watch(TODAY, folder, network, mosquitto, box, enough)
    assert sorted(released - today) == []


def test_the_hil_fixture_takes_and_gives_what_it_did(hil, tmp_path):
    (tmp_path / "hour.toml").write_text(ONE_HOUR)
    verdict = hil.run(
        scenario=tmp_path / "hour.toml",
        devices=[],
        charger="mqtt",
        ocpp_urls=[],
        ocpp_password="",
        real_time=False,
        speed=None,
        wait_seconds=PATIENCE,
    )
    assert (hil.host, hil.port > 0, hil.prefix) == ("127.0.0.1", True, "hil")
    assert (verdict.passed, verdict.failures) == (True, [])
    full = next(check for check in verdict.checks if check.name == "full")
    assert (full.scenario, full.device, full.passed) == ("hour", "emc", True)
    assert full.detail and full.value >= full.limit


def test_a_removal_is_noticed(monkeypatch):
    status = PROGRAMS["emc"].get_command(None, "status")
    monkeypatch.setattr(
        status, "params", [one for one in status.params if "--json" not in one.opts]
    )
    assert gone("flags") == ["emc status --json (switch)"]
    monkeypatch.delitem(Settings.model_fields, "seed")
    assert gone("settings") == ["seed"]
    monkeypatch.setattr(protocol, "encode", lambda renamed: b"")
    assert gone("python_names") == ["encode(message) in place 1"]
