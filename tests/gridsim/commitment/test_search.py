from dataclasses import replace

import numpy as np
import pytest

from gridsim.case.units import Storage
from gridsim.grid.commitment import LineLimits, NoSchedule, commit, commit_quickly, start_costs
from gridsim.grid.commitment.bound import PriceBound
from gridsim.grid.commitment.formulation import Formulation
from gridsim.grid.commitment.limits import Limits
from gridsim.grid.commitment.problem import Choices
from gridsim.grid.commitment.relaxation import Relaxation
from gridsim.grid.commitment.response import PriceTakers
from tests.gridsim.commitment.checker import commitment_faults, faults
from tests.gridsim.commitment.instances import (
    cheapest_usd,
    instance,
    plant,
    problem_of,
    random_instance,
    running,
    save,
)
from tests.gridsim.downloads import call


def seeds(quick, slow):
    return [*range(quick), *(pytest.param(n, marks=pytest.mark.slow) for n in range(quick, slow))]


def on_a_network(problem, rng):
    """A triangle with a weak line and a store, and at times a fourth bus that is an island."""
    has_island = rng.random() < 0.4
    share = np.append(rng.dirichlet([2, 2, 2]), 0.2 * has_island)
    windy = np.eye(4)[rng.integers(3)]
    limit_mw = problem.demand_mw.mean() * np.array([rng.uniform(0.1, 0.3), np.inf])
    before = replace(problem.before, stored_mwh=rng.uniform(0, 30, 1))
    return replace(
        problem,
        before=before if rng.random() < 0.6 else None,
        demand_mw=problem.demand_mw * share,
        free_least_mw=problem.free_most_mw * windy * rng.choice([0, 0.9]),
        free_most_mw=problem.free_most_mw * windy,
        bus=np.append(rng.integers(3, size=len(problem.bus) - 1), 3 if has_island else 0),
        storage=Storage(
            names=["store"],
            bus=rng.integers(3, size=1),
            power_mw=np.array([15.0]),
            capacity_mwh=np.array([30.0]),
            round_trip_efficiency=np.array([0.8]),
        ),
        limits=LineLimits(
            shift_factors=np.array([[0, -2, -1, 0], [0, 1, -1, 0]]) / 3,
            least_mw=-0.8 * limit_mw,
            most_mw=limit_mw,
            island=np.array([0, 0, 0, 1]),
        ),
        lost_load_per_mwh=rng.choice([None, 300.0, 3000.0]),
    )


def assert_agrees_with_brute_force(document, problem):
    best_usd = cheapest_usd(document, problem)
    if best_usd == np.inf:
        with pytest.raises(NoSchedule, match=r"no schedule exists.* hour \d.* MW"):
            commit(problem, gap=0, seconds=600)
        return
    reports = []
    schedule = commit(problem, gap=0, seconds=600, report=reports.append)
    assert schedule.cost_usd == pytest.approx(best_usd, rel=1e-6)
    assert schedule.gap < 1e-5
    for early in [*reports, commit_quickly(problem)]:
        assert early.bound_usd - 1e-3 <= best_usd <= early.cost_usd + 1e-3


@pytest.mark.parametrize("seed", seeds(6, 30))
def test_one_bus_costs_what_brute_force_finds(tmp_path, seed):
    document = random_instance(np.random.default_rng(seed), *[(3, 4), (2, 6)][seed % 2])
    assert_agrees_with_brute_force(document, problem_of(tmp_path, document))


@pytest.mark.parametrize("seed", seeds(6, 30))
def test_stores_lines_and_islands_cost_what_brute_force_finds(tmp_path, seed):
    rng = np.random.default_rng([seed, 1])
    document = random_instance(rng, *[(3, 3), (2, 5)][seed % 2])
    assert_agrees_with_brute_force(document, on_a_network(problem_of(tmp_path, document), rng))


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(1, 6))
def test_a_larger_schedule_passes_the_checker(tmp_path, seed):
    document = random_instance(np.random.default_rng(seed), 14, 12)
    document["thermal_generators"]["last resort"] = plant(most=500, per_mwh=200)
    assert not faults(document, call("clear", save(tmp_path, document), "--gap", 0.03))


