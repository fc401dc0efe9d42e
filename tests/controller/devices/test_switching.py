"""The rules for switching, the fuse, and commands that expire."""

from dataclasses import replace
from datetime import timedelta
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.core.rules.decide import decide
from controller.site.cars.overrides import Override
from tests.controller.devices.hardware import FULL_KW, Battery
from tests.controller.devices.wallbox import METER, Home
from tests.controller.test_planning_household import firm
from tests.controller.test_slope_rule import BY_SEVEN, FULL
from tests.support import HOUR, at, signal

FIVE = timedelta(minutes=5)


def test_minimum_times_hold_against_prices_that_flicker(make_home):
    home = make_home(charger={"min_on_minutes": 12, "min_off_minutes": 8})
    home.household.hear(firm(at(18), [10, 90, 90] * 52, length=FIVE))
    home.run(at(23))
    spans = [(way, end - start) for (start, way), (end, _) in pairwise(home.switches[:-1])]
    assert len(spans) > 6
    assert all(span >= timedelta(minutes=12 if way else 8) for way, span in spans)


def test_the_owner_is_not_kept_waiting(make_home):
    home = make_home(charger={"start_delay_seconds": 600})
    for minute, mode in enumerate(["auto", "pause", "now"]):
        home.car.set_override(Override(mode=mode, mode_since=home.now))
        home.run(at(18, minute + 1))
    assert home.switches == [(at(18), 1), (at(18, 1), 0), (at(18, 2), 1)]


def test_a_partly_used_slot_costs_no_extra_start(make_home):
    home = make_home(Battery(40 - 1.5 * FULL_KW))
    home.household.hear(firm(at(18), [90, 20, 10] + [90] * 10))
    home.run(at(23))
    assert [time for time, _ in home.switches] == pytest.approx(
        [at(19, 30), at(21)], abs=timedelta(seconds=1)
    )


@pytest.mark.parametrize(("forecast", "real", "switches"), [(10, 90, 0), (90, 10, 1)])
def test_a_signal_that_is_seconds_late_does_not_flick(make_home, forecast, real, switches):
    home = make_home(trust_forecasts=True)
    home.household.hear(signal(at(18), forecast_per_mwh=(real, forecast, *[50] * 11), firm_slots=1))
    home.run(at(19, 0, 5), seconds=600)
    home.household.hear(signal(at(19), forecast_per_mwh=(real, *[50] * 11), firm_slots=1))
    home.run(at(19, 30))
    assert len(home.switches) == switches


@pytest.mark.parametrize(
    ("now", "vehicle", "power_kw"),
    [
        (at(23, 0, 2), FULL, -3.3),
        (at(23, 2), FULL, 0),
        (at(23), replace(FULL, charge_efficiency=0.9), 0),
        (at(23), replace(FULL, discharge_kw=3, discharge_efficiency=0.9), -3),
    ],
)
def test_a_round_trip_counts_losses_and_forgives_a_late_signal(now, vehicle, power_kw):
    terms = signal(at(23), discharge_offer_per_mwh=60, discharge_slopes_per_mwh=(50,))
    assert decide(now, terms, vehicle, BY_SEVEN).power_kw == power_kw


@pytest.mark.parametrize(("min_kw", "throttled_kw"), [(4.14, 6.9), (None, 0)])
def test_the_fuse_outranks_the_owner(make_home, min_kw, throttled_kw):
    home = make_home(charger={"min_kw": min_kw}, meters=[METER])
    home.car.set_override(Override(mode="now"))
    for minute, house_kw, power_kw in [(5, 2, FULL_KW), (6, 10, throttled_kw), (7, 15, 0)]:
        home.house_kw = house_kw
        home.step()
        assert home.battery.power_kw == pytest.approx(power_kw)
        home.run(at(18, minute), seconds=10)
    home.house_kw = 2
    home.run(at(18, 13), seconds=10)
    assert (home.battery.power_kw, len(home.starts)) == (FULL_KW, 2)


def test_a_fuse_that_leaves_little_all_night_is_planned_for(make_home):
    home = make_home(charger={"min_kw": 4.14}, meters=[METER])
    home.house_kw = 12
    home.household.hear(firm(at(18), range(130, 0, -10)))
    home.run(at(31))
    assert home.battery.level_kwh == pytest.approx(40)


@settings(max_examples=25)
@given(
    prices=st.lists(st.integers(-50, 900), min_size=13, max_size=13),
    dies=st.integers(1, 13 * 60),
    discharge_kw=st.sampled_from([0, 11]),
    min_kw=st.sampled_from([None, 4.14]),
)
def test_whenever_the_controller_dies_the_car_is_ready(prices, dies, discharge_kw, min_kw):
    charger = {"min_kw": min_kw, "start_delay_seconds": 600}
    home = Home(Battery(15), charger, floor_kwh=10, discharge_kw=discharge_kw)
    home.household.hear(firm(at(18), prices))
    while home.now < at(31):
        alive = home.now < at(18, dies)
        home.run(home.now + FIVE, seconds=150 if alive else 20, alive=alive)
        assert home.battery.level_kwh >= 10
    home.store.close()
    assert home.battery.level_kwh >= 40 - 1e-3


def test_a_long_pause_is_renewed_seldom_and_never_lapses(make_home):
    home = make_home()
    home.household.hear(firm(at(18), [100] * 8 + [10] * 5))
    home.run(at(26))
    assert not home.switches
    assert len(home.commands) <= 8 * HOUR / (0.75 * HOUR) + 1
