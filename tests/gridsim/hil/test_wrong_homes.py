"""Cars and chargers that misbehave, a fuse, a limit, the sun and a battery, each with a sound
controller and a wrong one."""

import json
import math
import socket
from contextlib import closing

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from controller.common.errors import InputError
from examples.controller import Controller
from gridsim.hil.recording import read_recording
from gridsim.hil.verdict import judge
from gridsim.report.hil import hil_page
from gridsim.support.local_brokers import LOOPBACK, free_port
from tests.gridsim.hil.controllers import failed, verdict_on

pytestmark = pytest.mark.slow

CAR = '[car]\narrives = "00:00"\ndeparture = "03:00"\nbattery_kwh = 20\nfloor_kwh = 0\n'


def event(kind, start, end, more=""):
    return f'[[events]]\ntype = "{kind}"\nstart = "{start}"\nend = "{end}"\n{more}\n'


def passed(verdict, kind):
    return {one.name for one in verdict.checks if one.passed and one.device == kind.__name__}


class Plain(Controller):
    pass


class Waking(Controller):
    """It interrupts an offer that the car does not take."""

    def decide(self):
        is_ignored = self.power_kw and not self.car["power_kw"] and self.now.minute % 5 == 0
        return 0 if is_ignored else super().decide()


class Forgetful(Waking):
    """It does not notice that the charger has lost its pause."""

    def on_state(self, state, _payload):
        self.car = state


def test_a_sleeping_car_must_be_woken_and_a_rebooted_charger_told_again(rig, scenario_file):
    text = 'checks = ["full", "cost", "exposure"]\nlimits.extra_cost = 0.2\n' + CAR
    text += "target_kwh = 16\nbehaviour.sleeps_after_minutes = 20\n"
    text += event("price", "00:00", "01:00", "add_per_mwh = 20")
    text += event("charger-down", "00:10", "00:12", 'finds = "waiting"')
    verdict = verdict_on(rig, scenario_file(text), [Waking, Plain, Forgetful])
    assert failed(verdict, Waking) == set()
    assert "full" in failed(verdict, Plain)
    assert "cost" in failed(verdict, Forgetful)


class Prompt(Controller):
    def decide(self):
        return self.car["charge_kw"]


def test_a_slow_car_is_not_filled_by_its_settings(rig, scenario_file):
    text = CAR + "arrival_kwh = 8\nbehaviour.takes_kw = 5\n"
    text += event("price", "01:00", "03:00", "add_per_mwh = -1")
    verdict = verdict_on(rig, scenario_file(text), [Prompt, Plain])
    assert "full" in passed(verdict, Prompt) & failed(verdict, Plain)


class Trusting(Prompt):
    """It turns the power up until the charger's meter shows all that is allowed."""

    offered_kw = 11

    def decide(self):
        if self.power_kw == self.offered_kw and 0 < self.car["power_kw"] < 10.9:
            self.offered_kw += 0.25
        return self.offered_kw


def test_a_charger_that_lies_in_its_meter_values_is_found_out(rig, scenario_file):
    text = CAR.replace("03:00", "01:00") + "arrival_kwh = 2\ncharger.meter_gain = 0.8\n"
    verdict = verdict_on(rig, scenario_file(text), [Prompt, Trusting])
    assert failed(verdict, Prompt) == {"reports"}
    assert failed(verdict, Trusting) >= {"reports", "power"}
    trace = verdict.recording.devices["Prompt"]
    assert trace.reports[0].report.imported_kwh == pytest.approx(0.8 * 11)
    assert trace.readings[-1].imported_kwh == pytest.approx(11)


class Sharing(Controller):
    """It halves the fuse and the limit between two cars."""

    most_kw = 16

    def command(self, _power_kw):
        each_kw = min(self.most_kw, self.limit_kw(), 22) / 2
        if each_kw != self.power_kw:
            self.send(f"charger/{self.name}.2/set", {"power_kw": each_kw})
        super().command(each_kw)


class Hogging(Sharing):
    most_kw = 22


class Deaf(Sharing):
    def limit_kw(self):
        return math.inf


class Absent(Sharing):
    most_kw = 0


