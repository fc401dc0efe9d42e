"""The two ways to plan: the exact LP, and the ADP, whose plan is then tried on unseen years."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gridsim.daily.rule import DecisionRule, Kind
from gridsim.grid.seeds import training_rng, trial_rng
from gridsim.grid.summary import half_width
from gridsim.studies.expansion import adp
from gridsim.studies.expansion.exact import exact_plan
from gridsim.studies.expansion.figures import (
    PlanResult,
    YearlyFigures,
    joined,
    summarise,
    yearly_figures,
)
from gridsim.studies.expansion.horizon import Horizon
from gridsim.studies.expansion.operation import in_years, operate
from gridsim.support.arrays import Array

OnProgress = Callable[[str, float | None], None]  # what is under way, and the share that is done

TRIALS = 100
TRIALS_AT_ONCE = 20  # bounds the memory
LAST_YEARS_PER_TRIAL = 10  # one year varies far more than a total, and the mandate rests on it


def plan_by_lp(horizon: Horizon, kind: Kind, progress: OnProgress = lambda *_: None) -> PlanResult:
    """The result of the cheapest plan for mean wind."""
    plan, outcome = exact_plan(horizon, kind, lambda: progress("adding cuts", None))
    figures = yearly_figures(horizon, outcome)
    return {"policy": kind, "method": "exact"} | summarise(horizon, plan, figures, figures)


@dataclass(frozen=True)
class AdpPlanner:
    """Makes a plan by approximate dynamic programming, and tries it on unseen years."""

    horizon: Horizon
    iterations: int = adp.ITERATIONS
    trials: int = TRIALS
    seed: int = 0

    def __call__(self, kind: Kind, progress: OnProgress = lambda *_: None) -> PlanResult:
        """The result for one kind of policy, beside its rivals' if the wind is random."""
        rng = training_rng(self.seed)
        solution = self._plan(kind, rng, progress)
        result, costs_usd = self._try(solution)
        if not self.horizon.grid.deterministic:
            progress("planning for mean wind", 0.6)
            for index, (name, rival) in enumerate(self._rivals(solution, rng)):
                progress("trying the plan for mean wind", 0.7 + 0.2 * index)
                result[name] = self._compare(rival, costs_usd)
        return {"policy": kind, "method": "adp"} | result

    def _plan(self, kind: Kind, rng: np.random.Generator, progress: OnProgress) -> adp.AdpSolution:
        share_of_work = 1 if self.horizon.grid.deterministic else 0.5
        solutions = adp.iterate(self.horizon, kind, rng, self.iterations)
        for done, solution in enumerate(solutions, start=1):
            latest = solution
            progress("planning", share_of_work * done / (self.iterations + 1))
        progress("trying the plan", share_of_work)
        return latest

    def _compare(self, rival: adp.AdpSolution, own_costs_usd: Array) -> PlanResult:
        result, costs_usd = self._try(rival)
        extra_usd = costs_usd - own_costs_usd
        return result | {
            "extra_cost_usd": float(extra_usd.mean()),
            "extra_cost_ci95_usd": half_width(extra_usd),
        }

    def _rivals(
        self, own: adp.AdpSolution, rng: np.random.Generator
    ) -> Iterator[tuple[str, adp.AdpSolution]]:
        """The plans made for mean wind, with cars that have learnt to live with random wind."""
        steps = adp.iterate(self.horizon.with_mean_wind(), own.policy.kind, rng, self.iterations)
        rival = adp.adapted(self.horizon, deque(steps, maxlen=1)[0].plan, own.policy, rng)
        yield "mean_wind_plan", rival
        if self.horizon.assumptions.mandate_by_year.any():
            yield "topped_up_plan", adp.topped_up(self.horizon, rival, rng)

    def _try(self, solution: adp.AdpSolution) -> tuple[PlanResult, Array]:
        """The summary, and each trial's cost. Every plan meets the same weather and arrivals."""
        horizon = self.horizon
        rng = trial_rng(self.seed)
        trials = 1 if horizon.grid.deterministic else self.trials
        batches = np.diff([*range(0, trials, TRIALS_AT_ONCE), trials])

        def sample(policy: DecisionRule, runs_per_trial: int) -> YearlyFigures:
            outcomes = (operate(policy, rng, count * runs_per_trial) for count in batches)
            return joined([yearly_figures(horizon, outcome) for outcome in outcomes])

        last_year = [-1]
        at_end = in_years(solution.policy, horizon.model(solution.plan, last_year), last_year)
        figures = sample(solution.policy, 1)
        final = sample(at_end, LAST_YEARS_PER_TRIAL)
        given = horizon.assumptions
        running_usd = figures["dispatch_cost_usd"] + given.dispatch_tax_per_lb * figures["co2e_lb"]
        costs_usd = (running_usd + horizon.capital_usd(solution.plan)) @ given.discounts
        return summarise(horizon, solution.plan, figures, final), costs_usd