@pytest.mark.parametrize("seed", seeds(2, 10))
def test_no_schedule_of_a_plant_earns_more_than_its_response(tmp_path, seed):
    rng = np.random.default_rng(seed)
    document = random_instance(rng, 12, 10)
    problem = replace(problem_of(tmp_path, document), lost_load_per_mwh=1000.0)
    plants, hours = PriceTakers(problem), problem.hours
    prices = [(rng.uniform(0, 80, (hours, 12)), rng.uniform(0, 10, hours)) for _ in range(4)]
    responses = [plants.respond(*price) for price in prices]
    for taken in responses:
        for made, on in zip(document["thermal_generators"].values(), taken.on.T, strict=True):
            assert not list(commitment_faults(made, on.astype(int).tolist()))
        choices = Choices(taken.on, taken.on)
        relaxation = Relaxation(Formulation(problem, choices))
        real = relaxation.formulation.schedule(relaxation.solve(choices).values, relaxation.duals)
        for (energy, reserve), response in zip(prices, responses, strict=True):
            paid_usd = (energy * real.output_mw).sum() + reserve @ real.reserve_mw.sum(axis=1)
            assert response.loss_usd.sum() <= real.cost_usd - real.penalty_usd - paid_usd + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(2, 10))
def test_the_prices_of_a_poor_commitment_still_give_a_true_bound(tmp_path, seed):
    rng = np.random.default_rng(seed)
    problem = on_a_network(problem_of(tmp_path, random_instance(rng, 12, 8)), rng)
    problem = replace(problem, lost_load_per_mwh=200.0)
    plants, everything = PriceTakers(problem), Limits(problem).choices
    whole_usd = Relaxation(Formulation(problem, everything)).solve(everything).cost_usd
    poor = plants.respond(rng.uniform(20, 60, (8, 12)), np.zeros(8)).on
    bounds = []
    for choices in Choices(poor, poor), everything:
        relaxation = Relaxation(Formulation(problem, choices))
        solution = relaxation.solve(choices)
        bound = PriceBound(relaxation.formulation, solution, relaxation.duals, plants)
        bound.tighten(np.inf)
        bounds.append(bound.usd)
    assert max(bounds) <= commit(problem, gap=0, seconds=600).cost_usd + 1e-3
    assert bounds[1] >= whole_usd - 1e-3


def test_the_quick_schedule_is_always_the_same(tmp_path):
    rng = np.random.default_rng(3)
    problem = on_a_network(problem_of(tmp_path, random_instance(rng, 10, 12)), rng)
    problem = replace(problem, lost_load_per_mwh=1000.0)
    first, second = commit_quickly(problem), commit_quickly(problem)
    assert (first.output_mw == second.output_mw).all()


def test_lost_load_and_missing_reserve_are_priced(tmp_path):
    document = instance([130], reserves=[10], only=plant())
    schedule = commit_quickly(replace(problem_of(tmp_path, document), lost_load_per_mwh=1000.0))
    assert schedule.penalty_usd == pytest.approx(30 * 1000 + 10 * 100)
    assert schedule.cost_usd == pytest.approx(schedule.penalty_usd + 100 * 20)


def test_a_quadratic_curve_has_its_true_cost_and_a_true_bound(tmp_path):
    twin = plant(0, 100, must_run=1, **running(0))
    problem = problem_of(tmp_path, instance([70], a=twin, b=twin))
    problem = replace(problem, curves=replace(problem.curves, quadratic_usd=np.full(2, 0.1)))
    schedule = commit(problem, gap=0, seconds=600)
    assert schedule.cost_usd == pytest.approx(70 * 20 + 0.1 * (schedule.output_mw**2).sum())
    assert schedule.bound_usd <= 70 * 20 + 2 * 0.1 * 35**2 <= schedule.cost_usd
    assert schedule.gap < 0.02


def test_a_start_costs_more_as_the_plant_cools(tmp_path):
    cooling = plant(startup=[{"lag": 1, "cost": 5}, {"lag": 4, "cost": 9}])
    units = problem_of(tmp_path, instance([50], a=cooling, b=cooling, c=cooling)).units
    starting = np.array([True, True, False])
    assert start_costs(units, starting, np.array([3, 4, 4])).tolist() == [5, 9, 0]
