"""The ADP of 4.3: operate the years, learn from their prices what capacity is worth, invest."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gridsim.daily.rule import DecisionRule, Kind
from gridsim.daily.simulate import simulate
from gridsim.grid.outcome import Outcome
from gridsim.studies.expansion.floors import gas_floor_mw, wind_floor_mw
from gridsim.studies.expansion.horizon import CapacityPlan, Horizon, mean_days, yearly
from gridsim.studies.expansion.operation import in_years, operate, retrained, untrained
from gridsim.studies.expansion.value_function import ValueFunction
from gridsim.support.arrays import Array

ITERATIONS = 16
# Of every representative day, in each iteration. Rollouts make a day far dearer to operate.
SAMPLES: dict[Kind, int] = {"flat": 48, "iso": 32, "emc": 16, "v2g": 12}
OFFSETS = np.array([-256, -48, -8, 0, 8, 48, 256])  # of the segments whose slopes are observed
ROUGH_SAMPLES, FINE_SAMPLES = 60, 1000  # years, shared among those that have a mandate
CAUTION = 3  # standard errors by which the sampled years must exceed the mandate


@dataclass(frozen=True)
class AdpSolution:
    """A plan, and the policy that was trained to operate it."""

    plan: CapacityPlan
    policy: DecisionRule
    """Its model has the plan's capacity."""


def iterate(
    horizon: Horizon, kind: Kind, rng: np.random.Generator, iterations: int = ITERATIONS
) -> Iterator[AdpSolution]:
    """The solution after each iteration, and at last one that is checked against the floors."""
    given = horizon.assumptions
    plan = horizon.nothing_built
    wind, gas = (
        ValueFunction.blank(given.years, least_mw, horizon.most_wind_mw, horizon.scale_mw)
        for least_mw in (given.existing_wind_mw, 0)
    )
    policy = untrained(horizon.model(plan), kind)
    for iteration in range(iterations):
        step = _step(iteration, iterations)
        policy = retrained(policy, horizon.model(plan), rng, step)
        outcome = operate(policy, rng, SAMPLES[kind])
        mean_day = _mean_day(policy)
        wind = _learn_wind(horizon, plan, wind, outcome, mean_day, step)
        gas = _learn_gas(horizon, plan, gas, outcome, step)
        mandate_mw = _mandate_mw(horizon, AdpSolution(plan, policy), rng)
        wind_mw = wind.invest(mandate_mw, given.discounts)
        gas_mw = gas.invest(_peak_mw(horizon, mean_day, wind_mw), given.discounts)
        plan = CapacityPlan(wind_mw, gas_mw)
        yield AdpSolution(plan, replace(policy, model=horizon.model(plan)))
    yield _settled(horizon, adapted(horizon, plan, policy, rng), wind, rng)


def adapted(
    horizon: Horizon, plan: CapacityPlan, policy: DecisionRule, rng: np.random.Generator
) -> AdpSolution:
    """Finishes a policy's training on a plan that will no longer change."""
    for step in (1 / 4, 1 / 16):
        policy = retrained(policy, horizon.model(plan), rng, step)
    return AdpSolution(plan, policy)


def topped_up(horizon: Horizon, solution: AdpSolution, rng: np.random.Generator) -> AdpSolution:
    """The solution with whatever more wind the mandate needs, built as late as possible."""
    wind_mw = np.maximum(solution.plan.wind_mw, _mandate_mw(horizon, solution, rng, fine=True))
    plan = solution.plan._replace(wind_mw=np.maximum.accumulate(wind_mw))
    return adapted(horizon, plan, solution.policy, rng)


