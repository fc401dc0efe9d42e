"""Settings for devices, and what is made of the values that they publish."""

import pytest

from controller.common.errors import InputError
from controller.common.files.toml import validate
from controller.devices.subscriber import read_value
from controller.settings import Settings
from controller.settings.topics import ValueSettings
from tests.controller.devices.hardware import FULL_KW
from tests.controller.devices.wallbox import METER
from tests.support import at


@pytest.mark.parametrize(
    ("payload", "options", "value"),
    [
        (b" 1500\n", {"scale": 0.001}, 1.5),
        (b"ON", {}, 1),
        (b'{"a": [{"b": false}]}', {"field": "a.0.b"}, 0),
        (b'{"a": "7"}', {"field": "a"}, 7),
        (b'{"a": null}', {"field": "a"}, None),
        (b"unavailable", {"true_for": ["B"]}, None),
        (b'"C"', {"true_for": ["B", "C"]}, 1),
        (b"A", {"true_for": ["B", "C"]}, 0),
    ],
)
def test_values(payload, options, value):
    assert read_value(payload, ValueSettings(topic="t", **options)) == value


@pytest.mark.parametrize("payload", [b"nan", b"1e999", b"1,5", b"\xff", b"{}", b"1" * 20_000])
def test_what_is_no_number_is_not_taken_for_one(payload):
    with pytest.raises(ValueError):
        read_value(payload, ValueSettings(topic="t"))


def test_a_counter_that_is_reset_or_leaps_adds_no_false_energy(make_home):
    estimator = make_home().car.charger.estimator
    for minute, counter_kwh in enumerate([500, 500.1, 0, 500.2, 500.3, 0.1, 0.2]):
        estimator.count(at(18, minute), counter_kwh, exported=False)
    assert estimator.totals_kwh == (pytest.approx(0.3), 0)


def test_a_stuck_reading_of_power_does_not_fill_the_car_on_paper(make_home):
    estimator = make_home(battery_kwh=60).car.charger.estimator
    estimator.plug(at(18), True)
    estimator.hear_soc(at(18), 50, retained=False)
    for minute in range(120):
        estimator.flow(at(18, minute), 11, 11)
        estimator.count(at(18, minute), 500, exported=False)
    assert estimator.soc_kwh == pytest.approx(30, abs=1.01)


def test_after_a_long_silence_the_car_may_have_been_driven(make_home, tmp_path):
    home = make_home(path=tmp_path / "db", battery_kwh=None, target_kwh=None, energy_kwh=5)
    home.run(at(19))
    home.now = at(42)
    home.start()
    home.run(at(43))
    assert home.battery.imported_kwh == pytest.approx(10)


def test_with_nothing_to_sense_the_plug_a_visit_begins_at_a_set_time(make_bench):
    bench = make_bench("gpio")
    bench.stop()
    car = {"energy_kwh": 5, "power_kw": 11, "departure": "07:00"}
    car["charger"] = {"type": "gpio", "pin": 17, "arrives": "18:30"}
    bench.settings = Settings(household="a", timezone="UTC", cars=[car])
    bench.start()
    assert [bench.charger.read(at(18, m)).plugged_in_at for m in (0, 29, 30, 40)] == [
        *[at(18)] * 2,
        *[at(18, 30)] * 2,
    ]


def test_a_car_is_not_held_back_while_its_plug_is_not_heard_of(make_bench):
    bench = make_bench("mqtt")
    bench.box.tell, bench.battery.plugged_in = dict, True
    bench.command(0, 60)
    bench.await_power(0)
    bench.skip(2)
    bench.await_power(FULL_KW)


OCPP = {"type": "ocpp", "id": "a", "password_env": "A"}


@pytest.mark.parametrize(
    ("charger", "car", "house", "message"),
    [
        (OCPP, {}, {"clock": "simulator"}, "drives real power"),
        ({"type": "ocpp", "id": "a"}, {}, {}, "password_file or password_env"),
        (OCPP | {"phases": 3}, {"power_kw": 3.7}, {}, "Check charger.phases"),
        (OCPP | {"prot": 1}, {}, {}, "charger.prot: unknown setting. Did you mean port"),
        ({"type": "shely"}, {}, {}, "Did you mean shelly"),
        ({"type": "evcc"}, {"discharge_kw": 5}, {}, "cannot discharge"),
        ({"type": "gpio", "pin": 4, "min_kw": 2}, {}, {}, "on or off"),
        ({"type": "tasmota", "topic": "a/#"}, {}, {}, "topic: give one topic"),
        ({"type": "mqtt", "command_topic": "a", "payload": "$amp"}, {}, {}, "may hold"),
        ({"type": "mqtt", "command_topic": "a", "payload": "on"}, {}, {}, "pause_payload"),
        (OCPP, {}, {"meters": [METER | {"safe_amps": 30}]}, "must not exceed"),
    ],
)
def test_settings_that_cannot_work_are_refused(charger, car, house, message):
    car = {"battery_kwh": 50, "power_kw": 11, "departure": "07:00", "charger": charger} | car
    with pytest.raises(InputError, match=message):
        validate(Settings, {"household": "a", "cars": [car]} | house, "emc.toml")
