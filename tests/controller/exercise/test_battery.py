"""The checks of a battery, on the emulated inverters and their own meters."""

from datetime import timedelta

import pytest

from controller.common.errors import InputError
from controller.devices.channels.polled import PolledChannel
from controller.devices.simulated.physics import Cells, Roof, SimulatedHome
from controller.onboarding.exercise.charger import session
from controller.onboarding.exercise.run import exercise
from controller.settings import read_settings
from gridsim.hil.home import sunspec
from gridsim.hil.home.hybrid import ModeInverter, MqttInverter
from gridsim.hil.home.victron import VictronGx
from gridsim.hil.home.world import World
from tests.controller.exercise.home import BrokerHome, Home, Vehicle, Wallbox, detail, faults, found
from tests.support import at

pytestmark = pytest.mark.slow


class BatteryHome(BrokerHome):
    """A house that draws 1 kW at night, with a battery of 10 kWh that is half full."""

    def __init__(self):
        self.cells, self.roof = Cells(), Roof(sun_kw=0)
        self.house = SimulatedHome(steady_house_kw=1, batteries=[self.cells], roofs=[self.roof])
        self.world, self.time, self.seconds = World(self.house, at(1)), at(1), 0
        self.events, self.shown, self.powers_kw = {}, [], []

    def describe(self, folder, device, meter, battery=(), **tables):
        self.path = folder / "emc.toml"
        battery = {"capacity_kwh": 10, "power_kw": 5, "device": device} | dict(battery)
        self.write({"batteries": [battery], "meters": meter and [meter]} | tables)

    def tick(self, network=None):
        self.time += timedelta(seconds=1)
        self.seconds += 1
        self.events.pop(self.seconds, lambda: None)()
        for member in network._members if network else ():
            if isinstance(member, PolledChannel):
                member.flush()
        self.world.advance(self.time)
        self.powers_kw.append(self.cells.power_kw)
        if network:
            self.exchange(network)


@pytest.fixture
def home():
    home = BatteryHome()
    with home.world:
        yield home


@pytest.fixture
def with_sunspec(home, tmp_path):
    def add(models=sunspec.HYBRID, battery=(), tables=(), **quirks):
        roof = None if models == sunspec.BATTERY_ONLY else home.roof
        quirks = sunspec.Quirks(**quirks)
        inverter = sunspec.SunSpecInverter(home.world, home.cells, roof, models, quirks)
        meter = inverter.meter_settings | {"sign": "reversed" if quirks.reverses_signs else "usual"}
        home.describe(tmp_path, inverter.settings, meter, battery, **dict(tables))
        return inverter

    return add


@pytest.fixture
def with_mqtt(home, tmp_path, network, mosquitto):
    def add(timed=True, **changes):
        broker = mosquitto.start()
        box = MqttInverter(ModeInverter(home.world, home.cells, home.roof), network, broker)
        device = box.battery_settings(timed=timed) | changes
        home.describe(tmp_path, device, box.meter_settings, device_broker={"url": broker.url})
        return box

    return add


def test_an_inverter_that_behaves_passes_and_gets_the_owners_registers_back(home, with_sunspec):
    inverter = with_sunspec()
    inverter.controls |= {"StorCtl_Mod": 1, "InWRte": 80}
    before = dict(inverter.controls)
    result = home.exercise()
    names = ["hold", "charge", "discharge", "sign and scale", "delay", "expiry", "meter"]
    assert [check[:2] for check in result.checks] == [(name, "ok") for name in names]
    assert (inverter.controls, result.not_restored, result.seconds < 600) == (before, [], True)
    assert (min(home.powers_kw), max(home.powers_kw)) == (-2.5, 2.5)


def test_one_that_only_acknowledges_fails_every_command(home, with_sunspec):
    with_sunspec(ignores_commands=True)
    result = home.exercise()
    assert faults(result) == ["hold", "charge", "discharge"]
    assert [check.name for check in result.checks if check.verdict == "ok"] == ["meter"]


def test_a_timer_that_does_nothing_fails_the_expiry(home, with_sunspec, monkeypatch):
    inverter = with_sunspec()
    monkeypatch.setattr(inverter, "_revert", lambda _: None)
    before = dict(inverter.controls)
    assert (found(home.exercise()), inverter.controls) == ({"expiry": "fault"}, before)


@pytest.mark.parametrize("models", [sunspec.HYBRID, sunspec.BATTERY_ONLY], ids=["124", "704"])
def test_a_reversed_sign_is_found_and_its_setting_then_passes(home, with_sunspec, models):
    with_sunspec(models, reverses_signs=True)
    result = home.exercise()
    assert result.outcome == "failed"
    assert home.adopt(result).batteries[0].device.sign == "reversed"
    assert found(home.exercise()) == {}


