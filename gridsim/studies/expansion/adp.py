"""The ADP of 4.3: operate the years, learn from their prices what capacity is worth, invest."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gridsim.daily.rule import DecisionRule, Kind
from gridsim.daily.simulate import simulate
from gridsim.grid.outcome import Outcome
from gridsim.studies.expansion.floors import gas_floor_mw, wind_floor_mw
from gridsim.studies.expansion.operation import in_years, operate, retrained, untrained
from gridsim.studies.expansion.study import Plan, Study, mean_days, yearly
from gridsim.studies.expansion.values import ValueFunction
from gridsim.support.arrays import Array

ITERATIONS = 16
# Of every representative day, in each iteration. Rollouts make a day far dearer to operate.
SAMPLES: dict[Kind, int] = {"flat": 48, "iso": 32, "emc": 16, "v2g": 12}
OFFSETS = np.array([-256, -48, -8, 0, 8, 48, 256])  # of the segments whose slopes are observed
ROUGH_SAMPLES, FINE_SAMPLES = 60, 1000  # years, shared among those that have a mandate
CAUTION = 3  # standard errors by which the sampled years must exceed the mandate


@dataclass(frozen=True)
class Solution:
    plan: Plan
    policy: DecisionRule
    """Its model has the plan's capacity."""


def iterate(
    study: Study, kind: Kind, rng: np.random.Generator, iterations: int = ITERATIONS
) -> Iterator[Solution]:
    """The solution after each iteration, and at last one that is checked against the floors."""
    given, plan = study.assumptions, study.nothing_built
    wind, gas = (
        ValueFunction.blank(given.years, least_mw, study.most_wind_mw, study.scale_mw)
        for least_mw in (given.existing_wind_mw, 0)
    )
    policy = untrained(study.model(plan), kind)
    for iteration in range(iterations):
        step = _step(iteration, iterations)
        policy = retrained(policy, study.model(plan), rng, step)
        outcome, mean_day = operate(policy, rng, SAMPLES[kind]), _mean_day(policy)
        wind = _learn_wind(study, plan, wind, outcome, mean_day, step)
        gas = _learn_gas(study, plan, gas, outcome, step)
        wind_mw = wind.invest(_mandate_mw(study, Solution(plan, policy), rng), given.discounts)
        plan = Plan(wind_mw, gas.invest(_peak_mw(study, mean_day, wind_mw), given.discounts))
        yield Solution(plan, replace(policy, model=study.model(plan)))
    yield _settled(study, adapted(study, plan, policy, rng), wind, rng)


def adapted(study: Study, plan: Plan, policy: DecisionRule, rng: np.random.Generator) -> Solution:
    """Finishes a policy's training on a plan that will no longer change."""
    for step in (1 / 4, 1 / 16):
        policy = retrained(policy, study.model(plan), rng, step)
    return Solution(plan, policy)


def topped_up(study: Study, solution: Solution, rng: np.random.Generator) -> Solution:
    """With whatever more wind the mandate needs, built as late as possible."""
    wind_mw = np.maximum(solution.plan.wind_mw, _mandate_mw(study, solution, rng, fine=True))
    plan = solution.plan._replace(wind_mw=np.maximum.accumulate(wind_mw))
    return adapted(study, plan, solution.policy, rng)


def _step(iteration: int, iterations: int) -> float:
    """Large while the plan finds its place, then 1/n to average out the noise."""
    return 1 / max(iteration - iterations // 3 + 1, 1)


def _learn_wind(
    study: Study, plan: Plan, wind: ValueFunction, outcome: Outcome, mean_day: Outcome, step: float
) -> ValueFunction:
    """(4.32). In a year that adds gas, wind at the peak also takes the place of some of it."""
    given, availability = study.assumptions, outcome.days.wind_availability
    _, firm_share = gas_floor_mw(study, mean_day, plan.wind_mw)
    firm_share = firm_share * (np.diff(plan.gas_mw, prepend=0) > 0)

    def saving(wind_mw: Array) -> Array:
        gas_mw = plan.gas_mw - firm_share * (wind_mw - plan.wind_mw)
        prices = _prices(study, Plan(wind_mw, gas_mw.clip(0)), outcome)
        gas_spared = -firm_share * (gas_mw > 0) * _gas_saving(study, prices)
        fuel_spared = yearly(availability * prices).mean(axis=0)
        return np.asarray(fuel_spared + gas_spared - given.wind_cost_per_mw_year)

    segments = wind.around(plan.wind_mw, OFFSETS)
    return wind.updated(segments, np.array([saving(mw) for mw in wind.middle_mw(segments)]), step)


def _learn_gas(
    study: Study, plan: Plan, gas: ValueFunction, outcome: Outcome, step: float
) -> ValueFunction:
    segments = gas.around(plan.gas_mw, OFFSETS)
    savings = [
        _gas_saving(study, _prices(study, plan._replace(gas_mw=gas_mw), outcome))
        for gas_mw in gas.middle_mw(segments)
    ]
    return gas.updated(segments, np.array(savings), step)


def _gas_saving(study: Study, prices: Array) -> Array:
    """(4.33) for each year alone, less capital."""
    given = study.assumptions
    margins = yearly((prices - given.new_gas_per_mwh).clip(0)).mean(axis=0)
    return np.asarray(margins - given.gas_cost_per_mw_year)


def _prices(study: Study, plan: Plan, outcome: Outcome) -> Array:
    """Of the same days and the same charging, with other capacity."""
    return replace(outcome, model=study.model(plan)).price_per_mwh


def _mean_day(policy: DecisionRule) -> Outcome:
    return simulate(policy.model, mean_days(policy.model), policy.choose)


def _peak_mw(study: Study, mean_day: Outcome, wind_mw: Array) -> Array:
    floor_mw, _ = gas_floor_mw(study, mean_day, wind_mw)
    floor_mw[0] = 0  # nothing can be built in time
    return floor_mw * study.assumptions.peak_floor


def _mandate_mw(
    study: Study, solution: Solution, rng: np.random.Generator, fine: bool = False
) -> Array:
    years = np.flatnonzero(study.assumptions.mandate_by_year)
    if not len(years):
        return study.nothing_built.wind_mw
    policy = in_years(solution.policy, study.model(solution.plan, years), years)
    samples = (FINE_SAMPLES if fine else ROUGH_SAMPLES) // min(len(years), 8)
    return wind_floor_mw(study, operate(policy, rng, samples), years, CAUTION * fine)


def _settled(
    study: Study, solution: Solution, wind: ValueFunction, rng: np.random.Generator
) -> Solution:
    """The cars respond to new capacity, so it is raised until the frozen policy fits the floors."""
    seed, existing = rng.integers(2**32), np.array(study.nothing_built)
    spare = 1e-4 if study.grid.deterministic else 2e-3  # spares most plans a further round

    def mandate_mw(solution: Solution) -> Array:
        return _mandate_mw(study, solution, np.random.default_rng(seed), fine=True)

    floor_mw = mandate_mw(solution)
    floor_mw += spare * (floor_mw - existing[0])
    plan = solution.plan._replace(wind_mw=wind.invest(floor_mw, study.assumptions.discounts))
    while True:
        solution = Solution(plan, replace(solution.policy, model=study.model(plan)))
        peak_mw = _peak_mw(study, _mean_day(solution.policy), plan.wind_mw)
        floors = np.array([mandate_mw(solution), peak_mw])
        if (floors <= plan).all():
            return solution
        raised = np.where(floors > plan, floors + spare * (floors - existing), plan)
        plan, spare = Plan(*np.maximum.accumulate(raised, axis=1)), 2 * spare