def _step(iteration: int, iterations: int) -> float:
    """The step size: 1 while the plan finds its place, then 1/n to average out the noise."""
    return 1 / max(iteration - iterations // 3 + 1, 1)


def _learn_wind(
    horizon: Horizon,
    plan: CapacityPlan,
    wind: ValueFunction,
    outcome: Outcome,
    mean_day: Outcome,
    step: float,
) -> ValueFunction:
    """Updates wind's value by (4.32). In a year that adds gas, wind at the peak spares some."""
    given = horizon.assumptions
    availability = outcome.days.wind_availability
    _, firm_share = gas_floor_mw(horizon, mean_day, plan.wind_mw)
    firm_share = firm_share * (np.diff(plan.gas_mw, prepend=0) > 0)

    def saving(wind_mw: Array) -> Array:
        gas_mw = plan.gas_mw - firm_share * (wind_mw - plan.wind_mw)
        prices = _prices(horizon, CapacityPlan(wind_mw, gas_mw.clip(0)), outcome)
        gas_spared = -firm_share * (gas_mw > 0) * _gas_saving(horizon, prices)
        fuel_spared = yearly(availability * prices).mean(axis=0)
        return np.asarray(fuel_spared + gas_spared - given.wind_cost_per_mw_year)

    segments = wind.around(plan.wind_mw, OFFSETS)
    savings = [saving(wind_mw) for wind_mw in wind.middle_mw(segments)]
    return wind.updated(segments, np.array(savings), step)


def _learn_gas(
    horizon: Horizon, plan: CapacityPlan, gas: ValueFunction, outcome: Outcome, step: float
) -> ValueFunction:
    """Updates the value of new gas by (4.33)."""
    segments = gas.around(plan.gas_mw, OFFSETS)
    savings = [
        _gas_saving(horizon, _prices(horizon, plan._replace(gas_mw=gas_mw), outcome))
        for gas_mw in gas.middle_mw(segments)
    ]
    return gas.updated(segments, np.array(savings), step)


def _gas_saving(horizon: Horizon, prices: Array) -> Array:
    """What one more MW of gas saves in each year alone, less capital."""
    given = horizon.assumptions
    margins = yearly((prices - given.new_gas_per_mwh).clip(0)).mean(axis=0)
    return np.asarray(margins - given.gas_cost_per_mw_year)


def _prices(horizon: Horizon, plan: CapacityPlan, outcome: Outcome) -> Array:
    """The prices of the same days and the same charging, with other capacity."""
    return replace(outcome, model=horizon.model(plan)).price_per_mwh


def _mean_day(policy: DecisionRule) -> Outcome:
    return simulate(policy.model, mean_days(policy.model), policy.choose)


def _peak_mw(horizon: Horizon, mean_day: Outcome, wind_mw: Array) -> Array:
    """The least gas in each year, if the plan must cover the mean days' peak."""
    floor_mw, _ = gas_floor_mw(horizon, mean_day, wind_mw)
    floor_mw[0] = 0  # nothing can be built in time
    return floor_mw * horizon.assumptions.peak_floor


def _mandate_mw(
    horizon: Horizon, solution: AdpSolution, rng: np.random.Generator, fine: bool = False
) -> Array:
    """The least wind in each year, estimated from sampled days of the mandate's years."""
    years = np.flatnonzero(horizon.assumptions.mandate_by_year)
    if not len(years):
        return horizon.nothing_built.wind_mw
    policy = in_years(solution.policy, horizon.model(solution.plan, years), years)
    samples = (FINE_SAMPLES if fine else ROUGH_SAMPLES) // min(len(years), 8)
    return wind_floor_mw(horizon, operate(policy, rng, samples), years, CAUTION * fine)


def _settled(
    horizon: Horizon, solution: AdpSolution, wind: ValueFunction, rng: np.random.Generator
) -> AdpSolution:
    """Raises capacity until the frozen policy fits the floors, which move as the cars respond."""
    seed = rng.integers(2**32)
    existing = np.array(horizon.nothing_built)
    spare = 1e-4 if horizon.grid.deterministic else 2e-3  # spares most plans a further round

    def mandate_mw(solution: AdpSolution) -> Array:
        return _mandate_mw(horizon, solution, np.random.default_rng(seed), fine=True)

    floor_mw = mandate_mw(solution)
    floor_mw += spare * (floor_mw - existing[0])
    plan = solution.plan._replace(wind_mw=wind.invest(floor_mw, horizon.assumptions.discounts))
    while True:
        solution = AdpSolution(plan, replace(solution.policy, model=horizon.model(plan)))
        peak_mw = _peak_mw(horizon, _mean_day(solution.policy), plan.wind_mw)
        floors = np.array([mandate_mw(solution), peak_mw])
        if (floors <= plan).all():
            return solution
        raised = np.where(floors > plan, floors + spare * (floors - existing), plan)
        plan = CapacityPlan(*np.maximum.accumulate(raised, axis=1))
        spare *= 2
