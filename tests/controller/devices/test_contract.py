"""What every charger must do, over real sockets."""

import pytest

from controller.devices.build import check_devices
from tests.controller.devices.hardware import FULL_KW

OCPP = ["ocpp1.6", "ocpp2.0.1", "ocpp2.1"]
VARIABLE = [*OCPP, "mqtt", "template", "evcc"]
EXPIRING = [*OCPP, "mqtt", "shelly", "tasmota"]
ALL = [*VARIABLE, "shelly", "tasmota", "gpio"]


@pytest.mark.parametrize("kind", ALL)
def test_a_visit(make_bench, kind):
    bench = make_bench(kind)
    bench.plug_in()
    began = bench.reading.plugged_in_at
    bench.command(0, 60)
    bench.await_power(0)
    bench.skip(3)
    bench.command(FULL_KW)
    bench.await_power(FULL_KW)
    bench.skip(10)
    bench.command(0, 60)
    bench.await_power(0)
    bench.skip(2)
    assert bench.battery.imported_kwh == pytest.approx(FULL_KW / 6)
    bench.wait(lambda: bench.reading.imported_kwh == pytest.approx(FULL_KW / 6, rel=0.11))
    bench.wait(lambda: not bench.reading.fault)
    assert (bench.reading.plugged_in_at, bench.reading.exported_kwh) == (began, 0)
    if kind in VARIABLE:
        assert bench.reading.soc_kwh == pytest.approx(bench.battery.level_kwh, abs=0.2)
        bench.command(5.52, 60)
        bench.await_power(5.52)
    else:
        assert bench.reading.soc_kwh is None
    bench.battery.plugged_in = False
    bench.wait(lambda: not bench.reading.plugged_in_at)
    assert bench.reading.soc_kwh is None


@pytest.mark.parametrize("kind", ALL)
def test_with_the_controller_gone_the_car_charges_and_a_restart_finds_the_same_visit(
    make_bench, kind
):
    bench = make_bench(kind)
    bench.plug_in()
    began = bench.reading.plugged_in_at
    bench.command(0, 5)
    bench.await_power(0)
    bench.skip(1)
    bench.stop()
    bench.skip(3.5)
    assert bench.battery.power_kw == 0 or kind not in EXPIRING
    bench.skip(1)
    bench.await_power(FULL_KW)
    if kind in OCPP:
        return  # it waits for a boot notice on reconnecting; test_ocpp.py covers that once
    bench.start()
    bench.box.attend(bench.now)
    bench.command(0, 5)
    bench.await_power(0)
    assert bench.reading.plugged_in_at == began


@pytest.mark.parametrize("kind", ["ocpp2.1", "mqtt"])
def test_a_discharge_is_metered_and_expires(make_bench, kind):
    bench = make_bench(kind, {"discharge_kw": 6})
    bench.plug_in()
    bench.command(-6, 6)
    bench.await_power(-6)
    bench.skip(5)
    bench.wait(lambda: bench.reading.exported_kwh == pytest.approx(0.5, rel=0.11))
    bench.stop()
    bench.skip(1)
    bench.await_power(FULL_KW)
    assert bench.battery.exported_kwh == pytest.approx(0.6)


@pytest.mark.parametrize("kind", [*OCPP[:2], *ALL[3:-1]])
def test_a_limit_that_is_not_obeyed_is_reported(make_bench, kind):
    bench = make_bench(kind)
    bench.plug_in()
    run = bench.battery.run
    bench.battery.run = lambda now, _: run(now, FULL_KW + now.minute / 100)
    bench.command(0, 60)
    bench.skip(1)
    assert bench.reading.fault is None
    bench.skip(2)
    bench.wait(lambda: "does not obey" in (bench.reading.fault or ""))


@pytest.mark.parametrize("kind", ["ocpp1.6", "mqtt", "shelly", "tasmota", "evcc"])
def test_a_check_says_what_to_mend_for_a_device_that_is_not_there(make_bench, kind):
    bench = make_bench(kind)
    bench.stop()
    bench.box.close()
    [fault] = check_devices(bench.settings, 0.5).values()
    assert any(cure in fault for cure in ("Point it at ws://", "Switch on MQTT", "Check th"))


@pytest.mark.parametrize("kind", ["template", "evcc", "gpio"])
def test_a_check_finds_a_device_and_leaves_it_paused(make_bench, kind):
    bench = make_bench(kind)
    bench.plug_in()
    bench.command(0, 60)
    bench.await_power(0)
    assert check_devices(bench.settings) == {"charger of car": None}
    bench.skip(5)
    assert bench.battery.power_kw == 0