def test_two_cars_are_held_to_the_fuse_and_the_operators_limit(rig, scenario_file, tmp_path):
    car = CAR.replace("03:00", "02:00") + "arrival_kwh = 2\ntarget_kwh = 12\n"
    text = "home.fuse_amps = 25\n" + car + car.replace("[car]", "[second_car]")
    text += event("limit", "01:00", "02:00", "power_kw = 9")
    verdict = verdict_on(rig, scenario_file(text), [Sharing, Hogging, Deaf, Absent])
    names = {"fuse", "limit", "full"}
    assert names <= passed(verdict, Sharing)
    assert failed(verdict, Hogging) & names == {"fuse"}
    assert failed(verdict, Deaf) & names == {"limit"}
    assert not names & passed(verdict, Absent)
    assert "full" in failed(verdict, Absent)

    path = tmp_path / "night.json"
    path.write_text(verdict.recording.model_dump_json())
    assert judge(read_recording(path)).checks == verdict.checks
    assert "data:image/svg" in hil_page([verdict], {})
    fields = json.loads(path.read_text())
    del fields["devices"]["Deaf"]["other_readings"]["grid"]
    path.write_text(json.dumps(fields))
    with pytest.raises(InputError, match="Deaf has no readings of its grid"):
        read_recording(path)


class Sunny(Controller):
    """It gives the car what the house's meter shows to be left over."""

    def __init__(self, name):
        super().__init__(name)
        self.spare_kw = 0
        self.handlers[f"hil/house/{name}/meter"] = self.on_meter

    def on_meter(self, meter, _payload):
        self.spare_kw = round((self.car["power_kw"] if self.car else 0) - meter["power_kw"], 1)

    def decide(self):
        return min(max(self.spare_kw, 0), 11)


SUNNY = CAR.replace("00:00", "12:00").replace("03:00", "14:00") + "arrival_kwh = 8\n"


@pytest.mark.parametrize(
    ("kind", "solar_kw", "expected"), [(Sunny, 8, True), (Prompt, 8, False), (Prompt, 2, None)]
)
def test_the_car_must_take_the_suns_surplus(rig, scenario_file, kind, solar_kw, expected):
    path = scenario_file(f"home.solar_kw = {solar_kw}\n{SUNNY}")
    verdict = verdict_on(rig, path, [kind], inverter_port=free_port())
    assert {check.name: check.passed for check in verdict.checks}.get("surplus") is expected


def holding(port, timer_seconds, mode):
    class Holding(Prompt):
        """It forbids the battery to discharge, through an independent SunSpec client."""

        has_written = False

        def decide(self):
            if self.now.minute == 9 and not self.has_written:
                self.has_written = True
                with closing(SunSpecModbusClientDeviceTCP(1, LOOPBACK, port, 60)) as inverter:
                    inverter.scan()
                    storage = inverter.models[124][0]
                    points = {"InOutWRte_RvrtTms": timer_seconds, "OutWRte": 0, "StorCtl_Mod": mode}
                    for name, value in points.items():
                        storage.points[name].value = value
                        storage.points[name].write()
            return super().decide()

    return Holding


@pytest.mark.parametrize(
    ("timer_seconds", "mode", "has_timer", "expected", "detail"),
    [
        (300, 2, "true", True, "back to normal 240 s after 00:10"),
        (0, 2, "true", False, "with no timer"),
        (300, 2, "false", False, "still under a command 1200 s after 00:10"),
        (3000, 2, "true", False, "exists for this check, but still under a command"),
        (300, 0, "true", False, "exists for this check, but the battery was under no command"),
    ],
)
def test_a_battery_must_outlive_its_controller(
    rig, scenario_file, timer_seconds, mode, has_timer, expected, detail
):
    text = f'checks = ["failsafe"]\nhome.battery.has_timer = {has_timer}\n'
    text += CAR.replace("03:00", "01:00") + event("controller-down", "00:10", "00:30")
    port = free_port()
    kinds = [holding(port, timer_seconds, mode)]
    verdict = verdict_on(rig, scenario_file(text), kinds, inverter_port=port)
    [check] = (check for check in verdict.checks if check.name == "failsafe")
    assert (check.passed, detail in check.detail) == (expected, True), check


def test_an_inverter_port_that_is_taken_is_bad_input(rig):
    with socket.create_server((LOOPBACK, 0)) as taken, pytest.raises(InputError, match="listen on"):
        verdict_on(rig, "sunny-day", [Plain], inverter_port=taken.getsockname()[1])
