from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import click

from controller.common.errors import InputError
from gridsim.case.downloads.hourly import by_clock_hour
from gridsim.case.downloads.readings import read_download
from gridsim.case.downloads.wind import wind_availability
from gridsim.case.model import Case
from gridsim.commands import _data as data
from gridsim.commands import _options as shared
from gridsim.commands._policy import check_training, policy_for
from gridsim.commands._results import show
from gridsim.daily import replay
from gridsim.daily.rule import DecisionRule
from gridsim.daily.training import Training
from gridsim.grid.model import Conditions
from gridsim.policies.daily import DailyPolicy
from gridsim.report.case import print_notes
from gridsim.studies.daily import try_on_real_days, try_on_unseen_days

SAMPLED_DAYS = 500


class RunCommand(click.Command):
    """Refuses options that clash as it parses them, so that a sweep finds out before it starts."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Parses the arguments, and checks them against each other."""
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
    shared.note_one_bus(case)
    if options["demand"]:
        _replay(case, days, as_json, options)
        return
    rule, conditions = _rule_for(case, options)
    result = try_on_unseen_days(case, conditions, rule, days or SAMPLED_DAYS, options["seed"])
    period = "the mean day" if conditions.deterministic else f"{result['days']:,} unseen days"
    show(_title(case, result, period), result, as_json)


def _check(options: Mapping[str, Any]) -> None:
    replaying = [n for n in ("demand", "wind", "wind_capacity", *data.READING) if options[n]]
    if replaying and not (options["demand"] and options["wind"]):
        flag = "--" + replaying[0].replace("_", "-")
        raise InputError(f"{flag} is for a replay, which needs both --demand and --wind. Add them.")
    if replaying and options["trained"]:
        raise InputError("a replay trains for each day's own demand. Leave out --trained.")
    if options["trained"]:
        _rule_for(options["case"], options)
    else:
        check_training(options["policy"] or "iso", options)


def _rule_for(case: Case, options: Mapping[str, Any]) -> tuple[DecisionRule, Conditions]:
    policy, conditions = policy_for(case, options, "iso")
    if not isinstance(policy, DailyPolicy):
        path = options["trained"]
        raise InputError(f"{path}: it holds the spread policy. Use it with gridsim serve.")
    return policy.rule, conditions


def _replay(case: Case, days: int | None, as_json: bool, options: Mapping[str, Any]) -> None:
    sources = data.sources_for(options)
    demand = by_clock_hour(read_download("demand", options["demand"], sources), sources)
    output = read_download("wind", options["wind"], sources)
    wind, *_ = wind_availability(output, options["wind_capacity"], sources, may_assume=False)
    sources.check_filters()
    history = replay.whole_days(demand, wind, case.system.day_starts_at, sources.timezone, days)
    conditions, training = shared.given(Conditions(), options), shared.given(Training(), options)
    result = try_on_real_days(case, conditions, options["policy"] or "iso", training, history)
    result["notes"] = [asdict(note) for note in sources.notes]
    if not as_json:
        print_notes(sources.notes)
        for day, why in history.skipped.items():
            click.echo(f"Skipped {day}: {why}")
    period = f"{len(history.dates):,} real days, {history.dates[0]} to {history.dates[-1]}"
    show(_title(case, result, period), result, as_json)


def _title(case: Case, result: Mapping[str, Any], period: str) -> str:
    return f"{case.system.name}: {result['policy']} at {result['penetration']:.0%} on {period}"
