"""The quick part of the campaign, and proof that each of its checks can fail."""

import math
import subprocess
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from benchmarks.campaign import HOUR, MINUTE, caution, processes, service
from benchmarks.campaign.data import Series
from benchmarks.campaign.homes import Bay, Fuse, Home, OwnCar, draw_home
from benchmarks.campaign.judge import CHECKS
from benchmarks.campaign.nights import KINDS, Fault, Night, Stay, draw_night
from benchmarks.campaign.prices import made_up_prices
from benchmarks.campaign.reference import final_kwh
from benchmarks.campaign.release import run_released
from benchmarks.campaign.run import live
from controller.devices.chargers.free_topics import FreeTopics
from controller.devices.meters.mqtt import MqttMeter
from controller.runtime.clock import ClockMonitor
from controller.runtime.control import ControlApi
from controller.runtime.outbox import Outbox
from controller.site.cars.learner import Learner
from controller.storage.store import Store
from gridsim.hil.behaviours import Car, CarModel, Charger, ChargerModel

AFTERNOON = datetime(2026, 3, 2, 15, tzinfo=UTC).timestamp()
PLUG_IN, DEPARTURE = AFTERNOON + 6 * HOUR, AFTERNOON + 16 * HOUR
_, FALLING = made_up_prices()
BUSY_HOUSE = Fuse(25, 3, Series("steady", HOUR, [6.0] * 24))


def plain_night(*faults, fuse=None, settings=(), protocol="mqtt", **oddities):
    """22 kWh are needed from 21:00 to 07:00, on an 11 kW charger, as prices fall."""
    model = CarModel(battery_kwh=60, **oddities)
    table = {"name": "ada", "battery_kwh": 60, "target_kwh": 48, "energy_kwh": 22}
    car = OwnCar(model, table | {"power_kw": 11.04, "departure": "07:00"} | dict(settings), "live")
    bay = Bay("charger1", ChargerModel(), (car,), protocol)
    stay = Stay(bay.name, car, model, PLUG_IN, DEPARTURE, 26)
    return Home(0, AFTERNOON, "UTC", (bay,), fuse, FALLING), Night(0, AFTERNOON, (stay,), faults)


def verdict_on(home, night):
    [verdict] = live(home, [night])
    return verdict


def test_the_draws_cover_every_fault_and_protocol():
    homes = [draw_home(number) for number in range(100)]
    nights = [draw_night(home, number) for home in homes for number in range(2)]
    assert {fault.kind for night in nights for fault in night.faults} == set(KINDS)
    assert {bay.protocol for home in homes for bay in home.bays} == {"mqtt", "1.6", "2.0.1"}
    assert any(not night.faults for night in nights)


@pytest.mark.parametrize("protocol", ["mqtt", "1.6", "2.0.1"])
def test_a_plain_night_is_charged_late_and_passes(protocol):
    verdict = verdict_on(*plain_night(protocol=protocol))
    assert (verdict.failed, verdict.shortfalls) == ([], [])
    assert verdict.imported_kwh == pytest.approx(22, abs=1)
    assert 1000 * verdict.cost / verdict.imported_kwh < 90  # at once it would be over 110


# Flaws, each a list of arguments for `monkeypatch.setattr`.


def commands(change):
    def packets(self, now, command, real=FreeTopics.packets):
        return real(self, now, change(command))

    return [(FreeTopics, "packets", packets)]


def stops_while_its_clock_is_wrong():
    clock = SimpleNamespace(fault=None)

    def read(self, real=ClockMonitor.read):
        now, clock.fault = real(self), self.fault
        return now

    stops = commands(lambda one: one._replace(power_kw=0, until=None) if clock.fault else one)
    return [(ClockMonitor, "read", read), *stops]


def shows(change):
    def status(self, real=ControlApi.status):
        return SimpleNamespace(**dict(shown := real(self)) | change(shown))

    return [(ControlApi, "status", status)]


def always_charging(status):
    return {"cars": [car.model_copy(update={"activity": "charging"}) for car in status.cars]}


def cries_wolf(_):
    return {"alerts": [SimpleNamespace(kind="wolf", car=None, text="A wolf.")]}


def ignores_the_floor(table, real=service._known):
    return real(table | {"floor_kwh": 0})


def sees_no_load(self, name, value, retained, real=MqttMeter._hear):
    real(self, name, 0, retained)


def stores_twice(self, key, session, real=Store.add_session):
    real(self, key, session)
    real(self, f"{key} again", session)


BACK = AFTERNOON + 10 * HOUR
POWER_CUT = (
    Fault("power cut", BACK - 7 * HOUR / 2, BACK),
    Fault("clock behind", BACK, DEPARTURE + HOUR, -7 * HOUR / 2),
    Fault("broker outage", BACK, DEPARTURE + HOUR),
)
OUTAGE = Fault("operator outage", PLUG_IN, PLUG_IN + 3 * HOUR)
TWO_WAY = {"discharge_kw": 11.04, "floor_kwh": 20}
FLAWS = [
    ("missed", plain_night(*POWER_CUT), stops_while_its_clock_is_wrong()),
    ("below floor", plain_night(settings=TWO_WAY), [(service, "_known", ignores_the_floor)]),
    ("above ceiling", plain_night(), commands(lambda one: one._replace(power_kw=2 * one.power_kw))),
    ("overload", plain_night(fuse=BUSY_HOUSE), [(MqttMeter, "_hear", sees_no_load)]),
    ("says charging", plain_night(), shows(always_charging)),
    ("false alert", plain_night(), shows(cries_wolf)),
    ("record lost", plain_night(), [(Store, "add_session", lambda *_: None)]),
    ("record doubled", plain_night(), [(Store, "add_session", stores_twice)]),
    ("report lost", plain_night(OUTAGE), [(Outbox, "on_presence", lambda *_: None)]),
    ("exception", plain_night(), [(Store, "add_session", lambda *_: 1 / 0)]),
]


