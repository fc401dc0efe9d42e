"""Makes a plan, tries it on unseen years, and gives the figures that are printed and reported."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridsim.daily.rule import Kind
from gridsim.grid.outcome import Outcome
from gridsim.grid.seeds import training_rng, trial_rng
from gridsim.grid.summary import half_width
from gridsim.studies.expansion import adp
from gridsim.studies.expansion.exact import exact_plan
from gridsim.studies.expansion.operation import in_years, operate
from gridsim.studies.expansion.study import Plan, Study, room_for_wind_mw, yearly
from gridsim.support.arrays import Array

Result = dict[str, Any]
Figures = dict[str, Array]  # each by sample and year
Progress = Callable[[str, float | None], None]  # what is under way, and the share that is done

TRIALS = 100
TRIALS_AT_ONCE = 20  # bounds the memory
LAST_YEARS_PER_TRIAL = 10  # one year varies far more than a total, and the mandate rests on it


def by_lp(study: Study, kind: Kind, progress: Progress = lambda *_: None) -> Result:
    plan, outcome = exact_plan(study, kind, lambda: progress("adding cuts", None))
    figures = _figures(study, outcome)
    return {"policy": kind, "method": "exact"} | _summary(study, plan, figures, figures)


@dataclass(frozen=True)
class ByAdp:
    study: Study
    iterations: int = adp.ITERATIONS
    trials: int = TRIALS
    seed: int = 0

    def __call__(self, kind: Kind, progress: Progress = lambda *_: None) -> Result:
        study, rng = self.study, training_rng(self.seed)
        planning_share = 1 if study.grid.deterministic else 0.5
        for done, latest in enumerate(adp.iterate(study, kind, rng, self.iterations), start=1):
            solution = latest
            progress("planning", planning_share * done / (self.iterations + 1))
        progress("trying the plan", planning_share)
        result, costs_usd = self._try(solution)
        if not study.grid.deterministic:
            progress("planning for mean wind", 0.6)
            for index, (name, rival) in enumerate(self._rivals(solution, rng)):
                progress("trying the plan for mean wind", 0.7 + 0.2 * index)
                theirs, their_costs_usd = self._try(rival)
                extra_usd = their_costs_usd - costs_usd
                result[name] = theirs | {
                    "extra_cost_usd": float(extra_usd.mean()),
                    "extra_cost_ci95_usd": half_width(extra_usd),
                }
        return {"policy": kind, "method": "adp"} | result

    def _rivals(
        self, own: adp.Solution, rng: np.random.Generator
    ) -> Iterator[tuple[str, adp.Solution]]:
        """Only their capacity is made for mean wind. Their cars learn to live with random wind."""
        steps = adp.iterate(self.study.with_mean_wind(), own.policy.kind, rng, self.iterations)
        rival = adp.adapted(self.study, deque(steps, maxlen=1)[0].plan, own.policy, rng)
        yield "mean_wind_plan", rival
        if self.study.assumptions.mandate_by_year.any():
            yield "topped_up_plan", adp.topped_up(self.study, rival, rng)

    def _try(self, solution: adp.Solution) -> tuple[Result, Array]:
        """The summary, and each trial's cost. Every plan meets the same weather and arrivals."""
        study, rng, last = self.study, trial_rng(self.seed), [-1]
        trials = 1 if study.grid.deterministic else self.trials
        batches = np.diff([*range(0, trials, TRIALS_AT_ONCE), trials])
        at_end = in_years(solution.policy, study.model(solution.plan, last), last)
        figures, final = (
            _joined([_figures(study, operate(policy, rng, count * each)) for count in batches])
            for policy, each in ((solution.policy, 1), (at_end, LAST_YEARS_PER_TRIAL))
        )
        given = study.assumptions
        running_usd = figures["dispatch_cost_usd"] + given.dispatch_tax_per_lb * figures["co2e_lb"]
        costs_usd = (running_usd + study.capital_usd(solution.plan)) @ given.discounts
        return _summary(study, solution.plan, figures, final), costs_usd


def _figures(study: Study, outcome: Outcome) -> Figures:
    given, model = study.assumptions, outcome.model
    available_mw = model.wind_mw * outcome.days.wind_availability
    used_mw = np.minimum(available_mw, room_for_wind_mw(outcome))
    tax_in_cost_usd = given.dispatch_tax_per_lb * model.market.co2e_lb(outcome.net_mw)
    return {
        "dispatch_cost_usd": yearly(outcome.cost_usd - tax_in_cost_usd),
        "co2e_lb": yearly(outcome.co2e_lb),
        "load_mwh": yearly(outcome.load_mw),
        "wind_mwh": yearly(used_mw),
        "spilled_wind_mwh": yearly(available_mw - used_mw),
        "lost_load_mwh": yearly(outcome.lost_load_mw),
        "payment_usd": yearly(outcome.payment_usd),
    }


def _joined(batches: list[Figures]) -> Figures:
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


def _summary(study: Study, plan: Plan, figures: Figures, final: Figures) -> Result:
    """Totals in dollars are discounted. Figures by year are not."""
    given, discounts = study.assumptions, study.assumptions.discounts
    means = {name: by_sample.mean(axis=0) for name, by_sample in figures.items()}
    shares, final_shares = _wind_shares(figures).mean(axis=0), _wind_shares(final)[:, -1]
    shares[-1] = final_shares.mean()
    costs = {
        "capital_cost_usd": study.capital_usd(plan),
        "dispatch_cost_usd": means["dispatch_cost_usd"],
        "carbon_tax_usd": given.carbon_tax_per_lb * means["co2e_lb"],
    }
    totals = {name: float(by_year @ discounts) for name, by_year in costs.items()}
    return {
        "total_cost_usd": totals["capital_cost_usd"] + totals["dispatch_cost_usd"],
        "total_cost_ci95_usd": half_width(figures["dispatch_cost_usd"] @ discounts),
        **totals,
        "total_with_carbon_usd": sum(totals.values()),
        **{n: float(means[n].sum()) for n in ("co2e_lb", "spilled_wind_mwh", "lost_load_mwh")},
        "final_wind_share": float(shares[-1]),
        "final_wind_share_ci95": half_width(final_shares),
        **plan._asdict(),
        "by_year": costs | means | {"wind_share": shares, "mandate": given.mandate_by_year},
    }


def _wind_shares(figures: Figures) -> Array:
    return np.asarray(figures["wind_mwh"] / np.maximum(figures["load_mwh"].mean(axis=0), 1e-12))
