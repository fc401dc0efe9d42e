"""The checks of a charger, on a wallbox that needs no socket."""

import math
import random
from datetime import timedelta
from itertools import pairwise

import pytest

from controller.common.errors import InputError
from controller.onboarding.exercise.charger.programme import Programme
from tests.controller.exercise.home import AMPS_BOX, FULL_KW, Vehicle, detail, faults, found

RELAY = {"type": "shelly", "topic": "relay"}
JSON_BOX = {"type": "mqtt", "command_topic": "box", "min_kw": 4.14}
NO_MINIMUM = {"min_on_minutes": 0, "min_off_minutes": 0}
FUSE = {"fuse_amps": 25}


def test_a_charger_that_behaves_passes_every_check_and_is_left_as_it_was(make_home):
    home = make_home()
    result = home.exercise()
    names = ["start", "pause", "steps", "power", "phases", "delay", "expiry", "own meter", "meter"]
    assert [check[:2] for check in result.checks] == [(name, "ok") for name in names]
    assert [step.label for step in result.steps] == [f"{amps} A" for amps in range(6, 17)]
    assert all(step.measured_kw == pytest.approx(step.asked_kw, abs=0.05) for step in result.steps)
    assert (result.outcome, result.suggestions, result.not_restored) == ("passed", {}, [])
    assert (home.vehicle.true_kw, home.box.timer) == (FULL_KW, None)
    assert all(0 <= command.power_kw <= FULL_KW for command in home.box.commands)


@pytest.mark.parametrize(("every", "delay"), [(1, 12), (2, 0), (10, 5), (30, 2)])
def test_a_charger_of_32_amps_takes_ten_minutes_at_most(make_home, every, delay):
    home = make_home(Vehicle(supply=(32, 3), delay=delay), 22.08, car={"power_kw": 22.08})
    home.every = every
    result = home.exercise()
    assert (found(result), result.seconds <= 600, len(result.steps) > 2) == ({}, True, True)


def test_with_no_meter_it_says_that_it_takes_the_chargers_word(make_home):
    result = make_home(meter=None).exercise()
    assert (found(result), result.independent) == ({"meter": "warning"}, False)
    assert "takes the device's word" in detail(result, "meter")


@pytest.mark.parametrize("meter", [(), None], ids=["metered", "on its word"])
@pytest.mark.parametrize(
    ("vehicle", "fitting"),
    [
        ({"most_kw": 6.6}, {"power_kw": 6.6, "charger": {"phases": 3}}),
        ({"supply": (13, 3)}, {"power_kw": 9.0}),
    ],
    ids=["slow car", "weak charger"],
)
def test_a_lower_power_is_found_and_its_settings_then_pass(make_home, meter, vehicle, fitting):
    home = make_home(Vehicle(**vehicle), meter=meter)
    result = home.exercise()
    assert faults(result) == ["power"]
    assert result.suggestions == {"cars": [{"name": "car"} | fitting]}
    home.adopt(result)
    assert home.exercise().outcome == "passed"


def test_a_car_that_takes_less_than_the_lowest_step_proves_no_step(make_home):
    home = make_home(Vehicle(most_kw=2.3))
    result = home.exercise()
    assert found(result) == {"power": "fault", "steps": "not judged", "phases": "not judged"}
    assert home.adopt(result).cars[0].power_kw == 2.3


@pytest.mark.parametrize("bent", [0, 5.52], ids=["stops", "stays at 8 A"])
def test_a_least_current_of_8_amps_is_found_and_its_setting_then_passes(make_home, bent):
    home = make_home()
    home.vehicle.bend = lambda kw: bent if 0 < kw < 5.5 else kw
    result = home.exercise()
    assert (found(result)["steps"], "sleep" in found(result)) == ("fault", False)
    assert home.adopt(result).cars[0].least_kw == 5.52
    assert found(home.exercise()) == {}


def test_a_charger_that_is_only_on_or_off_fails_its_steps(make_home):
    home = make_home()
    home.vehicle.bend = lambda kw: kw and FULL_KW
    assert found(home.exercise())["steps"] == "fault"


def test_one_wrong_step_is_named(make_home):
    home = make_home()
    home.vehicle.bend = lambda kw: 6.9 if round(kw / 0.69) == 13 else kw
    result = home.exercise()
    assert found(result) == {"steps": "fault"}
    assert detail(result, "steps").startswith("13 A gave 6.9 kW and not 9.0.")


