"""Files that a release wrote open whole. expected.json holds what that release made of them."""

import json
import sqlite3
from contextlib import closing

import pytest

from controller.settings import BrokerSettings
from protocol import Refused, Signal, decode
from tests.release import files, live
from tests.release.processes import TODAY, V1, Wire

EXPECTED = json.loads((V1 / "expected.json").read_text())

pytestmark = pytest.mark.usefixtures("folder")


def assert_holds(today, released, place=""):
    """Today's may have more fields, but has each released one with its value."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert key in today, f"{place}.{key} is gone"
            assert_holds(today[key], value, f"{place}.{key}")
    elif isinstance(released, list):
        assert len(today) == len(released), place
        for index, value in enumerate(released):
            assert_holds(today[index], value, f"{place}[{index}]")
    elif isinstance(released, float):
        assert today == pytest.approx(released, rel=1e-6, abs=1e-6), place
    else:
        assert today == released, place


def rows(database, query):
    with closing(sqlite3.connect(database)) as connection:
        return connection.execute(query).fetchall()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_controller_carries_on_from_the_database(folder, network, mosquitto):
    home, database = folder / "home", folder / "home/emc.sqlite"
    kept = ("* FROM secret", "* FROM decisions", "key FROM visits", "key FROM state")
    before = {query: set(rows(database, f"SELECT {query}")) for query in kept}
    known = live.open_database(TODAY, home, Wire(network, mosquitto.start()), EXPECTED["box"])
    assert_holds(known, EXPECTED["database"])
    assert not list(home.glob("*damaged*"))
    for query, stored in before.items():
        assert stored and stored <= set(rows(database, f"SELECT {query}")), query


@pytest.mark.parametrize("name", EXPECTED["settings"])
def test_settings_keep_their_values_and_defaults(name):
    assert_holds(files.open_settings(name), EXPECTED["settings"][name])


def test_the_case_gives_the_same_summary_and_optimum():
    assert_holds(files.open_case(), EXPECTED["case"])


@pytest.mark.parametrize("name", EXPECTED["policies"])
def test_a_saved_policy_gives_the_same_results(name):
    assert_holds(files.open_policy(name), EXPECTED["policies"][name])


@pytest.mark.parametrize("name", EXPECTED["broadcasts"])
def test_an_operator_resumes_with_the_same_broadcast(folder, network, mosquitto, name):
    broadcast = live.open_served_policy(TODAY, folder, Wire(network, mosquitto.start()), name)
    assert_holds(broadcast, EXPECTED["broadcasts"][name])


def test_the_recording_gets_the_same_verdict():
    """But for one correction: the car was idle at the spike, so it had nothing to stop."""
    corrected = {"detail": "0 s to start below the floor, of 500 allowed"}
    checks = [
        one | corrected if one["name"] == "response" else one for one in EXPECTED["recording"]
    ]
    assert_holds(files.open_recording(), checks)


def test_the_scenario_gives_the_same_car():
    assert_holds(files.open_scenario(), EXPECTED["scenario"])


@pytest.mark.slow
def test_the_scenario_runs_with_every_value_that_it_gives(folder):
    assert files.as_json("gridsim hil scenario.toml --case case --out out")["passed"]
    today, released = (
        json.loads((folder / name).read_text()) for name in ("out/scenario.json", "recording.json")
    )
    assert_holds(today["scenario"], released["scenario"])


def test_the_keys_still_verify_and_sign(folder):
    public = folder / "keys/tests-only.pub"
    broker = BrokerSettings(prefix="grid/north", trusted_keys=public).resolve()
    signed = (folder / "keys/signal.json").read_bytes().strip()
    broker.verify_signal(signed)
    assert decode(Signal, signed).currency == "EUR"
    with pytest.raises(Refused, match="altered"):
        broker.verify_signal(signed.replace(b"EUR", b"USD"))
    assert files.invoke("emc keys show keys/tests-only.key") == public.read_text()


def test_the_sweep_resumes_with_nothing_to_redo(folder, monkeypatch):
    monkeypatch.setattr("gridsim.sweep.folder.release", lambda: "99.0")
    points = contents(folder / "sweep/points")
    released = json.loads((folder / "sweep/results.json").read_text())
    today = files.as_json(files.SWEEP)
    assert (today["resumed"], today["failed"]) == (2, 0)
    assert_holds(today["points"], released["points"])
    assert contents(folder / "sweep/points") == points
