"""OCPP chargers that lose their link, their transaction or their manners."""

import time
from collections import Counter
from datetime import timedelta

import pytest
from pydantic import ValidationError

from controller.devices.chargers.ocpp import connection
from controller.devices.chargers.ocpp.samples import read_samples
from controller.settings.chargers import OcppSettings
from tests.controller.devices.hardware import FULL_KW

BOTH = pytest.mark.parametrize("kind", ["ocpp1.6", "ocpp2.0.1"])


def exchange(bench):
    """Lets both sides say all that they have to say, on a clock that stands."""
    point, calls = bench.box.point, None
    while calls != len(point.calls):
        calls = len(point.calls)
        bench.turn()
        for _ in range(2 * point.connected):
            point.catch_up(bench.now, 10)
    bench.turn()


def live(bench, minutes, seconds=30):
    for _ in range(round(60 * minutes / seconds)):
        bench.now += timedelta(seconds=seconds)
        exchange(bench)


def live_until(bench, done, minutes):
    for _ in range(2 * minutes):
        live(bench, 0.5)
        if done():
            return
    pytest.fail(f"{bench.reading}, drawing {bench.battery.power_kw} kW")


def requests(bench):
    return Counter(action for action, _ in bench.box.point.calls)


def energy_by_session(bench):
    """Books each step of the meter to the session that the reading names, as a home would."""
    sessions, read, last = Counter(), bench.charger.read, bench.reading

    def booking(now):
        nonlocal last
        reading = read(now)
        sessions[reading.plugged_in_at] += reading.imported_kwh - last.imported_kwh
        last = reading
        return reading

    bench.charger.read = booking
    return sessions


def charging(make_bench, kind, **options):
    bench = make_bench(kind, **options)
    bench.battery.size_kwh = 1000
    bench.command(FULL_KW)
    bench.plug_in()
    bench.await_power(FULL_KW)
    exchange(bench)
    return bench


def cut_off(bench):
    bench.box.point.is_cut_off = True
    bench.wait(lambda: bench.reading.absent)


def reconnect(bench):
    bench.box.point.is_cut_off = False
    bench.now += timedelta(seconds=5)
    bench.wait(lambda: not bench.reading.absent and bench.box.point.flushed)


@BOTH
@pytest.mark.parametrize("replay", ["ends", "everything"])
@pytest.mark.parametrize("status_first", [True, False])
@pytest.mark.parametrize("next_car", [True, False])
def test_replayed_energy_goes_to_its_own_session(make_bench, kind, replay, status_first, next_car):
    bench = charging(make_bench, kind, replay=replay, status_before_replay=status_first)
    sessions, first = energy_by_session(bench), bench.reading.plugged_in_at
    cut_off(bench)
    live(bench, 60, seconds=600)
    bench.battery.plugged_in = False
    live(bench, 30, seconds=600)
    first_kwh, bench.battery.plugged_in = bench.battery.imported_kwh, next_car
    live(bench, 30, seconds=600)
    reconnect(bench)
    live(bench, 3)
    expected = {first: first_kwh}
    if next_car:
        expected[bench.reading.plugged_in_at] = bench.battery.imported_kwh - first_kwh
    assert bool(bench.reading.plugged_in_at) == next_car
    booked = {session: kwh for session, kwh in sessions.items() if kwh > 0.01}
    assert (len(booked), booked) == (1 + next_car, pytest.approx(expected, abs=0.02))


@BOTH
def test_a_replay_is_not_live_power_and_counts_once(make_bench, kind):
    bench = charging(make_bench, kind, replay="everything")
    began = bench.reading.plugged_in_at
    cut_off(bench)
    live(bench, 20, seconds=300)
    old = [call for call in bench.box.point._outbox if call[0] != "StatusNotification"][:2]
    bench.battery.speed = 0
    live(bench, 5, seconds=300)
    reconnect(bench)
    live(bench, 2)
    bench.box.point._outbox.extend(old)  # as when our reply was lost
    exchange(bench)
    assert bench.reading.power_kw == 0
    live(bench, 1)
    assert bench.reading.plugged_in_at == began
    assert bench.reading.imported_kwh == pytest.approx(bench.battery.imported_kwh, abs=0.02)