@pytest.mark.parametrize("bend", [lambda _: FULL_KW, lambda kw: max(kw, 4.14)])
def test_a_charger_that_does_not_pause_fails_and_passes_nothing(make_home, bend):
    home = make_home()
    home.vehicle.bend = bend
    result = home.exercise()
    assert found(result)["pause"] == "fault"
    assert [check.name for check in result.checks if check.verdict == "ok"] == ["meter"]


def test_a_pause_that_leaves_6_amps_does_not_pass_where_only_the_house_is_metered(make_home):
    home = make_home(box={"metered": False})
    home.vehicle.bend = lambda kw: max(kw, 4.14)
    assert found(home.exercise())["pause"] == "not judged"


@pytest.mark.parametrize(("meter", "verdict"), [((), "warning"), (FUSE, "fault")])
def test_a_late_cut_is_a_fault_behind_a_fuse(make_home, meter, verdict):
    result = make_home(Vehicle(delay=35), meter=meter, charger=JSON_BOX).exercise()
    assert (found(result)["delay"], "within 36 s" in detail(result, "delay")) == (verdict, True)


def test_a_slow_ramp_is_not_taken_for_one_phase(make_home):
    home = make_home(Vehicle(ramp_seconds=120))
    home.live(130)
    result = home.exercise()
    assert (found(result), result.not_restored) == ({"delay": "warning"}, [])


def test_a_pause_that_never_expires_fails_and_is_not_left_behind(make_home):
    home = make_home(allowed_kw=0, box={"expires": False})
    result = home.exercise()
    assert (found(result), home.vehicle.true_kw) == ({"expiry": "fault"}, FULL_KW)
    assert result.not_restored == ["The car drew 0.0 kW, and now draws 11.0."]


def test_a_kettle_is_not_taken_for_a_pause_that_expires(make_home):
    box, charger = {"expires": False, "metered": False}, RELAY | NO_MINIMUM
    home = make_home(Vehicle(supply=(10, 1)), 2.3, box, charger=charger, car={"power_kw": 2.3})
    expiries = lambda: (one.until for one in home.box.commands if one.until)  # noqa: E731
    home.house = lambda _: 0.4 + 2.2 * any(until < home.time for until in expiries())
    assert found(home.exercise()) == {"expiry": "not judged"}


@pytest.mark.parametrize(
    "lie",
    [lambda kw: 1.3 * kw, lambda kw: kw / 3, lambda _: 0, lambda _: FULL_KW],
    ids=["too much", "one phase", "nothing", "frozen"],
)
def test_a_charger_that_lies_about_its_power_is_caught(make_home, lie):
    home = make_home()
    home.vehicle.lie = lie
    assert faults(home.exercise()) == ["own meter"]


@pytest.mark.parametrize("miscount", [0, 0.5, 2])
def test_a_charger_that_lies_about_its_energy_is_caught(make_home, miscount):
    home = make_home()
    home.vehicle.miscount, home.every = miscount, 10
    result = home.exercise()
    assert (found(result), "counted" in detail(result, "own meter")) == (
        {"own meter": "fault"},
        True,
    )


def test_a_charger_that_tells_what_it_was_asked_fools_only_its_own_word(make_home):
    for meter, outcome in ((None, "passed"), ((), "failed")):
        home = make_home(meter=meter)
        home.vehicle.bend, home.vehicle.lie = lambda _: FULL_KW, lambda _, h=home: h.box.allowed_kw
        result = home.exercise()
        assert result.outcome == outcome
    assert (found(result)["own meter"], found(result)["pause"]) == ("fault", "not judged")


def test_a_car_at_its_own_limit_passes_nothing_and_is_left_free(make_home):
    home = make_home(Vehicle(own_limit=0.4))
    result = home.exercise()
    assert (result.outcome, home.box.allowed_kw) == ("not proven", FULL_KW)
    assert [check.name for check in result.checks if check.verdict == "ok"] == ["meter"]
    assert "at its own limit" in detail(result, "start")


def test_a_car_that_shows_full_early_is_refused(make_home):
    with pytest.raises(InputError, match="the car is full"):
        make_home(Vehicle(48, shows_full_from=0.95)).exercise()


def test_a_car_in_its_taper_gets_no_lower_setting(make_home):
    result = make_home(Vehicle(soc_kwh=46, taper_from=0.8)).exercise()
    assert (found(result), result.suggestions) == ({"power": "not judged"}, {})


