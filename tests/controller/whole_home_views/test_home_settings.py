"""A whole home's tables on the page: saved, in force at once, tried, undone and restored."""

import json
import tomllib
from typing import get_args

import pytest

from controller.common.files.toml_editor import InOrder, edited
from controller.settings import Settings
from controller.ui.editor.fields import models_in
from controller.ui.editor.forms import equipment
from controller.ui.editor.tables import Kinds, Rows, Table
from gridsim.support.local_brokers import free_port
from tests.controller.editor.editing import Editing
from tests.controller.whole_home_views.shown import EQUIPMENT, ShownHome
from tests.support import PATIENCE

BARE = """\
household = "home"
timezone = "Europe/Berlin"
trust_clock = true
page.port = 0
tariff = {{ currency = "EUR", price_per_kwh = 0.30 }}
meters = [{{ type = "simulated" }}]
"""
ON_TOPICS = """
[device_broker]
url = "mqtt://127.0.0.1:{dead}"

[[batteries]]
capacity_kwh = 5  # from the label
power_kw = 2

[batteries.device]
type = "mqtt"
soc_percent = "b/soc"
normal = {{ "b/mode" = 0 }}

[batteries.device.charge]
"b/watts" = "$watts"
"b/mode" = 2
"""
SIMULATED = {"type": "simulated"}
WHOLE = {
    "grid": {"import_limit_kw": 9, "export_limit_kw": 0},
    "batteries": [{"capacity_kwh": 8, "power_kw": 4, "device": SIMULATED | {"observe_only": True}}],
    "solar": [{"name": "<b>roof", "peak_kw": 5, "device": SIMULATED}],
    "heaters": [
        {"power_kw": 2, "litres": 150, "min_c": 45, "max_c": 60, "device": SIMULATED}
        | {"draws_kwh": [{"key": "07:00", "value": 1.5}], "controllable": True}
        | {"comfort": [{"start": "23:00", "end": "05:00", "days": [5, 6], "min_c": 35}]}
    ],
    "appliances": [{"name": "pump", "power_kw": 1, "minutes": 60, "device": SIMULATED}],
}


def findings(home):
    found = home.ask("/page/settings/devices").json["findings"]
    return {one["title"]: one["detail"] if one["verdict"] != "ok" else None for one in found}


def undescribed(field, models):
    """The keys of these tables, and of those within them, that no form shows."""
    if isinstance(field, Kinds):
        by_type = {n: one for one in models for n in get_args(one.model_fields["type"].annotation)}
        forms = [(field.fields_of({"type": name}), by_type[name]) for name in field.types]
    else:
        forms = [
            (
                field.fields,
                next(m for m in [*models] if not field.short or field.short in m.model_fields),
            )
        ]
    for fields, model in forms:
        yield from model.model_fields.keys() - {key for one in fields for key in one.keys}
        for one in fields:
            yield from within(one, model)


def within(field, model):
    table = field.row if isinstance(field, Rows) else field
    if isinstance(table, Table) and field.key not in ("block", "boost"):
        yield from undescribed(table, models_in(model.model_fields[field.key].annotation))


def test_the_forms_have_every_key_but_files():
    for field in equipment.TABLES:
        assert json.dumps(field.describe(Settings))
    lacking = {key for field in equipment.TABLES for key in within(field, Settings)}
    # A simulated battery has no sun, a roof no charge, and a pin cannot be inverted.
    useless = {"cloudiness", "peak_kw", "soc_percent", "inverted"}
    useless |= {"real_power"}  # it is for test rigs, and like a charger's only in the file
    assert {key for key in lacking - useless if not key.endswith(("_file", "_keys"))} == set()


def test_a_whole_home_is_in_force_at_once_and_is_undone_and_restored(network, tmp_path):
    home = Editing(network, tmp_path / "a", BARE)
    assert home.post("save", changes=WHOLE).status == 200
    status = home.ask("/api/v1/status").json["home"]
    assert (status["import_limit_kw"], status["export_limit_kw"]) == (9, 0)
    assert status["batteries"][0]["observe_only"] and status["solar"][0]["name"] == "<b>roof"
    assert home.tables["heaters"][0]["draws_kwh"] == {"07:00": 1.5}
    assert home.ask("/api/v1/appliances/pump/run", {"action": "start"}).json["state"] == "on"
    found = findings(home)
    assert "export" in found.pop("").lower()
    assert found["device pump"] is None and not any(found.values())

    home.save(lambda values: values["heaters"][0].update(max_c=70))
    assert home.ask("/api/v1/status").json["home"]["heaters"][0]["max_c"] == 70
    other = Editing(network, tmp_path / "b", BARE)
    assert other.restore(home.backup()).status == 200
    assert other.tables == home.tables and other.service.control.status().home.heaters

    home.post("undo"), home.post("undo")
    assert home.path.read_text() == home.text
    assert home.ask("/api/v1/status").json["home"] is None


