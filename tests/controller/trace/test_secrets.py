import json
from pathlib import Path
from typing import get_args

import pytest
from pydantic import BaseModel

from controller.common import trace as hooks
from controller.common.files.toml import Section
from controller.common.trace import tracing
from controller.common.trace.public_settings import PUBLIC_KEYS, public_tables
from controller.common.trace.redaction import Redactor, alias
from controller.onboarding.provenance import provenance
from controller.settings.chargers import OcppSettings
from controller.settings.root import Settings, settings_from
from controller.settings.sensors import EntitySettings
from controller.settings.solar_forecast import SolarForecastSettings

MARKER = "zq7marker"
# Adding a key here publishes it in every report.
SHOWN = {
    *("name", "household", "prefix", "discovery_prefix", "field", "true_for", "entity"),
    *("attribute", "volatile", "currency", "unit", "time_column", "end_column", "price_column"),
    *("topic", "command_topic", "wake_topic", "phases_topic", "payload", "pause_payload"),
    *("wake_payload", "one_phase_payload", "three_phase_payload", "on_payload", "off_payload"),
    *("normal", "hold", "hold_charge", "charge", "export", "limit", "on", "off"),
}


def parts(annotation):
    yield annotation
    for part in get_args(annotation):
        yield from parts(part)


def text_settings():
    """Every table's every key that can hold a text or a path."""
    waiting, seen = [Settings, SolarForecastSettings, EntitySettings], set()
    while waiting:
        if (table := waiting.pop()) in seen:
            continue
        seen.add(table)
        for key, field in table.model_fields.items():
            kinds = [part for part in parts(field.annotation) if isinstance(part, type)]
            waiting += [kind for kind in kinds if issubclass(kind, BaseModel)]
            if str in kinds or Path in kinds:
                yield table, key, Path in kinds


def test_a_text_setting_is_hidden_unless_it_is_listed(tmp_path):
    found = list(text_settings())
    assert {"password_env", "token_file", "id_tag", "url", "sites"} <= {key for _, key, _ in found}
    for table, key, is_path in found:
        for text in (MARKER, f"https://{MARKER}:{MARKER}@{MARKER}.example/{MARKER}?k={MARKER}"):
            settings = table.model_construct(**{key: Path(text) if is_path else text})
            shown = json.dumps(public_tables(settings, tmp_path, Redactor()))
            assert key in SHOWN or MARKER not in shown, (table, key)
    assert {key for _, key, _ in found if PUBLIC_KEYS.fullmatch(key)} <= SHOWN


def test_what_any_file_or_variable_holds_is_hidden_wherever_it_turns_up(tmp_path, monkeypatch):
    (tmp_path / "file").write_text(f"{MARKER}\n")
    monkeypatch.setenv("VARIABLE", MARKER)
    pointers = [one for one in text_settings() if one[2] or one[1].endswith("_env")]
    assert len(pointers) > 20
    for table, key, is_path in pointers:
        redactor = Redactor()
        settings = table.model_construct(**{key: Path("file") if is_path else "VARIABLE"})
        public_tables(settings, tmp_path, redactor)
        assert redactor.text(f"a/{MARKER}/b") == f"a/{alias(MARKER)}/b", (table, key)


def test_an_id_is_hidden_in_a_fault_too():
    redactor = Redactor()
    public_tables(OcppSettings.model_construct(id="garage-box"), None, redactor)
    assert (
        redactor.text("Point it at 9000/garage-box.") == f"Point it at 9000/{alias('garage-box')}."
    )


def test_a_setting_that_nobody_has_thought_of_is_hidden():
    class New(Section):
        shibboleth: str
        headers: dict[str, str]
        pin: bytes

    new = New(shibboleth=MARKER, headers={"X-Key": MARKER}, pin=MARKER.encode())
    assert MARKER not in json.dumps(public_tables(new, Path(), Redactor()))


