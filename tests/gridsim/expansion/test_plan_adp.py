from dataclasses import replace

import numpy as np
import pytest

from controller.common.errors import InputError
from gridsim.daily.cars import Cars
from gridsim.daily.optimum import optimum
from gridsim.daily.rule import KINDS
from gridsim.daily.simulate import DayState, simulate
from gridsim.grid.market import MeritOrder
from gridsim.grid.model import Conditions, Days
from gridsim.studies.expansion import adp
from gridsim.studies.expansion.assumptions import Assumptions
from gridsim.studies.expansion.horizon import CapacityPlan, Horizon
from gridsim.studies.expansion.operation import operate, retrained, untrained
from gridsim.studies.expansion.planners import AdpPlanner, plan_by_lp
from gridsim.studies.expansion.value_function import ValueFunction
from tests.support import slow_but_first


@pytest.mark.parametrize("kind", slow_but_first(["flat", "iso"]))
def test_the_california_plan_is_near_the_exact_one(egrid, kind):
    result = AdpPlanner(Horizon.of(egrid, Assumptions(), Conditions(deterministic=True)))(kind)
    exact_usd = {"flat": 126.5006e9, "iso": 119.5069e9}[kind]
    assert exact_usd <= result["total_cost_usd"] <= 1.005 * exact_usd
    assert result["final_wind_share"] >= 0.33


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["flat", "iso"])
@pytest.mark.parametrize(
    ("grid", "changes"),
    [
        ({"size": 0.01}, {}),
        ({"seed": 1, "size": 1000, "charge_hours": 8}, {"mandate": [(2, 0.3), (4, 0.5)]}),
        ({"seed": 2}, {"mandate": [], "existing_wind_mw": 30, "discount_rate": 0.1}),
        ({"seed": 3, "must_run_mw": 60}, {"mandate": [(None, 0.2)], "demand_growth": -0.05}),
    ],
)
def test_other_grids_are_planned_as_well(island, study_of, kind, grid, changes):
    study = study_of(island(**grid), **changes)
    result = AdpPlanner(study)(kind)
    assert -1e-6 < result["total_cost_usd"] / plan_by_lp(study, kind)["total_cost_usd"] - 1 < 0.005
    assert (result["by_year"]["wind_share"] >= study.assumptions.mandate_by_year).all()


@pytest.mark.parametrize("kind", KINDS)
def test_every_policy_keeps_to_the_floors(island, study_of, kind):
    study = study_of(island(), gas_cost_per_mw_year=2e6, demand_growth=0.15, existing_wind_mw=5)
    result = AdpPlanner(study, iterations=4)(kind)
    assert result["final_wind_share"] >= 0.33
    assert not result["by_year"]["lost_load_mwh"][1:].any()
    assert (result["wind_mw"][0], result["gas_mw"][0]) == (5, 0)
    assert (np.diff([result["wind_mw"], result["gas_mw"]]) >= 0).all()


def test_without_the_peak_floor_load_is_shed_when_that_is_cheaper(island, study_of):
    study = study_of(island(), gas_cost_per_mw_year=2e6, demand_growth=0.15, peak_floor=False)
    result = AdpPlanner(study)("flat")
    assert result["by_year"]["lost_load_mwh"][-1] > 0
    assert result["total_cost_usd"] == pytest.approx(
        plan_by_lp(study, "flat")["total_cost_usd"], 0.005
    )


def test_a_plan_for_random_wind_beats_the_plan_for_mean_wind(island, study_of):
    study = study_of(island(), deterministic=False, mandate=[(None, 0.6)])
    result = AdpPlanner(study, iterations=9)("flat")
    assert result["mean_wind_plan"]["final_wind_share"] < 0.6 <= result["final_wind_share"]
    rival = result["topped_up_plan"]
    assert rival["final_wind_share"] >= 0.6
    assert rival["extra_cost_usd"] > rival["extra_cost_ci95_usd"] > 0
    assert rival["extra_cost_usd"] == pytest.approx(
        rival["total_cost_usd"] - result["total_cost_usd"]
    )


