"""Hindsight against the rig's own physics by brute force, and against plans worked by hand."""

from datetime import timedelta
from itertools import permutations

import numpy as np
import pytest

from gridsim.hil.bay import Bay
from gridsim.hil.hindsight import Goal, best_kwh, reachable_kwh
from gridsim.hil.night import HOUR, Night, Span
from gridsim.hil.scenario import Scenario

CAR = {"arrives": "00:00", "departure": "03:00", "battery_kwh": 20, "floor_kwh": 0, "power_kw": 8}


def night_of(car, **tables):
    return Night(Scenario.model_validate({"car": CAR | car, **tables}))


def plan(night, prices, *finals_kwh):
    stays = zip(night.stays, finals_kwh, strict=True)
    return best_kwh(night, [Goal(stay, stay.car.model, kwh) for stay, kwh in stays], prices)


def plans_that_fill(night, final_kwh):
    """The energy by slot for every two minutes of charge in the first two, and the rest last."""
    for first, second in np.ndindex(31, 31):
        bay, totals_kwh = Bay(night, night.stays[0]), [0]
        for start, minutes in zip(night.slot_starts(), (2 * first, 2 * second, 60), strict=True):
            bay.allow([(start, 8), (start + timedelta(minutes=minutes), 0)])
            bay.run_to(start + HOUR)
            totals_kwh.append(bay.charger.imported_kwh)
        if bay.car.soc_kwh >= final_kwh - 1e-5:
            yield np.diff(totals_kwh)


@pytest.mark.parametrize(
    ("car", "final_kwh"),
    [
        ({"taper_from": 0.6, "arrival_kwh": 7}, 20),
        pytest.param(
            {"taper_from": 0.7, "arrival_kwh": 9, "behaviour": {"takes_kw": 5, "own_limit": 0.95}},
            19,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_with_a_taper_it_is_as_cheap_as_brute_force_and_no_cheaper(car, final_kwh):
    night = night_of(car)
    plans = np.array(list(plans_that_fill(night, final_kwh)))
    for prices in map(np.array, permutations([10, 30, 50])):
        least = (plans @ prices).min()
        assert least - 40 * 8 / 30 <= plan(night, prices, final_kwh) @ prices <= least + 1e-3
    untapered = night_of(car | {"taper_from": 1})
    prices = np.array([50, 30, 10])
    assert plan(untapered, prices, final_kwh) @ prices < 0.9 * (plans @ prices).min()


IDEAL = {"efficiency": 1, "taper_from": 1, "arrival_kwh": 10}
FALLING = np.array([30, 20, 10])


def test_it_sells_down_to_the_floor_and_buys_back_cheapest_first():
    night = night_of(IDEAL | {"departure": "03:30", "floor_kwh": 5, "discharge_kw": 8})
    assert plan(night, np.array([90, 30, 10, 20]), 20) == pytest.approx([-5, 3, 8, 4])


@pytest.mark.parametrize(
    ("behaviour", "event", "expected"),
    [
        ({}, None, [0, 2, 8]),
        ({"takes_kw": 4}, None, [2, 4, 4]),
        ({"phases": 1}, None, [8 / 3] * 3),
        ({"preheat_kw": 2}, None, [0, 3, 8]),
        ({}, {"type": "unplugged", "start": "02:15", "end": "02:45"}, [0, 6, 4]),
        ({}, {"type": "charger-down", "start": "01:00", "end": "02:00"}, [2, 0, 8]),
        ({}, {"type": "limit", "start": "01:00", "end": "03:00", "power_kw": 3}, [4, 3, 3]),
    ],
)
def test_it_allows_for_what_holds_a_car_back(behaviour, event, expected):
    night = night_of(IDEAL | {"behaviour": behaviour}, events=[event] if event else [])
    assert plan(night, FALLING, 20) == pytest.approx(expected)


def test_two_cars_share_what_the_house_leaves_of_the_fuse():
    night = night_of(IDEAL, second_car=CAR | IDEAL, home={"fuse_amps": 20, "load_kw": 3.8})
    assert plan(night, FALLING, 20, 17) == pytest.approx([0, 7, 10])


@pytest.mark.parametrize(
    ("charger", "expected"),
    [
        ({"least_amps": 6}, [0, 5, 5]),
        ({"least_amps": 7.3}, [0, 5, 5]),  # 5.04 kW, which the check on the limit lets pass
        ({"least_amps": 8}, [8, 0, 0]),
        ({"variable": False}, [8, 0, 0]),
    ],
)
def test_a_charger_that_cannot_go_as_low_as_a_limit_gives_nothing(charger, expected):
    limit = {"type": "limit", "start": "01:00", "end": "03:00", "power_kw": 5}
    night = night_of(IDEAL | {"charger": charger}, events=[limit])
    assert plan(night, FALLING, 20) == pytest.approx(expected)


def test_two_chargers_that_do_not_fit_under_the_fuse_together_take_turns():
    car = IDEAL | {"charger": {"variable": False}}
    night = night_of(car, second_car=CAR | car, home={"fuse_amps": 20, "load_kw": 3.8})
    assert plan(night, FALLING, 20, 17) == pytest.approx([1, 8, 8])


def test_a_car_is_owed_only_what_it_could_have_had():
    events = [
        {"type": "limit", "start": "00:00", "end": "01:00", "power_kw": 4},
        {"type": "unplugged", "start": "01:30", "end": "02:30"},
    ]
    car = {"arrival_kwh": 0, "charger": {"least_amps": 6}, "behaviour": {"takes_kw": 6}}
    night = night_of(IDEAL | car, events=events)
    [stay] = night.stays
    span = Span(stay.arrives, stay.leaves)
    assert reachable_kwh(night, stay, stay.car.model, 0, span) == pytest.approx(6)