@pytest.mark.parametrize("hours", [-2, 2])
def test_a_wrong_clock_does_not_make_live_samples_old(make_bench, hours):
    bench = charging(make_bench, "ocpp1.6", clock_error_hours=hours)
    live(bench, 2)
    assert bench.reading.power_kw == FULL_KW
    assert bench.reading.imported_kwh == pytest.approx(bench.battery.imported_kwh, abs=0.02)


@BOTH
def test_the_first_values_of_a_transaction_never_replace_live_ones(make_bench, kind):
    bench = charging(make_bench, kind, repeats_begin=True)
    live(bench, 30, seconds=600)
    assert bench.reading.imported_kwh == pytest.approx(FULL_KW / 2, abs=0.02)


@pytest.mark.parametrize("at_start", [True, False])
def test_a_first_value_counts_only_at_the_start_and_alone(at_start):
    first = {"value": 1000, "context": "Transaction.Begin"}
    both = {"sampled_value": [{"value": 5000, "context": "Sample.Periodic"}, first]}
    assert read_samples(both, 230, at_start=at_start) == {"imported_kwh": 5}
    alone = read_samples({"sampled_value": [first]}, 230, at_start=at_start)
    assert alone == ({"imported_kwh": 1} if at_start else {})


def test_a_level_of_zero_is_unknown(make_bench):
    bench = make_bench("ocpp1.6")
    bench.battery.level_kwh = bench.battery.speed = 0
    bench.plug_in()
    live(bench, 1)
    assert (bench.reading.power_kw, bench.reading.soc_kwh) == (0, None)
    assert bench.reading.hindrance == "car"


@BOTH
def test_a_rejected_start_is_tried_again(make_bench, kind):
    bench = make_bench(kind, needs_remote_start=True, rejected_starts=3)
    bench.command(FULL_KW)
    bench.plug_in()
    assert bench.reading.hindrance == "no_transaction"
    live_until(bench, lambda: bench.reading.flows, 5)
    assert (bench.reading.hindrance, bench.reading.fault, bench.reading.car_id) == (None,) * 3


@BOTH
@pytest.mark.parametrize("sticks", [False, True])
def test_a_charger_is_got_out_of_finishing(make_bench, kind, sticks):
    bench = charging(make_bench, kind, needs_remote_start=True, sticks_in_finishing=sticks)
    began = bench.reading.plugged_in_at
    bench.box.point.stop()
    bench.wait(lambda: bench.reading.hindrance == "no_transaction")
    live_until(bench, lambda: bench.reading.flows, 6)
    assert bench.reading.plugged_in_at == began
    assert (requests(bench)["Reset"], requests(bench)["ChangeAvailability"]) == (sticks, 0)


@BOTH
def test_a_start_that_never_works_is_a_fault_that_names_the_cure(make_bench, kind):
    bench = make_bench(kind, needs_remote_start=True, known_tag="04A1")
    bench.command(FULL_KW)
    bench.plug_in()
    live_until(bench, lambda: "charger.id_tag" in (bench.reading.fault or ""), 8)
    live(bench, 30, seconds=300)
    assert requests(bench)["Reset"] == 1


@BOTH
def test_the_tag_is_a_setting(make_bench, kind):
    options = {"needs_remote_start": True, "known_tag": "04A1", "charger": {"id_tag": "04A1"}}
    assert charging(make_bench, kind, **options).reading.car_id is None


@BOTH
def test_a_cars_tag_is_its_id_for_the_session_and_through_a_restart(make_bench, kind):
    bench = charging(make_bench, kind, tag="VID:0012")
    assert bench.reading.car_id == "VID:0012"
    bench.stop()
    bench.start()
    assert bench.charger.read(bench.now).car_id == "VID:0012"
    live(bench, 1)
    bench.battery.plugged_in = False
    bench.wait(lambda: bench.reading.car_id is None)