@pytest.mark.parametrize("solve", [plan_by_lp, lambda study, kind: AdpPlanner(study)(kind)])
@pytest.mark.parametrize(
    ("mandate", "cause"), [((4, 0.97), "97.0% in year 4.*must-run"), ((1, 0.1), "before year 2")]
)
def test_a_mandate_out_of_reach_is_named(island, study_of, solve, mandate, cause):
    with pytest.raises(InputError, match=f"mandate.*{cause}"):
        solve(study_of(island(), mandate=[mandate]), "iso")


@pytest.mark.parametrize("kind", ["iso", "emc", "v2g"])
def test_days_side_by_side_are_priced_as_each_would_be_alone(island, study_of, kind):
    """Prices are compared, not choices, since rounding may break a tie either way."""
    rng, study = np.random.default_rng(0), study_of(island(), deterministic=False)
    model = study.model(CapacityPlan(np.array([0, 30, 60, 90.0]), np.array([0, 5, 10, 40.0])))
    policy, day = retrained(untrained(model, kind), model, rng, 1), (2, 7)
    mean = Days(**{name: hourly[..., *day] for name, hourly in vars(model.mean).items()})
    one = replace(model, mean=mean, market=replace(model.market, gas_mw=10), wind_mw=60)
    learnt = "weights" if kind == "iso" else "schedule"
    alone = replace(untrained(one, kind), **{learnt: getattr(policy, learnt)[:, *day]})

    def of_day(value):
        if isinstance(value, tuple):
            return tuple(map(of_day, value))
        return value[..., *day] if np.ndim(value) else value

    def choose(now):
        hour, cars, *rest = of_day(now)
        own = alone.offer(DayState(hour, Cars(*cars), *rest))
        for shared, single in zip(of_day(policy.offer(now)), own, strict=True):
            assert shared == pytest.approx(single, abs=1e-3)
        return policy.choose(now)

    simulate(model, model.sample(rng, 3), choose)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["emc", "v2g"])
def test_days_trained_side_by_side_come_near_their_own_optima(island, study_of, kind):
    case = island(charge_hours=6)
    study = study_of(case, mandate=[], gas_cost_per_mw_year=1e8, peak_floor=False)
    *_, last = adp.iterate(study, kind, np.random.default_rng(0))
    assert not last.plan.gas_mw.any()
    ours = operate(last.policy, np.random.default_rng(0), 1).cost_usd.sum(axis=0)[0]
    for day in [(1, 3), (3, 8)]:
        mean = Days(**{name: hourly[:, *day] for name, hourly in vars(study.grid.mean).items()})
        market, wind_mw = MeritOrder(case.plants, 1500), last.plan.wind_mw[day[0]]
        best = optimum(replace(study.grid, mean=mean, market=market, wind_mw=wind_mw), kind)
        assert -1e-6 < ours[day] / best.cost_usd.sum() - 1 < 0.01


def test_levelling_compares_the_new_slope_with_each_segments_own():
    old = ValueFunction(np.arange(7.0), np.array([[9, 7, 5, 3, 1, -1.0]] * 2))
    new = old.updated(np.array([[3, 1]]), np.array([[9, -3.0]]), step=0.5)
    assert new.savings.tolist() == [[9, 7, 6, 6, 1, -1], [9, 2, 2, 2, 1, -1]]


def test_capacity_is_built_only_if_it_pays_over_the_remaining_years():
    savings = np.array([[9, 9, 9], [5, 2, -1], [-1, -3, -4.0]])
    values, ones = ValueFunction(np.array([0, 10, 20, 30.0]), savings), np.ones(3)
    assert values.invest(np.zeros(3), ones).tolist() == [0, 10, 10]
    assert values.invest(np.array([0, 0, 25.0]), ones).tolist() == [0, 20, 25]
    assert values.invest(np.zeros(3), np.array([1, 1, 0.5])).tolist() == [0, 20, 20]
