from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import click

from controller.common.errors import InputError
from gridsim.case.model import Case
from gridsim.case.series import read_demand
from gridsim.case.wind import read_wind
from gridsim.commands import _data as data
from gridsim.commands import _options as shared
from gridsim.commands._results import show
from gridsim.daily import replay
from gridsim.daily.optimum import hindsight
from gridsim.daily.rule import DecisionRule
from gridsim.daily.simulate import simulate
from gridsim.daily.training import Training
from gridsim.grid.model import Conditions, Days, Model
from gridsim.grid.seeds import unseen_days
from gridsim.grid.summary import gap, summarise
from gridsim.report.case import print_notes

SAMPLED_DAYS = 500


class RunCommand(click.Command):
    """Refuses options that clash as it parses them, so that a sweep finds out before it starts."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        rest = super().parse_args(ctx, args)
        if not ctx.resilient_parsing:
            _check(ctx.params)
        return rest


@click.command("run", cls=RunCommand)
@shared.case_option
@shared.policy_option
@shared.condition_options
@click.option(
    "--days",
    type=click.IntRange(1, 10_000),
    help=f"How many to try.  [default: {SAMPLED_DAYS}, or all of a replay]",
)
@shared.training_options
@shared.trained_option
@data.series_options
@data.reading_options
@shared.json_option
def command(case: Case, days: int | None, as_json: bool, **options: Any) -> None:
    """Train a policy, then try it, frozen, on unseen days.

    With --demand and --wind, replay those real days in place of sampled ones.
    """
    if options["demand"]:
        _replay(case, days, as_json, options)
        return
    policy, conditions = shared.policy_for(case, options)
    model = Model.of(case, conditions)
    trial = unseen_days(model, options["seed"], days or SAMPLED_DAYS)
    result, _ = _try(policy, conditions, model, trial)
    period = "the mean day" if model.deterministic else f"{result['days']:,} unseen days"
    show(_title(case, result, period), result, as_json)


def _check(options: Mapping[str, Any]) -> None:
    replaying = [n for n in ("demand", "wind", "wind_capacity", *data.READING) if options[n]]
    if replaying and not (options["demand"] and options["wind"]):
        flag = "--" + replaying[0].replace("_", "-")
        raise InputError(f"{flag} is for a replay, which needs both --demand and --wind. Add them.")
    if replaying and options["trained"]:
        raise InputError("a replay trains for each day's own demand. Leave out --trained.")
    # Flat goes through the same checks as any policy, and takes no time to train.
    shared.policy_for(
        options["case"], options if options["trained"] else {**options, "policy": "flat"}
    )


def _replay(case: Case, days: int | None, as_json: bool, options: Mapping[str, Any]) -> None:
    sources = data.sources_for(options)
    demand = read_demand(options["demand"], sources)
    wind, _ = read_wind(options["wind"], options["wind_capacity"], sources, may_assume=False)
    sources.check_filters()
    history = replay.whole_days(demand, wind, case.system.day_starts_at, sources.timezone, days)
    conditions, training = shared.given(Conditions(), options), shared.given(Training(), options)
    model = replay.replay_model(Model.of(case, conditions), history)
    policy = replay.train_each_day(model, options["policy"] or "iso", training)
    trial = replay.real_days(model, history, training.seed)
    result, costs_usd = _try(policy, conditions, model, trial)
    result |= {
        # Consecutive days are no random sample, so these intervals would mislead.
        "cost_ci95_usd": None,
        "gap_ci95": None,
        "dates": [str(day) for day in history.dates],
        "cost_by_day_usd": costs_usd,
        "skipped_days": [{"date": str(day), "why": why} for day, why in history.skipped.items()],
        "notes": [asdict(note) for note in sources.notes],
    }
    if not as_json:
        print_notes(sources.notes)
        for day, why in history.skipped.items():
            click.echo(f"Skipped {day}: {why}")
    period = f"{len(history.dates):,} real days, {history.dates[0]} to {history.dates[-1]}"
    show(_title(case, result, period), result, as_json)


def _try(
    policy: DecisionRule, conditions: Conditions, model: Model, trial: Days
) -> tuple[dict[str, Any], list[float]]:
    """The results, and each day's cost."""
    outcome = simulate(model, trial, policy.choose)
    costs_usd = outcome.cost_usd.sum(axis=0)
    above, within = gap(costs_usd, hindsight(model, trial).cost_usd.sum(axis=0))
    result = {
        "policy": policy.kind,
        "penetration": conditions.penetration,
        "days": len(costs_usd),
        "gap_to_hindsight": above,
        "gap_ci95": within,
    }
    return result | summarise(outcome), costs_usd.tolist()


def _title(case: Case, result: Mapping[str, Any], period: str) -> str:
    return f"{case.system.name}: {result['policy']} at {result['penetration']:.0%} on {period}"