@BOTH
@pytest.mark.parametrize("dark_minutes", [0, 30])
def test_after_a_reboot_it_charges_again_in_the_same_session(make_bench, kind, dark_minutes):
    bench = charging(make_bench, kind, needs_remote_start=True, replay="ends")
    began = bench.reading.plugged_in_at
    bench.command(6.9)
    cut_off(bench)
    live(bench, dark_minutes, seconds=600)
    bench.box.point.reboot(bench.now)
    reconnect(bench)
    bench.now += timedelta(seconds=12)
    exchange(bench)
    live_until(bench, lambda: bench.reading.power_kw == 6.9, 4)
    assert bench.reading.plugged_in_at == began


@BOTH
def test_waking_begins_a_new_transaction(make_bench, kind):
    bench = charging(make_bench, kind, needs_remote_start=True)
    began = bench.reading.plugged_in_at
    assert bench.charger.wake(bench.now)
    bench.await_power(0)
    live_until(bench, lambda: bench.battery.power_kw == FULL_KW, 3)
    assert bench.reading.plugged_in_at == began


def test_the_form_that_works_is_remembered(make_bench):
    bench = charging(make_bench, "ocpp1.6", obeyed_kinds=("Relative",), advertised_level=0)
    bench.command(0, 600)
    live_until(bench, lambda: bench.reading.power_kw == 0, 15)
    bench.stop()
    bench.start()
    bench.box.point.calls.clear()
    bench.box.point.reboot(bench.now)
    bench.command(0, 600)
    bench.wait(lambda: bench.box.profiles)
    live(bench, 6)
    kinds = {one["csChargingProfiles"]["chargingProfileKind"] for one in bench.box.profiles}
    assert (kinds, bench.battery.power_kw) == ({"Relative"}, 0)


def test_a_setting_pins_the_form(make_bench):
    options = {"obeyed_kinds": ("Relative",), "charger": {"profile": "relative"}}
    bench = charging(make_bench, "ocpp1.6", **options)
    bench.command(0, 60)
    bench.await_power(0)


@BOTH
@pytest.mark.parametrize("profile", ["periods", "valid-to", "relative"])
@pytest.mark.parametrize(("power_kw", "fallback_kw"), [(FULL_KW, 0), (0, 4.14)])
def test_every_form_expires_to_the_fallback(make_bench, kind, profile, power_kw, fallback_kw):
    bench = charging(make_bench, kind, charger={"profile": profile}, fallback_kw=fallback_kw)
    bench.command(6.9)
    bench.await_power(6.9)
    bench.command(power_kw, 5)
    bench.await_power(power_kw)
    bench.stop()
    live(bench, 6, seconds=120)
    assert bench.battery.power_kw == pytest.approx(fallback_kw)


def test_a_setting_pins_the_version(make_bench):
    charging(make_bench, "ocpp1.6", also_offers=("2.0.1",), charger={"version": 1.6})
    bench = make_bench("ocpp2.0.1", charger={"version": "1.6"})
    bench.wait(lambda: "offered only 'ocpp2.0.1'" in bench.reading.fault)


def test_no_password_is_needed_from_the_named_address_alone(make_bench):
    own = {"password_env": None, "no_password_from": "127.0.0.1"}
    charging(make_bench, "ocpp1.6", password=None, charger=own)
    bench = make_bench("ocpp1.6", password=None, charger=own | {"no_password_from": "127.0.0.2"})
    bench.wait(lambda: "It tried from 127.0.0.1" in bench.reading.fault)
    assert "401" in bench.box.point.fault


@pytest.mark.parametrize("address", ["0.0.0.0", "192.168.1.0/24", "garage.local", ""])
def test_the_address_must_be_one_machines(address):
    with pytest.raises(ValidationError, match="IP address"):
        OcppSettings(type="ocpp", id="box", no_password_from=address)


def test_pings_alone_keep_a_connection(make_bench, monkeypatch):
    monkeypatch.setattr(connection, "SILENT_SECONDS", 0.5)
    bench = make_bench("ocpp1.6", boots=False)
    bench.wait(lambda: not bench.reading.absent)
    exchange(bench)
    socket, until = bench.box.point._socket, time.monotonic() + 1.2
    while time.monotonic() < until:
        assert socket.ping().wait(10)
        time.sleep(0.02)
    assert not bench.charger.read(bench.now).absent
    bench.wait(lambda: bench.reading.absent)
