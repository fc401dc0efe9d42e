import json
from datetime import timedelta

import pytest

from controller.site.cars.sessions import ChargingSession
from controller.storage.store import KEPT_SESSIONS
from controller.ui.editor.backup import LARGEST_BYTES
from tests.controller.editor.editing import TEXT, Editing
from tests.support import at

BARE = 'household = "new"\ntrust_clock = true\npage = {{ port = 0, setup = true }}\n'
VERSION_1 = {
    "format": "valleyfill-backup",
    "version": 1,
    "made_at": "2026-06-02T09:00:00+02:00",
    "settings": {
        "household": "old",
        "tariff": {"time_of_use": [{"price_per_kwh": 0.2, "days": [5, 6]}], "price_per_kwh": 0.3},
        "cars": [
            {
                "power_kw": 11,
                "energy_kwh": 9,
                "departure": ["07:00", None, None, None, None, None, "09:00"],
                "charger": {"type": "simulated"},
            }
        ],
    },
    "by_hand": {},
    "sessions": [
        {
            "car": "=1+1",
            "plugged_in_at": "2026-06-01T18:00:00Z",
            "unplugged_at": "2026-06-02T05:00:00Z",
            "imported_kwh": 9.0,
            "exported_kwh": 0.0,
            "cost": 2.7,
            "at_once_cost": None,
            "currency": "EUR",
        }
    ],
}


def session(day, car="blue"):
    times = {"plugged_in_at": at(18) - timedelta(day), "unplugged_at": at(31) - timedelta(day)}
    return ChargingSession(**VERSION_1["sessions"][0] | times | {"car": car})


def history(home):
    return home.service.control.history()


@pytest.fixture
def home(network, tmp_path):
    home = Editing(network, tmp_path)
    home.service.control.add_history([session(1), session(3)])
    return home


def test_a_restore_brings_the_settings_back_and_loses_no_session(home):
    backup = home.backup()
    home.save(lambda values: values["tariff"].update(vat=0.2))
    home.service.control.add_history([session(2), session(0)])
    changed = home.path.read_text()
    assert home.restore(backup).json["added"] == 0
    assert home.path.read_text() == home.text
    assert history(home) == [session(day) for day in range(4)]
    home.post("undo")
    assert home.path.read_text() == changed


def test_a_new_machine_asks_for_the_secrets(home, network, tmp_path):
    backup = home.backup()
    home.save(lambda values: values.update(cars=None))  # to free the charger's port
    new = Editing(network, tmp_path / "new", BARE, {})
    needs = new.post("restore", backup=json.dumps(backup)).json["needs"]
    assert needs == ["cars[1].charger.password", "alerts.webhook.url", "alerts.webhook.token"]
    assert new.restore(backup).status == 400 and not history(new)
    assert (
        new.restore(backup, **dict(zip(needs, ["again", "", ""], strict=True))).json["added"] == 2
    )
    assert history(new) == history(home) and not new.loop.settings.alerts
    assert new.loop.settings.tariff == home.loop.settings.tariff
    assert new.backup()["settings"]["cars"] == backup["settings"]["cars"]


def test_a_backup_cannot_steer_a_stored_secret(home):
    backup = home.backup()
    backup["settings"]["alerts"]["webhook"]["url"] = "http://127.0.0.1:1/theirs"
    assert home.post("restore", backup=json.dumps(backup)).json["needs"] == ["alerts.webhook.token"]
    assert home.restore(backup).status == 400 and home.path.read_text() == home.text


def test_a_table_with_a_key_that_only_the_file_can_set_is_not_half_restored(network, tmp_path):
    old = Editing(network, tmp_path / "old", TEXT + '\n[source]\nfile = "a.csv"\nunit = "kWh"\n')
    backup = old.backup()
    backup["settings"] |= {"cars": None, "alerts": None}
    new = Editing(network, tmp_path / "new", BARE, {})
    assert new.restore(backup).json["by_hand"] == {"source.file": "a.csv"}
    assert "source" not in new.tables and new.tables["household"] == "home"


def test_version_1_is_read(home):
    assert home.restore("\ufeff" + json.dumps(VERSION_1)).json["added"] == 1
    assert home.tables["cars"][0]["departure"] == {"mon": "07:00", "sun": "09:00"}
    assert home.tables["tariff"]["time_of_use"] == [{"price_per_kwh": 0.2, "days": "sat-sun"}]
    assert "'=1+1," in home.ask("/api/v1/history.csv").text


def test_a_session_counts_once_however_its_cars_name_is_spelt(home):
    home.service.control.add_history([session(2, "Zo\u00eb")])
    spellings = [session(2, car).model_dump(mode="json") for car in ("Zoe\u0308", " Zo\u00eb ")]
    assert home.restore(home.backup() | {"sessions": spellings}).json["added"] == 0


@pytest.mark.slow
def test_a_full_history_pushes_nothing_out(home):
    own = history(home)
    offered = [session(-day, "other").model_dump(mode="json") for day in range(KEPT_SESSIONS)]
    assert home.restore(home.backup() | {"sessions": offered}).json["added"] == KEPT_SESSIONS - 2
    assert history(home)[-2:] == own and len(history(home)) == KEPT_SESSIONS
    assert len(home.ask("/page/settings/backup").text) < LARGEST_BYTES / 2


def test_a_bad_file_is_refused_and_changes_nothing(home):
    def with_session(**fields):
        return VERSION_1 | {"sessions": [VERSION_1["sessions"][0] | fields]}

    refusals = [
        ("", "not a whole backup"),
        (json.dumps(VERSION_1)[:-9], "not a whole backup"),
        ('{"format": "valleyfill-backup",\n"version": 1,}', "damaged in line 2"),
        ("[" * 100_000, "not a whole backup"),
        ({"format": "another program's"}, "not a whole backup"),
        (" " * (LARGEST_BYTES + 1), "too large"),
        (VERSION_1 | {"version": 2}, "newer"),
        (VERSION_1 | {"version": True}, "damaged at version"),
        (VERSION_1 | {"settings": []}, "damaged at settings"),
        (VERSION_1 | {"settings": {}}, "Fill this in"),
        (VERSION_1 | {"sessions": VERSION_1["sessions"] * (KEPT_SESSIONS + 1)}, "damaged"),
        (with_session(cost=float("nan")), "damaged at sessions.0.cost"),
        (with_session(unplugged_at=None), "damaged at sessions.0"),
        (with_session(plugged_in_at="2026-06-01T18:00"), "damaged at sessions.0"),
        (with_session(plugged_in_at="0001-01-01T00:00+14:00"), "damaged at sessions.0"),
        (with_session(currency="=1+1"), "damaged at sessions.0.currency"),
    ]
    before = history(home)
    for backup, cause in refusals:
        reply = home.restore(backup)
        assert reply.status == 400 and cause in reply.json["error"], reply.text
    huge = {"Content-Length": str(10**9)}
    assert home.ask("/page/settings/restore", headers=huge, body="").status == 413
    assert home.path.read_text() == home.text and history(home) == before
