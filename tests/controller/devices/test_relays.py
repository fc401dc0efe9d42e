"""Relays, pins and free topics: their timers, their meters and their names."""

import os
from datetime import timedelta
from pathlib import Path

import pytest
from gpiozero import Device

from controller.onboarding.doctor import Doctor
from protocol.link import Link
from tests.controller.devices.hardware import FULL_KW
from tests.support import listen


@pytest.mark.parametrize("kind", ["shelly", "tasmota", "mqtt", "template"])
def test_with_a_fallback_of_nothing_a_charge_ends_and_a_pause_holds(make_bench, kind):
    bench = make_bench(kind, fallback_kw=0)
    bench.plug_in()
    bench.command(0, 1)
    bench.await_power(0)
    bench.skip(2)
    assert bench.battery.power_kw == 0
    bench.command(FULL_KW, 1)
    bench.await_power(FULL_KW)
    bench.skip(0.5)
    bench.crash()
    bench.skip(1)
    bench.await_power(0)


@pytest.mark.parametrize("is_split", [True, False])
def test_tasmota_counts_only_our_channel(make_bench, is_split):
    bench = make_bench("tasmota")
    began = bench.now

    def energy(kwh, watts):
        totals = [kwh, 2 * (bench.now - began) / timedelta(hours=1)]
        return {"Power": [watts, 2000], "Total": totals if is_split else sum(totals)}

    bench.box.energy = energy
    bench.plug_in()
    bench.command(0, 60)
    bench.await_power(0)
    bench.skip(30)
    assert (bench.reading.imported_kwh, bench.reading.fault) == (0, None)
    bench.command(FULL_KW)
    bench.await_power(FULL_KW)
    bench.skip(15)
    bench.wait(lambda: bench.reading.imported_kwh == pytest.approx(FULL_KW / 4, rel=0.1))


def test_tasmota_sums_the_phases_of_a_lone_relay(make_bench):
    bench = make_bench("tasmota", energy=lambda kwh, watts: {"Power": [watts / 3] * 3})
    bench.plug_in()
    bench.skip(1)
    bench.wait(lambda: bench.reading.power_kw == pytest.approx(FULL_KW))


def test_tasmota_with_one_meter_for_two_relays_is_a_fault(make_bench):
    bench = make_bench("tasmota", charger={"relay": 2})
    bench.wait(lambda: "one meter for all" in (bench.reading.fault or ""))
    assert bench.reading.power_kw is None


def test_free_topics_wake_a_car_and_name_it(make_bench, network):
    topics = {"plugged_in": {"topic": "box/state", "field": "plugged_in"}}
    topics["car_id"] = {"topic": "box/card", "field": "uid"}
    bench = make_bench("mqtt", charger={"wake_topic": "car/wake", "topics": topics})
    _, heard = listen(network, bench.charger.installation.bus.broker, "car/wake")
    bench.box.say("box/card", {"uid": "007"}, retain=True)
    bench.plug_in()
    assert bench.reading.car_id == "007"
    assert bench.charger.wake(bench.now)
    bench.wait(lambda: [packet.payload for packet in heard] == [b"wake"])


def test_the_pin_library_loads_in_a_folder_of_its_own(make_bench, monkeypatch, tmp_path):
    """lgpio makes a FIFO in the working folder, which may not be ours to write."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "access", lambda path, _: Path(path).resolve() != tmp_path)  # for root
    factory = Device.pin_factory
    made = []

    def load():
        os.mkfifo(".lgd-nfy0")
        made.append(Path.cwd())
        return factory

    monkeypatch.setattr(Device, "pin_factory", None)
    monkeypatch.setattr(Device, "_default_pin_factory", staticmethod(load))
    make_bench("gpio").plug_in()
    assert made
    assert (Path.cwd(), list(tmp_path.iterdir())) == (tmp_path, [])


def test_client_ids_have_no_slash_and_stay_distinct(network, mosquitto):
    broker = mosquitto.start()
    names = ["a/b/emc/c", "a-b/emc/c", "a/emc/b-emc-c"]
    links = [Link(network, broker, name, {}) for name in names]
    assert network.run_until(lambda: all(link.ready for link in links), 10)
    sent = {link._client._client_id for link in links}
    assert len(sent) == len(names)
    assert not any(b"/" in one for one in sent)


@pytest.mark.parametrize("starts_by_itself", [False, True])
def test_doctor_warns_of_a_charger_that_may_need_the_controller(make_bench, starts_by_itself):
    bench = make_bench("ocpp1.6", charger={"starts_by_itself": starts_by_itself})
    verdicts = [finding.verdict for finding in Doctor(bench.settings, 0)._authorisation()]
    assert verdicts == ([] if starts_by_itself else ["warning"])