def test_a_charge_goes_on_as_devices_come(network):
    home = ShownHome(network, **dict.fromkeys(WHOLE.keys() - {"grid"}, ()))
    before = home.control.override(None, {"mode": "now"})
    home.reconfigure(**EQUIPMENT)
    home.live(0.1)
    [after] = home.status.cars
    assert after.visit.plugged_in_at == before.visit.plugged_in_at
    assert after.imported_kwh - before.imported_kwh == pytest.approx(0.1 * 7)


def test_what_does_not_answer_is_told(network, tmp_path):
    home, dead = Editing(network, tmp_path, BARE), free_port()
    inverter = {"type": "sunspec", "host": "127.0.0.1", "port": dead, "battery_inputs": ["3", "4"]}
    url = f"http://127.0.0.1:{dead}"
    changes = {
        "batteries": [WHOLE["batteries"][0] | {"device": inverter}],
        "solar": WHOLE["solar"],
        "solar_forecast": {"provider": "solcast", "sites": ["a"], "url": url, "token": "hush"},
        "export_source": {"url": url, "unit": "EUR/MWh"},
    }
    assert home.post("save", changes=changes).status == 200
    assert home.tables["batteries"][0]["device"]["battery_inputs"] == [3, 4]
    assert findings(home)["device battery"] and findings(home)["Solar forecast"]
    assert network.run_until(home.loop.watch.export_fault, PATIENCE)
    prices = home.ask("/api/v1/status").json["prices"]
    assert "127.0.0.1" in prices["export_fault"] and prices["fault"] is None
    assert "hush" not in json.dumps([home.view(), home.backup(), home.tables])

    moved = home.save(lambda values: values["solar_forecast"].update(url=f"{url}/other"))
    assert (moved.status, moved.json["place"]) == (400, "solar_forecast.token")


def test_commands_keep_their_order_and_name_no_file(network, tmp_path):
    home = Editing(network, tmp_path, BARE + ON_TOPICS)
    assert home.save(lambda _: None).status == 200 and home.path.read_text() == home.text

    def save_device(**keys):
        return home.save(lambda values: values["batteries"][0]["device"].update(keys))

    mode, power = {"key": "b/mode", "value": 2}, {"key": "b/kw", "value": "$kw"}
    for rows in ([power, mode], [mode, power]):
        assert save_device(charge=rows).status == 200
        in_force = home.loop.settings.batteries[0].device.charge
        assert list(home.tables["batteries"][0]["device"]["charge"]) == [r["key"] for r in rows]
        assert list(in_force) == [row["key"] for row in rows]
    assert "# from the label" in (text := home.path.read_text())
    assert save_device(charge=[mode, mode]).json["place"] == "batteries[1].device.charge[2].key"
    for rows in (
        {"a": 1},
        ["a"],
        [{"key": "a"}],
        [{"key": [], "value": 1}],
        [mode | {"value": {}}],
    ):
        assert save_device(charge=rows).status == 400
    broker = {"url": "mqtt://127.0.0.1:1", "password_file": "emc.toml"}
    victron = {"type": "victron", "portal_id": "c0619ab00001", "broker": broker}
    reply = home.save(lambda values: values["batteries"][0].update(device=victron))
    assert reply.json["place"] == "batteries[1].device.broker.password_file"
    assert home.path.read_text() == text


@pytest.mark.parametrize("text", ["[t]\nw = { a = 1, b = 2 }\n", "[t.w]\na = 1\nb = 2\n"])
def test_a_table_in_order_is_written_in_its_new_order(text):
    new = {"t": {"w": InOrder(c=1, b=2)}}
    assert list(tomllib.loads(edited(text, new))["t"]["w"]) == ["c", "b"]
