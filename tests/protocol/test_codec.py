import json
import re
from datetime import timedelta
from pathlib import Path

import jsonschema
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol import MeterReport, Refused, Signal, decode, encode
from protocol.codec import MAX_PAYLOAD_BYTES
from protocol.schemas import KINDS, schema
from tests.support import at, signal

DOCS = Path(__file__).parents[2] / "docs"
SIGNAL = signal(at(22), 40, 45, forecast_per_mwh=(41, None, -3), start_share=0.25)


def changed(**fields):
    return json.dumps(json.loads(encode(SIGNAL)) | fields).encode()


def slot(minutes):
    return {"start": at(22).isoformat(), "end": at(22, minutes).isoformat()}


def test_a_message_survives_the_wire():
    assert decode(Signal, encode(SIGNAL)) == SIGNAL


def test_a_later_minor_version_with_unknown_fields_is_read():
    assert decode(Signal, changed(version="1.7", tide="high")).start_share == 0.25


def test_an_unknown_major_version_is_refused_by_name():
    with pytest.raises(Refused, match=r"unknown-version: version '2\.0'"):
        decode(Signal, b'{"version": "2.0"}')


@pytest.mark.parametrize("minutes", [5, 15, 60])
def test_slots_last_5_to_60_minutes(minutes):
    assert decode(Signal, changed(slot=slot(minutes))).slot.length == timedelta(minutes=minutes)


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"", "malformed"),
        (b"\xff\xfe", "malformed"),
        (b"[1]", "malformed"),
        (b"[" * 50_000, "malformed"),
        (changed(version=None), "malformed"),
        (changed(slot=slot(4)), "malformed"),
        (changed(slot=slot(61)), "malformed"),
        (changed(issued_at="2026-06-01T22:00:00"), "malformed"),
        (changed(issued_at="9999-12-31T23:59:59-12:00"), "malformed"),
        (changed(start_share=1.5), "malformed"),
        (changed(charge_offer_per_mwh="40"), "malformed"),
        (changed(charge_offer_per_mwh=True), "malformed"),
        (changed(charge_offer_per_mwh=float("nan")), "non-finite"),
        (changed(forecast_per_mwh=[1, float("inf")]), "non-finite"),
        (changed(charge_offer_per_mwh=7.5).replace(b"7.5", b"1e999"), "non-finite"),
        (changed(padding="x" * MAX_PAYLOAD_BYTES), "oversized"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_payloads_are_refused_with_their_kind(payload, reason):
    with pytest.raises(Refused) as refusal:
        decode(Signal, payload)
    assert refusal.value.reason == reason


@given(st.data())
def test_a_damaged_payload_is_refused_or_still_fits_the_schema(data):
    payload = encode(SIGNAL)
    cut = data.draw(st.integers(0, len(payload)))
    try:
        message = decode(
            Signal, payload[:cut] + data.draw(st.binary(max_size=3)) + payload[cut + 1 :]
        )
    except Refused:
        return
    jsonschema.validate(json.loads(encode(message)), schema(Signal))


def test_a_meter_report_says_nothing_about_trips_or_a_cars_battery():
    envelope = {"version", "issued_at", "slot", "simulation", "household", "zone", "aggregator"}
    home = {"home_imported_kwh", "home_exported_kwh", "solar_kwh"}
    home |= {"battery_charged_kwh", "battery_discharged_kwh"}
    assert set(MeterReport.model_fields) - envelope == {"imported_kwh", "exported_kwh", *home}


@pytest.mark.parametrize("name", KINDS)
def test_the_published_schemas_are_current(name):
    published = json.loads((DOCS / "schemas" / f"{name}.json").read_text())
    assert published == schema(KINDS[name]), "run: make schemas"


@pytest.mark.parametrize("name", KINDS)
def test_the_protocol_page_has_a_valid_example_and_every_field(name):
    page = (DOCS / "reference/protocol.md").read_text()
    example = re.search(rf"schemas/{name}\.json.*?```json\n(.*?)```", page, re.DOTALL)[1]
    jsonschema.validate(json.loads(example), schema(KINDS[name]))
    decode(KINDS[name], example.encode())
    assert [field for field in KINDS[name].model_fields if f"`{field}`" not in page] == []
