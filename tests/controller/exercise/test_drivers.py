"""The other kinds of charger, on a real broker or on mock pins."""

import pytest
from gpiozero import Device
from gpiozero.pins.mock import MockFactory

from controller.common.errors import InputError
from tests.controller.devices.hardware import MQTT_BOXES, EvccBox, GpioBox
from tests.controller.exercise.home import FULL_KW, BrokerHome, Home, Vehicle, found

pytestmark = pytest.mark.slow
QUICK = {"min_on_minutes": 0, "min_off_minutes": 0}


class ModalEvcc(EvccBox):
    """It tells its mode, and in `pv` has sun for its least current."""

    @property
    def allowed_kw(self):
        return {"now": 0.69 * self.amps, "pv": 0.69 * self.min_amps, "off": 0}[self.mode]

    @allowed_kw.setter
    def allowed_kw(self, _):
        pass

    def tell(self):
        return super().tell() | {"evcc/loadpoints/1/mode": self.mode}


@pytest.fixture
def make_home(tmp_path, wire_meters, network, mosquitto):
    def make(kind, **charger):
        broker, vehicle = mosquitto.start(), Vehicle(delay=0)
        box = (MQTT_BOXES | {"evcc": ModalEvcc})[kind](vehicle, network, broker)
        tables = {"charger": box.settings | charger, "device_broker": {"url": broker.url}}
        return wire_meters(BrokerHome(tmp_path, box, vehicle, **tables))

    return make


@pytest.mark.parametrize(
    ("kind", "quirks"),
    [("mqtt", {}), ("shelly", {}), ("tasmota", {}), ("template", {"expiry": "warning"})],
)
def test_each_kind_passes_and_is_left_charging(make_home, network, kind, quirks):
    home = make_home(kind, **QUICK, **{"min_kw": 9.66} if kind in ("mqtt", "template") else {})
    result = home.exercise(network=network)
    assert (found(result), result.not_restored) == (quirks, [])
    assert (home.vehicle.true_kw, bool(home.box.timer)) == (pytest.approx(FULL_KW), False)


def test_evcc_keeps_its_own_limits_and_gets_its_mode_back(make_home, network):
    home = make_home("evcc", max_kw=6.9, phases=3)
    home.box.mode, home.box.amps, home.box.min_amps = "pv", 10, 8
    result = home.exercise(network=network)
    assert (found(result), result.not_restored) == ({"expiry": "warning"}, [])
    assert (home.box.mode, home.box.amps, set(home.box.written)) == ("pv", 10, {8, 9, 10})


def test_a_refusal_leaves_evcc_in_its_mode(make_home, network):
    home = make_home("evcc")
    home.box.mode, home.vehicle.plugged_in = "off", False
    with pytest.raises(InputError, match="no car"):
        home.exercise(network=network, wait_seconds=5)
    home.tick(network)
    assert home.box.mode == "off"


def test_a_pin_is_judged_by_the_houses_meter_and_let_go(tmp_path, wire_meters, monkeypatch):
    monkeypatch.setattr(Device, "pin_factory", MockFactory())
    Device.pin_factory.reset()
    vehicle = Vehicle()
    box = GpioBox(vehicle)
    home = wire_meters(Home(tmp_path, box, vehicle, charger=box.settings))
    result = home.exercise()
    assert (found(result), result.not_restored) == ({"expiry": "warning"}, [])
    assert (vehicle.true_kw, result.seconds <= 600) == (FULL_KW, True)