def test_provenance_has_versions_date_and_settings_but_no_place(tmp_path):
    (tmp_path / "password").write_text(MARKER)
    payload = f'{{"amps": $amps, "login": "{MARKER}", "token": "t0ps3cret"}}'
    charger = {"type": "mqtt", "command_topic": "box/set", "payload": payload}
    plane = {"peak_kw": 5, "tilt_degrees": 30, "azimuth_degrees": 180}
    place = {"latitude": 52.1234, "longitude": 4.5678, "planes": [plane]}
    tables = {
        "household": "home",
        "broker": {"url": "mqtts://smith.example:8883", "password_file": "password"},
        "alerts": {"ntfy": "https://ntfy.sh/my-own-topic"},
        "cars": [{"power_kw": 11, "battery_kwh": 50, "departure": "07:00", "charger": charger}],
        "solar": [{"name": "roof", "peak_kw": 5}],
        "solar_forecast": {"provider": "open_meteo"} | place,
    }
    told = provenance(settings_from(tables, tmp_path / "emc.toml"))
    assert {"valleyfill", "protocol", "python", "platform", "ocpp"} <= told["versions"].keys()
    assert told["settings"]["cars"][0]["charger"]["type"] == "mqtt"
    assert told["settings"]["cars"][0]["departure"]["sun"] == "07:00:00"
    assert told["settings"]["broker"]["url"] == f"mqtts://{alias('smith.example')}:8883"
    for private in (MARKER, "t0ps3cret", "smith", "my-own", "52.12", "4.567", str(tmp_path)):
        assert private not in json.dumps(told)


def recorded(protocol, **content):
    with tracing() as trace:
        hooks.message(protocol, "in", "peer", **content)
    return trace.entries()[1]


@pytest.mark.parametrize(
    "payload",
    [
        {"idTag": MARKER},
        {"idToken": {"idToken": MARKER, "type": "ISO14443"}},
        {"idTagInfo": {"parentIdTag": MARKER}},
        {"meterSerialNumber": MARKER, "iccid": MARKER, "chargeBoxSerialNumber": MARKER},
        {"key": "AuthorizationKey", "value": MARKER},
        {"configurationKey": [{"key": "VendorWifi", "value": MARKER}]},
        {"reportData": [{"variable": {"name": "X"}, "variableAttribute": [{"value": MARKER}]}]},
        {"variable": {"name": "BasicAuthPassword"}, "attributeValue": MARKER},
        {"vendorId": "x", "data": MARKER},
        {"sampledValue": [{"format": "SignedData", "value": MARKER}]},
        {"info": f"ftp://user:{MARKER}@host/log"},
        {"info": f"https://host/?a=1&access_token={MARKER}"},
    ],
)
def test_an_ocpp_frame_loses_its_secrets(payload):
    entry = recorded("ocpp", frame=json.dumps([2, "1", "Action", payload]))
    assert entry["frame"][:3] == [2, "1", "Action"]
    assert MARKER not in json.dumps(entry)


def test_a_frame_that_is_cut_off_loses_them_too():
    assert MARKER not in recorded("ocpp", frame=f'[2,"1","Authorize",{{"idTag":"{MARKER}')["frame"]


def test_a_tag_keeps_one_alias_whatever_its_case():
    frames = [json.dumps([2, "1", "Authorize", {"idTag": tag}]) for tag in ("04ab", "04AB", "05ab")]
    first, same, other = (recorded("ocpp", frame=one)["frame"][3]["idTag"] for one in frames)
    assert first == same != other


def test_a_payload_keeps_its_readings_and_loses_the_rest():
    payload = '{"apower": 12.5, "ssid": "Smiths", "lat": 52.1, "mac": "A8032A", "bypass": 1}'
    told = json.loads(recorded("mqtt", topic="t", payload=payload)["payload"])
    hidden = {"ssid": alias("Smiths"), "lat": 0, "mac": alias("A8032A")}
    assert told == {"apower": 12.5, "bypass": 1} | hidden


@pytest.mark.parametrize(
    ("field", "payload"), [(None, MARKER), ("a.b", json.dumps({"a": {"b": MARKER}}))]
)
def test_a_tag_on_its_topic_is_hidden(field, payload):
    redactor = Redactor()
    redactor.tag_topics["box/tag"] = field
    assert redactor.payload("box/tag", payload) == payload.replace(MARKER, alias(MARKER))


def test_an_inverter_loses_its_serial_number():
    registers = recorded("modbus", registers=[1, 66, *[7] * 66])["registers"]
    assert registers == [1, 66, *[7] * 48, *[0] * 16, 7, 7]
