"""The joint plan for cars behind a fuse, as made and as lived, against HiGHS."""

from dataclasses import replace
from functools import cache

import pytest

from controller.core.plan.sharing import CarLoad, SharedSlot, share
from tests.controller.fuse_nights import (
    START,
    Night,
    car,
    check_limits,
    gap,
    random_night,
    shortfalls_kwh,
    starts,
)
from tests.support import HOUR, slow_but_first

PRICES = [0.4, 0.3, 0.1, 0.12, 0.2, 0.25, 0.3]


@cache
def lived(seed):
    night = random_night(seed, length=HOUR)
    return night, night.lived(), night.optimum(turns=False)


def misses(seed, reason):
    """A night on which the plan is known to lose over 2% of the saving."""
    return pytest.param([seed], marks=pytest.mark.xfail(strict=True, reason=reason))


@pytest.mark.parametrize(
    "seeds",
    [
        *slow_but_first([range(48), [seed for seed in range(48, 300) if seed not in (197, 276)]]),
        misses(197, "The minute that is kept in hand for handovers is bought at an absurd price."),
        misses(276, "HiGHS may reach a minimum at any time in the first slot, not only at once."),
    ],
)
def test_the_plan_as_made_is_as_good_as_highs_can_find(seeds):
    compared = 0
    for seed in seeds:
        night = random_night(seed)
        runs = night.made()
        check_limits(night, runs)
        optimum = night.optimum()
        if optimum is not None or night.can_be_met():
            assert max(shortfalls_kwh(night, runs)) < 1e-4, seed
        if optimum is not None:
            assert gap(night, runs, optimum, night.at_once()) < 0.02, seed
            compared += 1
    assert compared > 0.8 * len(seeds)


@pytest.mark.parametrize("seeds", slow_but_first([range(18), range(18, 60)]))
def test_the_plan_as_lived_meets_the_targets_with_few_starts(seeds):
    for seed in seeds:
        night, runs, milp = lived(seed)
        check_limits(night, runs)
        assert starts(runs) <= starts(night.made()) + 3 * len(night.cars), seed
        if milp is not None:
            assert max(shortfalls_kwh(night, runs)) < 1e-4, seed


@pytest.mark.parametrize(
    "seeds",
    [
        *slow_but_first([range(18), range(18, 59)]),
        misses(59, "Seconds lost at a handover are made up at an absurd price."),
    ],
)
def test_the_plan_as_lived_is_within_2_percent_of_the_milp_s_saving(seeds):
    for seed in seeds:
        night, runs, milp = lived(seed)
        if milp is not None:
            assert gap(night, runs, milp, night.at_once()) < 0.02, seed


@pytest.mark.parametrize("length", slow_but_first([6 * HOUR, HOUR / 4]))
def test_sixteen_cars_are_planned_for_a_fortnight(length):
    slots = 336 * HOUR // length
    cars = [car(variable=n % 2 == 0, kwh=60 + n, hours=330 - 12 * n) for n in range(16)]
    night = Night(cars, [n * 37 % 101 / 200 for n in range(slots)], [40] * slots, length)
    runs = night.made()
    check_limits(night, runs)
    assert max(shortfalls_kwh(night, runs)) < 1e-4


def delivered_kwh(slots, loads, needs_kwh):
    parts = [part for mixes in share(slots, loads, needs_kwh) for part in mixes]
    return [sum(mix[car] * hours for mix, hours in parts) for car in range(len(loads))]


@pytest.mark.parametrize(
    ("amps", "needs_kwh", "expected"),
    [
        (16, [16, 16, 16, 16], [16, 16, 16, 16]),
        (16, [0, 0, 0, 0], [0, 0, 0, 0]),
        (16, [32, 0, 48, 16], [32, 0, 32, 0]),
        (64, [1e6, 64, 1e-9, 1], [64, 64, 0, 1]),
        (0, [1, 1, 1, 1], [0, 0, 0, 0]),
    ],
)
def test_the_simplex_survives_ties_and_impossible_needs(amps, needs_kwh, expected):
    slots = [SharedSlot(1, amps, (0.0,) * 4)] * 4
    delivered = delivered_kwh(slots, [CarLoad(1, 16, 16)] * 4, needs_kwh)
    assert delivered == pytest.approx(expected, abs=1e-6)


def test_the_car_that_leaves_first_is_filled_first_even_on_fewer_phases():
    loads = [CarLoad(0.23, 16, 16), CarLoad(0.69, 16, 16)]
    assert delivered_kwh([SharedSlot(1, 20, (0.0, 0.0))], loads, [3.68, 11]) == pytest.approx(
        [3.68, 0]
    )


@pytest.mark.parametrize("hours", [4, 6])
@pytest.mark.parametrize(
    ("discharge_kw", "wishes"),
    [
        (11.04, {}),
        (0, {"price_limit_per_kwh": 1}),
        (0, {"uninterrupted": True}),
        (0, {"mode": "pause", "mode_since": START}),
        (0, {"mode": "now", "mode_since": START}),
        (0, {"min_soc_kwh": 35}),
    ],
)
def test_no_car_s_wishes_cost_another_its_departure(discharge_kw, wishes, hours):
    rival = car(kwh=20, hours=hours, **wishes)
    rival = rival._replace(vehicle=replace(rival.vehicle, discharge_kw=discharge_kw))
    night = Night([rival, car(kwh=42, hours=10 - hours)], PRICES, [25] * len(PRICES))
    for runs in (night.made(), night.lived()):
        check_limits(night, runs)
        assert shortfalls_kwh(night, runs)[1] < 1e-4
