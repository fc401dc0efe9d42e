from typing import Any

import click

from gridsim.case.model import Case
from gridsim.commands import _options as shared
from gridsim.commands._results import show
from gridsim.daily.model import Model
from gridsim.daily.optimum import hindsight
from gridsim.daily.simulate import simulate
from gridsim.daily.summary import gap, summarise
from gridsim.daily.training import unseen_days


@click.command("run")
@shared.case_option
@shared.policy_option
@shared.condition_options
@click.option("--days", type=click.IntRange(1, 10_000), default=500, show_default=True)
@shared.training_options
@shared.trained_option
@shared.json_option
def command(case: Case, days: int, as_json: bool, **options: Any) -> None:
    """Train a policy, then try it, frozen, on unseen days."""
    policy, conditions = shared.policy_for(case, options)
    model = Model.of(case, conditions)
    trial = unseen_days(model, options["seed"], days)
    outcome, best = simulate(model, trial, policy.choose), hindsight(model, trial)
    above, within = gap(outcome.cost_usd.sum(axis=0), best.cost_usd.sum(axis=0))
    count = trial.demand_mw.shape[1]
    result = {
        "policy": policy.kind,
        "penetration": conditions.penetration,
        "days": count,
        "gap_to_hindsight": above,
        "gap_ci95": within,
    }
    period = "the mean day" if model.deterministic else f"{count:,} unseen days"
    title = f"{case.system.name}: {policy.kind} at {conditions.penetration:.0%} on {period}"
    show(title, result | summarise(outcome), as_json)