@pytest.mark.parametrize(
    ("change", "why"),
    [
        (lambda home: setattr(home.vehicle, "plugged_in", False), "no car is plugged in"),
        (lambda home: setattr(home.vehicle.car, "soc_kwh", 49.6), "the car is full"),
        (lambda home: setattr(home.box, "is_online", False), "does not answer"),
        (lambda home: setattr(home, "every", 9999), "--no-meter"),
    ],
)
def test_what_is_not_ready_is_refused_with_nothing_switched(make_home, change, why):
    home = make_home()
    change(home)
    with pytest.raises(InputError, match=why):
        home.exercise()
    assert not home.box.commands


def test_with_nothing_to_measure_by_it_is_refused(make_home):
    with pytest.raises(InputError, match="nothing measures"):
        make_home(box={"metered": False}, meter=None).exercise()


def test_a_meter_with_the_wrong_sign_is_named(make_home):
    home = make_home()
    home.sign = -1
    assert "sign" in detail(home.exercise(), "start")


def test_a_battery_that_hides_the_car_from_the_meter_accuses_no_one(make_home):
    home = make_home()
    home.house = lambda _: -home.vehicle.true_kw
    result = home.exercise()
    assert (result.outcome, "battery" in detail(result, "start")) == ("not proven", True)


def busy_house(seed):
    """Noise, a sun that drifts, a kettle at any moment, and a meter of any pace."""
    draw = random.Random(seed)
    boils, lasts, phase = draw.uniform(0, 250), draw.uniform(8, 180), draw.uniform(0, 6)

    def house(second):
        return -2 + math.sin(second / 150 + phase) + 2.07 * (boils < second < boils + lasts)

    return {"house": house, "noise_kw": draw.choice([0.02, 0.1]), "every": draw.choice([1, 2, 10])}


def many(count):
    return [pytest.param(n, marks=[pytest.mark.slow] * (n > 3)) for n in range(count)]


@pytest.mark.parametrize("seed", many(30))
def test_a_busy_house_never_fails_a_good_charger_nor_passes_a_bad_one(make_home, seed):
    good = make_home(box={"metered": seed % 2})
    vars(good).update(busy_house(seed))
    assert good.exercise().outcome != "failed"
    bad = make_home(box={"metered": seed % 2})
    vars(bad).update(busy_house(seed))
    bad.vehicle.bend = lambda kw: 0.69 * 8 if 6 < kw < 10 else kw  # 11 A lacks just a kettle
    assert "steps" in found(bad.exercise())


def test_a_kettle_that_comes_on_with_a_step_is_told_apart(make_home):
    home = make_home()
    home.house = lambda _: 0.4 + 2 * any(one.power_kw == 7.59 for one in home.box.commands)
    result = home.exercise()
    assert (found(result), result.steps[5].measured_kw) == ({}, pytest.approx(7.59, abs=0.05))


@pytest.mark.parametrize(
    "house", [{"noise_kw": 0.6}, {"house": lambda second: 2 * (second % 23 < 9)}], ids="".join
)
def test_what_the_house_drowns_is_not_judged(make_home, house):
    home = make_home()
    vars(home).update(house)
    result = home.exercise()
    assert (result.outcome, found(result)["steps"]) == ("not proven", "not judged")


def test_it_stays_under_the_fuse_with_the_houses_load(make_home):
    home = make_home(allowed_kw=4.14, meter={"fuse_amps": 16}, charger=JSON_BOX)
    home.house = lambda _: 3
    result = home.exercise()
    assert (home.most_amps < 16, result.steps[-1].label) == (True, "11 A")
    assert (found(result)["power"], result.suggestions) == ("not judged", {})


def test_it_stays_under_the_import_limit(make_home):
    home = make_home(allowed_kw=4.14, grid={"import_limit_kw": 8.3})
    home.exercise()
    assert max(command.power_kw for command in home.box.commands) == 7.59


def test_a_load_that_takes_the_fuses_room_pauses_the_car_at_once(make_home):
    home = make_home(allowed_kw=4.14, meter={"fuse_amps": 20}, charger=JSON_BOX)
    over = []

    def house(second):
        load_kw = 0.4 + 5 * any(one.power_kw > 10 for one in home.box.commands)
        over.extend([second] * (load_kw + home.vehicle.true_kw > 20 * 0.69))
        return load_kw

    home.house = house
    result = home.exercise()
    assert (0 < len(over) <= 4, found(result)["power"]) == (True, "not judged")


def test_a_silent_fuse_meter_holds_it_to_the_safe_current(make_home):
    home = make_home(allowed_kw=4.14, meter=FUSE | {"timeout_seconds": 5}, charger=JSON_BOX)
    home.events[25] = lambda: setattr(home, "every", 9999)
    assert (home.exercise().outcome, home.most_amps < 7) == ("not proven", True)


