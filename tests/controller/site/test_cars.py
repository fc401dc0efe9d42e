"""The car is ready, though it is not as its settings say."""

from datetime import timedelta

import pytest

from benchmarks.campaign import MINUTE
from benchmarks.campaign.nights import Fault
from controller.devices.chargers.counter_rate import CounterRate
from gridsim.hil.behaviours import CarModel
from tests.controller.site.nights import bay, fuse, hour
from tests.support import at

SLEEPY = {"sleeps_after_seconds": 30 * MINUTE}


def asks(**fields):
    return lambda control: control.override(None, fields)


@pytest.mark.parametrize("level", ["live", "never"])
@pytest.mark.parametrize("slowness", [{"most_kw": 3.7}, {"phases": 1}], ids=str)
def test_a_slow_car_is_full_on_the_first_night_and_the_owner_is_told(home, level, slowness):
    night = home(bay(level=level, **slowness)).live().assert_ready()
    assert night.car(22).real_power_kw == pytest.approx(3.7, abs=0.05)
    assert "takes 3.7 kW, not the 11.04 kW" in night.car(22).notices[0]


def test_a_slow_guest_is_found_out_and_costs_the_next_night_nothing(home):
    nights = home(bay(level="never"))
    nights.live().live().live(guest=CarModel(battery_kwh=60, most_kw=3.7)).assert_ready()
    nights.live().assert_ready()
    assert nights.drawn_kwh(21, 27) < 0.5


def test_a_slow_ramp_is_not_taken_for_a_slow_car(home):
    night = home(bay(variable=False, ramp_seconds=120), fuse=fuse()).live().assert_ready()
    assert night.car(22).real_power_kw == pytest.approx(11.04)


@pytest.mark.parametrize("level", ["live", "late", "at plug-in"])
def test_losses_that_the_settings_omit(home, level):
    home(bay(level=level, efficiency=0.88)).live().assert_ready()


def test_the_reserve_shrinks_as_the_car_becomes_known(home):
    nights = home(bay(efficiency=0.9, settings={"target_kwh": 60}))
    first = nights.live(arrival_kwh=38).assert_ready().price
    assert nights.live(arrival_kwh=38).assert_ready().price < first - 2


@pytest.mark.parametrize("level", ["live", "never"])
def test_a_taper_is_allowed_for_before_and_after_it_is_seen(home, level):
    settings = {"target_kwh": 60} if level == "live" else {}
    nights = home(bay(level=level, taper_from=0.8, settings=settings))
    for _ in range(3):
        nights.live(arrival_kwh=37).assert_ready()


@pytest.mark.parametrize(
    ("told", "spare_hours"), [({}, (0.75, 1.5)), ({"taper_from": 0.9}, (0, 0.5))]
)
def test_a_measured_car_is_full_with_less_time_to_spare_on_its_first_night(home, told, spare_hours):
    settings = {"target_kwh": 60, "charge_efficiency": 0.92, **told}
    nights = home(bay(taper_from=0.9, efficiency=0.92, settings=settings))
    nights.live(arrival_kwh=30).assert_ready()
    done_at = max(clock for clock, power_kw in nights.flows if power_kw)
    assert spare_hours[0] < 31 - done_at < spare_hours[1]


@pytest.mark.parametrize("variable", [False, True])
def test_two_cars_behind_one_fuse_are_both_full(home, variable):
    nights = home(bay("ada", variable=variable), bay("bo", variable=variable), fuse=fuse())
    nights.live().assert_ready().live().assert_ready()
    assert nights.drawn_kwh(21, 25) < 1


def test_what_the_house_does_each_morning_is_planned_for(home):
    heater = [0.5] * 4 + [6] * 3 + [0.5] * 17
    nights = home(bay(variable=False), fuse=fuse(house_kw=heater))
    nights.live().live().assert_ready()


@pytest.mark.parametrize(("woken_by", "protocol"), [("pause", "mqtt"), ("charger", "1.6")])
def test_a_sleeping_car_is_woken(home, woken_by, protocol):
    nights = home(bay(protocol=protocol, woken_by=woken_by, **SLEEPY))
    nights.live().assert_ready().live().assert_ready()
    assert nights.price < 80


def test_a_car_that_cannot_be_woken_is_reported_that_evening_and_then_kept_awake(home):
    nights = home(bay(woken_by="owner", **SLEEPY)).live()
    assert nights.car(22).activity == "stalled"
    assert [alert.kind for alert in nights.status(22).alerts] == ["no_power"]
    assert "keep it awake" in nights.live().assert_ready().car(22).notices[0]


def test_a_setting_keeps_it_awake_even_through_an_outage(home):
    car = bay(woken_by="owner", settings={"keep_awake_minutes": 20}, **SLEEPY)
    home(car).live(Fault("controller down", hour(23), hour(24))).assert_ready()


@pytest.mark.parametrize("protocol", ["mqtt", "1.6"])
def test_a_car_that_stops_at_its_own_limit_counts_as_full(home, protocol):
    night = home(bay(protocol=protocol, own_limit=0.7)).live(leaves=36).assert_ready()
    car = night.car(35)
    assert (car.activity, car.faults, car.departure.day) == ("ready", (), 4)


