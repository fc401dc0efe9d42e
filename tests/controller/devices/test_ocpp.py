import json
import shutil
import subprocess
from pathlib import Path

import pytest
from ocpp.messages import Call, _validate_payload

from controller.devices.build import check_devices
from controller.devices.chargers.ocpp.samples import read_samples
from tests.controller.devices.hardware import FULL_KW, PASSWORD

PEER = Path(__file__).parent / "peer"


@pytest.mark.parametrize("kind", ["ocpp1.6", "ocpp2.0.1"])
@pytest.mark.parametrize(
    "quirk",
    [
        {"units": ("W",)},
        {"top_level": 0},
        {"most_periods": 1},
        {"needs_remote_start": True},
        {"configurable": False},
    ],
    ids=str,
)
def test_a_quirky_charger_is_throttled_and_set_free(make_bench, kind, quirk):
    bench = make_bench(kind, **quirk)
    bench.plug_in()
    bench.command(6.9, 2)
    bench.await_power(6.9)
    bench.skip(2)
    bench.await_power(FULL_KW)


def test_a_charger_that_names_no_version_is_spoken_to_in_the_oldest(make_bench):
    bench = make_bench("ocpp1.6", names_version=False)
    bench.plug_in()
    bench.command(0, 60)
    bench.await_power(0)


def test_a_profile_that_is_accepted_and_ignored_is_tried_in_other_forms(make_bench):
    bench = make_bench("ocpp1.6", obeyed_kinds=("Relative",), advertised_level=0)
    bench.plug_in()
    bench.command(0, 60)
    bench.wait(lambda: bench.box.profiles)
    bench.skip(12)
    bench.await_power(0)
    bench.wait(lambda: not bench.reading.fault)


def test_a_charger_that_takes_no_profile_is_reported(make_bench):
    bench = make_bench("ocpp1.6", most_periods=0)
    bench.plug_in()
    bench.command(0, 60)
    bench.wait(lambda: "rejects every" in (bench.reading.fault or ""))


def test_after_a_restart_a_charger_that_does_not_boot_is_picked_up(make_bench):
    bench = make_bench("ocpp1.6")
    bench.plug_in()
    began = bench.reading.plugged_in_at
    bench.stop()
    bench.skip(1)
    bench.start()
    bench.command(0, 60)
    bench.skip(1)
    bench.await_power(0)
    assert bench.reading.plugged_in_at == began


@pytest.mark.parametrize("version", ["1.6", "2.0.1", "2.1"])
def test_every_request_fits_its_schema(make_bench, version):
    bench = make_bench(f"ocpp{version}", {"discharge_kw": 5}, needs_remote_start=True)
    bench.battery.plugged_in = True
    for power_kw, drawn_kw in [(7.36, 7.383), (-5, -5 * (version == "2.1")), (1, 4.14)]:
        bench.command(power_kw, 60)
        bench.await_power(drawn_kw)
    for action, request in bench.box.point.calls:
        _validate_payload(Call("1", action, request), version)
    assert len(bench.box.profiles) >= 3
    assert bench.reading.discharges == (version == "2.1")


@pytest.mark.parametrize(
    ("login", "told"), [({"password": "guess"}, "wrong password"), ({"identity": "bx"}, "'bx'")]
)
def test_a_wrong_login_is_turned_away_and_named(make_bench, caplog, login, told):
    caplog.set_level("DEBUG", "controller")
    bench = make_bench("ocpp1.6", **login)
    bench.wait(lambda: told in bench.reading.fault)
    assert "401" in bench.box.point.fault
    assert PASSWORD not in caplog.text


def test_a_port_in_use_is_told(make_bench):
    assert "cannot listen" in check_devices(make_bench("ocpp1.6").settings)["charger of car"]


def test_messages_that_bend_or_break_the_rules_do_not_end_the_session(make_bench):
    bench = make_bench("ocpp1.6")
    bench.plug_in()
    sloppy = {"connectorId": "1", "meterValue": [7, {"sampledValue": [{"value": "x"}, None]}]}
    calls = [("MeterValues", sloppy), ("Unknown", {}), ("Heartbeat", []), ([], {})]
    calls += [("BootNotification", {"chargePointModel": "long" * 50})]
    for text in ["", "{}", "[2]", "[" * 5000, *(json.dumps([2, "x", *call]) for call in calls)]:
        bench.box.point._socket.send(text)
    bench.command(0, 60)
    bench.await_power(0)
    assert bench.box.point.connected


@pytest.mark.parametrize(
    ("samples", "values"),
    [
        ([{"value": 1500}], {"imported_kwh": 1.5}),
        ([{"value": "1.5", "unit": "kWh"}], {"imported_kwh": 1.5}),
        ([{"value": 15, "unit_of_measure": {"multiplier": 2}}], {"imported_kwh": 1.5}),
        ([{"value": "nan"}, {"value": ""}, {}], {}),
        (
            [
                {"measurand": "Power.Active.Import", "phase": p, "value": 900}
                for p in ("L1", "L2-N")
            ],
            {"power_kw": 1.8},
        ),
        (
            [{"measurand": "Current.Import", "phase": p, "value": 10} for p in ("L1", "N")],
            {"power_kw": 2.3},
        ),
    ],
)
def test_meter_values_in_their_many_spellings(samples, values):
    assert read_samples({"sampled_value": samples}, 230) == pytest.approx(values)


@pytest.mark.parametrize("version", ["1.6", "2.0.1", "2.1"])
def test_against_an_independent_charge_point(make_bench, version):
    if not shutil.which("node") or not (PEER / "node_modules/ocpp-rpc").is_dir():
        pytest.skip("node or ocpp-rpc is absent; make ocpp-peer installs the package")
    bench = make_bench(f"ocpp{version}", {"discharge_kw": 5 * (version == "2.1")})
    bench.box.attend = lambda _: None
    url = f"ws://127.0.0.1:{bench.box.settings['port']}"
    with subprocess.Popen(["node", PEER / "peer.js", url, version, PASSWORD]) as peer:
        try:
            bench.wait(lambda: bench.reading.plugged_in_at or peer.poll() is not None)
            for power_kw in [6.9, 0, 11.04] + [-5] * (version == "2.1"):
                bench.command(power_kw, 60)
                bench.wait(lambda kw=power_kw: bench.reading.power_kw == pytest.approx(kw))
            assert (bench.reading.soc_kwh, bench.reading.fault) == (21, None)
            assert (bench.reading.car_id, bench.charger.wake(bench.now)) == ("owner", True)
            bench.wait(lambda: bench.reading.hindrance == "no_transaction")
            bench.command(FULL_KW)
            bench.skip(4)
            bench.wait(lambda: bench.skip(0.5) or bench.charger.transaction)
            assert peer.poll() is None
        finally:
            peer.kill()