def test_every_check_has_a_flaw():
    assert {check for check, _, _ in FLAWS} == set(CHECKS)


@pytest.mark.parametrize(("check", "night", "flaw"), FLAWS, ids=[check for check, _, _ in FLAWS])
def test_a_flaw_fails_a_check_that_passes_without_it(check, night, flaw, monkeypatch):
    assert check not in verdict_on(*night).failed
    for patch in flaw:
        monkeypatch.setattr(*patch)
    assert check in verdict_on(*night).failed


def test_a_controller_that_trusts_its_settings_misses(monkeypatch):
    night = plain_night(most_kw=3.7)
    assert verdict_on(*night).failed == []

    def believes_the_settings(self, *_):
        self.findings.power_kw = 11.04

    monkeypatch.setattr(Learner, "watch_power", believes_the_settings)
    assert "missed" in verdict_on(*night).failed


@pytest.mark.parametrize("number", [0, 1, 9, 11, 14])
def test_drawn_nights_pass(number):
    home = draw_home(number)
    verdicts = live(home, [draw_night(home, night) for night in range(2)])
    assert [verdict.failed for verdict in verdicts] == [[], []]


def test_a_departure_that_nobody_could_meet_is_short_but_not_missed():
    verdict = verdict_on(*plain_night(Fault("power cut", PLUG_IN, DEPARTURE - HOUR)))
    [shortfall] = verdict.shortfalls
    assert shortfall.kwh == pytest.approx(11, abs=1)
    assert (shortfall.cause, shortfall.missed) == ("during power cut", False)


def test_the_reference_sees_no_future():
    night = plain_night(Fault("power cut", DEPARTURE - 4 * HOUR, DEPARTURE))
    assert final_kwh(*night, {"charger1": 48}, "by price") == {"charger1": 26}
    assert final_kwh(*night, {"charger1": 48}, "at once")["charger1"] >= 48


@pytest.mark.parametrize(
    "oddities",
    [{"most_kw": 3.7}, {"phases": 1}, {"taper_from": 0.5}, {"sleeps_after_seconds": 30 * MINUTE}],
    ids=str,
)
def test_the_reference_fills_an_odd_car(oddities):
    night = plain_night(efficiency=0.88, **oddities)
    assert final_kwh(*night, {"charger1": 48}, "by price")["charger1"] >= 48


@pytest.mark.parametrize(
    ("oddities", "metered_kwh", "soc_kwh"),
    [
        ({"most_kw": 3.7, "efficiency": 0.9}, 3.7, 33.33),
        ({"phases": 1}, 3.68, 33.68),
        ({"own_limit": 0.6}, 6, 36),
        ({"ramp_seconds": 360}, 10.2672, 40.2672),
        ({"preheat_kw": 4}, 11.04, 37.04),
    ],
)
def test_an_hour_on_an_11_kw_charger(oddities, metered_kwh, soc_kwh):
    charger, car = Charger(ChargerModel(), 0), Car(CarModel(battery_kwh=60, **oddities), 30, 0)
    charger.plug(car)
    charger.run_to(HOUR)
    assert (charger.imported_kwh, car.soc_kwh) == pytest.approx((metered_kwh, soc_kwh))


@pytest.mark.parametrize(("woken_by", "cures"), [("pause", 1), ("charger", 2), ("owner", math.inf)])
def test_a_sleeping_car_needs_its_own_cure(woken_by, cures):
    charger = Charger(ChargerModel(), 0)
    charger.allow([(0, 0), (HOUR, 11), (HOUR + 60, 0), (HOUR + 90, 11)])
    charger.plug(Car(CarModel(battery_kwh=60, sleeps_after_seconds=600, woken_by=woken_by), 30))
    charger.run_to(HOUR + 30)
    assert not charger.power_kw
    charger.run_to(HOUR + 120)
    assert bool(charger.power_kw) == (cures <= 1)
    charger.wake_car()
    assert bool(charger.power_kw) == (cures <= 2)


@pytest.mark.slow
def test_the_release_fails_the_campaign():
    result = run_released(["run", "25", "--jobs", "1"], stdout=subprocess.PIPE, text=True)
    assert result.returncode == 1
    assert "MISSED" in result.stdout


@pytest.mark.slow
def test_a_controller_that_charges_at_once_is_too_dear(monkeypatch):
    for patch in commands(lambda one: one._replace(power_kw=3.7, until=None)):
        monkeypatch.setattr(*patch)
    assert caution.compare(4)


@pytest.mark.slow
@pytest.mark.usefixtures("mosquitto")
def test_a_night_of_killed_processes():
    [counts] = processes.live(nights=1, seed=0)
    assert [check for check in CHECKS if counts[check]] == []
    assert counts["records"]
    assert counts["reports"] >= 6
