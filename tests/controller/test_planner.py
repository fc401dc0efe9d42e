import random
from dataclasses import replace
from datetime import timedelta
from itertools import pairwise

import pytest

from controller.core.model import Preferences, Vehicle
from controller.core.plan.planner import charge_from, plan
from controller.core.plan.value import MOST_STEPS, Offer, Slopes, solve
from controller.core.tariff import Quote
from tests.controller.milp import least_cost
from tests.support import HOUR, at


def problem(seed, kind):
    """A random car and night, on which the target can be reached."""
    draw = random.Random(f"{kind}/{seed}")
    length = timedelta(minutes=draw.choice([5, 15, 30, 60]))
    lowest = 0.0 if kind == "convex" else -0.3
    quotes = []
    for index in range(draw.randint(2, 28)):
        price = round(draw.uniform(lowest, 0.4), draw.choice([1, 4]))
        export = price * draw.choice([1, 0.7])
        if kind == "not convex" and draw.random() < 0.3:
            export = 0.15
        quotes.append(Quote(at(18) + index * length, at(18) + (index + 1) * length, price, export))
    quotes[0] = quotes[0]._replace(start=at(18) + length * draw.choice([0, 0.37]))
    power_kw, hours = draw.choice([2.3, 3.7, 11]), (quotes[-1].end - quotes[0].start) / HOUR
    capacity = power_kw * hours * draw.uniform(0.1, 1.5)
    floor, level = sorted(draw.uniform(0, capacity) for _ in range(2))
    vehicle = Vehicle(
        plugged_in=True,
        soc_kwh=level,
        capacity_kwh=capacity,
        charge_kw=power_kw,
        discharge_kw=draw.choice([2, 11]) if kind in ("convex", "not convex") else 0,
        min_kw=draw.choice([None, 1.4]),
        charge_efficiency=draw.choice([1, 0.9]),
        discharge_efficiency=draw.choice([1, 0.85]),
        wear_per_kwh=draw.choice([0, 0.03]),
    )
    margin_hours = draw.choice([0, 0.2 * hours])
    reach = min(capacity, level + power_kw * vehicle.charge_efficiency * (hours - margin_hours))
    preferences = Preferences(
        departure=quotes[-1].end,
        margin=margin_hours * HOUR,
        target_kwh=draw.uniform(draw.choice([floor, level, level]), reach),
        min_soc_kwh=floor,
        uninterrupted=kind == "uninterrupted",
        price_limit_per_kwh=None if kind == "uninterrupted" else draw.choice([None, None, 0, 0.1]),
    )
    return quotes, vehicle, preferences


def spare_worth(quotes, vehicle, preferences):
    price = preferences.price_limit_per_kwh
    if price is None:
        price = max(min(q.import_per_kwh for q in quotes if q.start < preferences.deadline), 0)
    return price / vehicle.charge_efficiency


def checked_cost(runs, quotes, vehicle, preferences):
    """Lives through the runs, asserting every limit."""
    level, cost = vehicle.soc_kwh, 0
    assert all(one.end <= other.start for one, other in pairwise(runs))
    for run in runs:
        (quote,) = (q for q in quotes if q.start <= run.start < run.end <= q.end)
        most_kw = vehicle.charge_kw if run.power_kw > 0 else vehicle.discharge_kw
        assert min(vehicle.min_kw or most_kw, most_kw) - 1e-9 <= abs(run.power_kw) <= most_kw
        assert run.end <= preferences.deadline
        kwh = run.power_kw * ((run.end - run.start) / HOUR)
        if kwh > 0:
            level += kwh * vehicle.charge_efficiency
            cost += kwh * quote.import_per_kwh
        else:
            level += kwh / vehicle.discharge_efficiency
            cost += kwh * (
                quote.export_per_kwh - vehicle.wear_per_kwh / vehicle.discharge_efficiency
            )
        assert preferences.min_soc_kwh - 1e-5 <= level <= vehicle.capacity_kwh + 1e-5
    assert level >= preferences.target_kwh - 1e-5
    if preferences.uninterrupted:
        assert all(one.end == other.start for one, other in pairwise(runs))
    return cost - spare_worth(quotes, vehicle, preferences) * (level - preferences.target_kwh)