def test_a_stop_that_looks_like_no_limit_is_told_once(home):
    nights = home(bay(own_limit=0.64)).live()
    assert "stopped by itself" in nights.status(30.9).alerts[0].text
    assert nights.live().status(30.9).alerts == ()


@pytest.mark.parametrize("kind", ["short unplugging", "charger reboot"])
@pytest.mark.parametrize("protocol", ["mqtt", "1.6"])
def test_a_session_survives_a_break(home, kind, protocol):
    pause = Fault(kind, hour(30.9), hour(30.95), bay="adas-charger")
    night = home(bay(level="never", protocol=protocol)).live(pause, arrival_kwh=5)
    assert night.assert_ready().verdict.imported_kwh < 22.3
    assert night.verdict.counts["records"] == 1


def test_charge_now_outlives_a_short_unplugging_and_goes_on_until_the_car_stops(home):
    pause = Fault("short unplugging", hour(22), hour(22.1), bay="adas-charger")
    night = home(bay(level="never")).live(pause, at={21.5: asks(mode="now")})
    assert night.drawn_kwh(21, 25) == pytest.approx(34, abs=0.1)
    assert (night.car(26).activity, night.car(26).faults) == ("ready", ())


def test_the_first_kwh_go_in_at_once_and_idle_settings_are_named(home):
    settings = {"first_kwh": 5, "battery_kwh": 60, "floor_kwh": 10}
    night = home(bay(level="never", settings=settings)).live().assert_ready()
    assert night.drawn_kwh(21, 24) == pytest.approx(5, abs=0.3)
    assert "no effect from floor_kwh" in night.car(22).notices[0]


def test_a_typed_level_replaces_the_usual_energy(home):
    car = bay(level="never", efficiency=0.9, settings={"battery_kwh": 60, "target_kwh": 48})
    night = home(car).live(arrival_kwh=10, at={21.5: asks(level_kwh=10)})
    assert 48 <= night.socs_kwh[0] <= 51


def test_a_full_target_is_charged_until_the_car_stops(home):
    car = bay(shows_full_from=0.993, settings={"target_kwh": 60})
    assert home(car).live(arrival_kwh=38).socs_kwh == [pytest.approx(60)]


def test_preheating_comes_from_the_grid(home):
    night = home(bay(preheat_kw=4, own_limit=0.8, settings={"preheat_minutes": 30})).live()
    assert night.assert_ready().drawn_kwh(30.5, 31) == pytest.approx(2, abs=0.05)


def test_an_expired_pause_is_no_fault(home):
    night = home(bay()).live(Fault("deaf charger", hour(23), hour(25), bay="adas-charger"))
    assert night.drawn_kwh(23, 25) > 5
    assert not any(night.car(clock).faults for clock in (25.1, 26, 30))


def test_a_charger_that_tells_only_its_counter_shows_the_power():
    rate, powers_kw = CounterRate(), {}
    for second in range(0, 1800, 10):
        now = at(0) + timedelta(seconds=second)
        rate.count(now, int(37 * min(second, 900) / 3600) / 10)
        sample = rate.sample(now, at(0))
        powers_kw[second] = sample and sample.power_kw
    assert (powers_kw[60], powers_kw[1300]) == (None, 0)
    assert powers_kw[600] == pytest.approx(3.7, rel=0.1)


def test_a_guest_does_not_inherit_yesterdays_level_at_a_reboot(home):
    reboot = Fault("charger reboot", hour(22), hour(22.02), bay="adas-charger")
    nights = home(bay(protocol="1.6")).live()
    nights.live(reboot, guest=CarModel(battery_kwh=60)).assert_ready()


def test_a_sleeping_car_is_woken_to_preheat(home):
    car = bay(level="never", preheat_kw=2, settings={"preheat_minutes": 30}, **SLEEPY)
    assert home(car).live().assert_ready().drawn_kwh(30.5, 31) >= 1


def test_a_full_car_that_sleeps_is_woken_to_preheat(home):
    settings = {"preheat_minutes": 30, "target_kwh": 60}
    night = home(bay(preheat_kw=2, settings=settings, **SLEEPY)).live()
    assert night.assert_ready().drawn_kwh(30.5, 31) >= 0.9


def test_a_pause_that_the_charger_ends_on_the_whole_second_is_no_fault(home):
    night = home(bay(protocol="1.6")).live().assert_ready()
    assert not any(status.cars[0].faults for _, status in night.shown if status.cars[0].plugged_in)


def test_a_short_stay_does_not_wait_for_a_late_level(home):
    car = bay(level="late", settings={"energy_kwh": 8})
    assert home(car).live(arrives=26.9, arrival_kwh=4).verdict.shortfalls == []


def test_a_car_may_come_home_with_the_level_that_it_told_yesterday(home):
    nights = home(bay(level="at plug-in", settings={"energy_kwh": 8}))
    nights.live().live().assert_ready()


def test_a_level_that_was_told_while_the_charger_was_silent_counts(home):
    silence = Fault("silent charger", hour(20), hour(21.5), bay="adas-charger")
    home(bay(level="at plug-in", settings={"energy_kwh": 8})).live(silence).assert_ready()