@pytest.mark.parametrize(
    ("allowed_kw", "unproven"), [(FULL_KW, {"start": "warning"}), (0, {"expiry": "not judged"})]
)
def test_a_relay_keeps_its_minimum_times_within_ten_minutes(make_home, allowed_kw, unproven):
    home = make_home(allowed_kw=allowed_kw, charger=RELAY)
    result = home.exercise()
    first, second = home.vehicle.switchings
    assert (found(result), second - first >= 300, result.seconds <= 600) == (unproven, True, True)
    assert home.vehicle.true_kw == allowed_kw


@pytest.mark.parametrize("allowed_kw", [FULL_KW, 0])
def test_a_relay_with_short_minimum_times_passes_every_check(make_home, allowed_kw):
    times = {"min_on_minutes": 1, "min_off_minutes": 0.5}
    home = make_home(allowed_kw=allowed_kw, charger=RELAY | times)
    assert (found(home.exercise()), home.vehicle.true_kw) == ({}, allowed_kw)
    for (time, power_kw), (later, _) in pairwise(home.vehicle.offers[1:]):
        assert later - time >= (60 if power_kw else 30)


@pytest.mark.parametrize("metered", [True, False])
def test_a_relay_whose_timer_fails_is_switched_on_again(make_home, metered):
    home = make_home(charger=RELAY, box={"expires": False, "metered": metered})
    assert (found(home.exercise()), home.vehicle.true_kw) == ({"expiry": "fault"}, FULL_KW)


@pytest.mark.parametrize(
    ("soc_kwh", "bend", "verdict"),
    [(30, None, None), (30, lambda kw: max(kw, 0), "fault"), (10, None, "not judged")],
)
def test_a_discharge_is_tried_only_above_the_floor(make_home, soc_kwh, bend, verdict):
    home = make_home(Vehicle(soc_kwh), car={"discharge_kw": 5, "floor_kwh": 10}, charger=JSON_BOX)
    home.vehicle.bend = bend or home.vehicle.bend
    assert found(home.exercise()).get("discharge") == verdict
    assert min(command.power_kw for command in home.box.commands) == -4.14 * (soc_kwh > 10)


@pytest.mark.parametrize("metered", [True, False])
@pytest.mark.parametrize("allowed_kw", [6.9, FULL_KW])
@pytest.mark.parametrize("second", [14, 50, 75, 9999])
def test_it_is_left_as_it_was_whenever_it_is_stopped(make_home, metered, allowed_kw, second):
    home = make_home(allowed_kw=allowed_kw, box={"metered": metered})
    result = home.exercise(is_cancelled=lambda: home.seconds >= second)
    assert (result.stopped is not None) == (second < 9999)
    if metered or second > 20:
        assert home.vehicle.true_kw == pytest.approx(allowed_kw, abs=0.1)
    else:
        assert (home.box.allowed_kw, "verified" in result.not_restored[0]) == (FULL_KW, True)


def test_a_pause_that_was_found_is_left_to_expire(make_home):
    home = make_home(allowed_kw=0)
    result = home.exercise()
    assert result.not_restored == ["It is paused as it was, but for an hour at most."]
    assert home.vehicle.true_kw == 0
    assert home.box.timer[0] - home.time <= timedelta(hours=1)


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_does_not_leave_the_car_paused(make_home, monkeypatch, error):
    def fail(*_):
        raise error

    monkeypatch.setattr(Programme, "_try_start", fail)
    home = make_home()
    result = home.exercise()
    assert (result.outcome, result.not_restored) == ("not proven", [])
    assert (home.box.commands[0].power_kw, home.vehicle.true_kw) == (0, FULL_KW)


def test_a_charger_that_is_lost_for_good_is_said_to_be_and_frees_itself(make_home):
    home = make_home()
    home.events[14] = lambda: setattr(home.box, "is_online", False)
    result = home.exercise()
    assert ("not answer" in result.stopped, "reached" in result.not_restored[0]) == (True, True)
    assert home.vehicle.true_kw == FULL_KW


def test_a_car_that_is_unplugged_ends_it(make_home):
    home = make_home(charger=AMPS_BOX)
    home.events[100] = lambda: setattr(home.vehicle, "plugged_in", False)
    result = home.exercise()
    assert (result.stopped, result.outcome) == ("The car was unplugged.", "not proven")
    assert (home.box.allowed_kw, home.box.timer) == (FULL_KW, None)