@pytest.mark.parametrize("kind", ["charge only", "convex", "uninterrupted"])
def test_the_cost_equals_that_of_highs(kind):
    for seed in range(60):
        case = problem(seed, kind)
        best = least_cost(*case, spare_worth(*case))
        assert checked_cost(plan(*case), *case) == pytest.approx(best, abs=1e-5), seed


def test_where_it_is_not_convex_it_wins_all_but_half_a_percent_of_the_saving():
    for seed in range(60):
        quotes, vehicle, preferences = case = problem(seed, "not convex")
        at_once = checked_cost(
            charge_from(quotes[0].start, quotes, vehicle, preferences.target_kwh), *case
        )
        best = least_cost(*case, spare_worth(*case))
        assert -1e-5 <= checked_cost(plan(*case), *case) - best <= 0.005 * (at_once - best) + 1e-5


@pytest.mark.parametrize("kind", ["charge only", "convex"])
def test_doubt_breaks_no_limit_and_vanishing_doubt_changes_nothing(kind):
    for seed in range(60):
        quotes, vehicle, preferences = case = problem(seed, kind)
        firm, slight, _ = (
            checked_cost(
                plan([q._replace(error_per_kwh=doubt) for q in quotes], vehicle, preferences), *case
            )
            for doubt in (0, 1e-9, 0.1)
        )
        assert slight == pytest.approx(firm, abs=0.01), seed


def hourly(*prices):
    return [Quote(at(hour), at(hour + 1), price, price) for hour, price in enumerate(prices)]


CAR = Vehicle(plugged_in=True, soc_kwh=0, charge_kw=4)


def starts(quotes, vehicle=CAR, **wishes):
    preferences = Preferences(departure=quotes[-1].end, **wishes)
    return [(run.start.hour, run.energy_kwh) for run in plan(quotes, vehicle, preferences)]


def test_equal_prices_are_filled_from_the_earliest():
    assert starts(hourly(0.2, 0.1, 0.2, 0.1, 0.2), target_kwh=10) == [(0, 2), (1, 4), (3, 4)]
    assert starts(hourly(*[0.1] * 5), target_kwh=6, uninterrupted=True) == [(0, 4), (1, 2)]


def test_doubt_about_later_prices_makes_waiting_worth_something():
    now, *later = hourly(0.100, 0.105, 0.105, 0.105)
    assert starts([now, *later], target_kwh=4) == [(0, 4)]
    doubtful = [quote._replace(error_per_kwh=0.02) for quote in later]
    assert starts([now, *doubtful], target_kwh=4)[0][0] > 0


@pytest.mark.parametrize(("high", "sells"), [(0.20, False), (0.279, False), (0.29, True)])
def test_it_discharges_only_when_that_pays_after_losses_and_wear(high, sells):
    # A stored kWh costs 0.2 / 0.9 + 0.03 to replace, and sells as 0.9 kWh: even at 0.2802.
    losses = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9, "wear_per_kwh": 0.03}
    car = replace(CAR, soc_kwh=20, discharge_kw=4, **losses)
    assert bool(starts(hourly(high, 0.2, 0.2), car, target_kwh=20)) == sells


def test_a_lossless_car_does_not_cycle_for_nothing():
    assert starts(hourly(*[0.2] * 6), replace(CAR, soc_kwh=9, discharge_kw=4), target_kwh=9) == []


def test_a_negative_price_limit_is_no_reason_to_pay_for_discharging():
    car = replace(CAR, soc_kwh=9, capacity_kwh=9, discharge_kw=4)
    assert starts(hourly(-0.05, -0.05), car, target_kwh=5, price_limit_per_kwh=-0.1) == []


def test_the_slopes_stay_few_over_a_long_and_doubtful_plan():
    draw = random.Random(1)
    markets = [Offer(0.825, (p := draw.random()), 1.02, 0.8 * p, 0.1) for _ in range(100)]
    stage = solve(markets, Slopes(60, 0, []), soc_kwh=20, min_soc_kwh=10, max_soc_kwh=60)
    while stage := stage.following:
        assert len(stage.slopes.steps) <= MOST_STEPS + 1