def test_it_keeps_to_the_limits_of_charge_and_of_the_grid(home, with_sunspec):
    with_sunspec(battery={"max_kwh": 5.1}, tables={"grid": {"export_limit_kw": 0.5}})
    result = home.exercise()
    assert (found(result), detail(result, "charge")) == (
        {"charge": "not judged"},
        "The battery is too full.",
    )
    assert (max(home.powers_kw), min(home.powers_kw) >= -1.5) == (0, True)


def test_it_neither_buys_nor_sells_where_that_is_not_allowed(home, with_sunspec):
    with_sunspec(battery={"charges_from_grid": False, "exports": False})
    assert (found(home.exercise()), min(home.powers_kw), max(home.powers_kw)) == ({}, -1, 0)


def test_a_hold_is_not_judged_while_the_sun_carries_the_house(home, with_sunspec):
    with_sunspec()
    home.roof.sun_kw = 2
    assert found(home.exercise()) == {"hold": "not judged"}


def test_an_interruption_gives_the_registers_back(home, with_sunspec):
    inverter = with_sunspec()
    before = dict(inverter.controls)
    result = home.exercise(is_cancelled=lambda: home.cells.power_kw > 2)
    assert (result.outcome, result.not_restored, inverter.controls) == ("not proven", [], before)


def test_what_a_lost_inverter_kept_is_said_and_put_right_the_next_time(home, with_sunspec):
    inverter = with_sunspec()
    before = dict(inverter.controls)
    home.events[40] = lambda: setattr(inverter, "is_online", False)
    assert "may not be back" in home.exercise().not_restored[0]
    assert (inverter.controls != before, home.cells.power_kw) == (True, -1)
    inverter.is_online, began = True, home.seconds
    home.exercise(is_cancelled=lambda: home.seconds > began + 20)
    assert inverter.controls == before


def test_a_power_in_the_wrong_unit_is_found_and_its_scale_then_passes(home, with_mqtt, network):
    with_mqtt(power_kw={"topic": "inverter/state", "field": "battery_power", "scale": 0.01})
    result = home.exercise(network=network)
    assert faults(result) == ["sign and scale"]
    assert home.adopt(result).batteries[0].device.power_kw.scale == -0.001
    assert found(home.exercise(network=network)) == {}


def test_a_command_in_the_wrong_unit_fails(home, with_mqtt, network):
    box = with_mqtt(charge={"inverter/set/watts": "$percent", "inverter/set/mode": "Charge"})
    assert (faults(home.exercise(network=network)), box.inverter.mode) == (["charge"], "Auto")


def test_a_slow_inverter_is_said_to_be(home, with_mqtt, network):
    box = with_mqtt(timed=False)
    apply = box.inverter.apply
    box.inverter.apply = lambda: home.events.update({home.seconds + 25: apply})
    assert found(home.exercise(network=network)) == {"delay": "warning", "expiry": "warning"}


def test_a_victron_passes_but_has_no_timer(home, tmp_path, network, mosquitto):
    gx = VictronGx(home.world, network, broker := mosquitto.start(), home.cells, home.roof)
    home.describe(tmp_path, gx.settings, gx.meter_settings, device_broker={"url": broker.url})
    result = home.exercise(network=network)
    assert (found(result), result.not_restored) == ({"expiry": "warning"}, [])


def test_one_that_is_only_observed_is_refused(home, with_mqtt):
    with_mqtt(observe_only=True)
    with pytest.raises(InputError, match="observe_only"):
        home.exercise()


def test_a_charger_is_judged_through_a_battery_that_follows_the_house(
    home, with_sunspec, monkeypatch
):
    vehicle = Vehicle()
    home.box, home.house.other_kw = Wallbox(vehicle), lambda: vehicle.true_kw
    charger = {"type": "mqtt", "command_topic": "box", "min_kw": 4.14, "phases": 3}
    with_sunspec(
        tables={
            "cars": [{"energy_kwh": 9, "power_kw": 5.52, "departure": "07:00", "charger": charger}]
        }
    )
    home.box.allowed_kw, tick = 5.52, home.tick
    home.tick = lambda network: (home.box.attend(home.time), tick(network))
    monkeypatch.setattr(session, "build_charger", lambda *given: Home.build_charger(home, *given))
    settings = read_settings(home.path)
    assert found(exercise(settings, "car", settings.meters[0], clock=home)) == {}
    assert min(home.powers_kw) == -5
