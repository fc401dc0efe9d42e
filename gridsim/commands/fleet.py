from pathlib import Path
from typing import Any, get_args

import click

from gridsim.case.model import Case
from gridsim.commands import _options as shared
from gridsim.fleet import study
from gridsim.fleet.cars_file import read_cars
from gridsim.fleet.cohort import Fleet
from gridsim.fleet.engine import at_once, follow_prices, on_timer
from gridsim.fleet.optimum import fleet_optimum
from gridsim.fleet.sample import MAX_HOUSEHOLDS, FleetAssumptions, sample_fleet
from gridsim.fleet.spread import train_spread
from gridsim.grid.model import Conditions, Model
from gridsim.grid.seeds import unseen_days
from gridsim.grid.summary import summarise
from gridsim.report.fleet import fleet_page, fleet_table
from gridsim.support.arrays import HOURS
from gridsim.support.output import json_text, print_table, progress_bar, stderr, write_file

REPORT = Path("out/fleet.html")
SHARE = shared.Number(0, 1)


@click.command("fleet", context_settings={"show_default": True})
@shared.case_option
@click.option("--cars", type=shared.FILE, help="A sample of cars.  [default: drawn from the case]")
@click.option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="In the cars file.")
@click.option(
    "--policy",
    type=click.Choice(get_args(study.FleetKind)),
    default="spread",
    help="Whose figures lead the JSON. All are run.",
)
@shared.penetration_option
@shared.deterministic_option
@shared.wind_error_option
@click.option(
    "--households", type=click.IntRange(1, MAX_HOUSEHOLDS), default=20_000, help="To simulate."
)
@click.option("--days", type=click.IntRange(1, 10_000), default=500, help="Unseen days of wind.")
@click.option(
    "--learning-days",
    type=click.IntRange(0, 10_000),
    default=120,
    help="For which the operator reads this fleet's meters first.",
)
@click.option("--taking-part", type=SHARE, default=1, help="The rest charge on arrival.")
@shared.v2g_options
@click.option("--early-share", type=SHARE, default=0, help="Of cars leave up to 3 hours early.")
@click.option("--later-hours", type=click.IntRange(-12, 12), default=0, help="Than believed.")
@click.option("--need-factor", type=shared.Number(0.01, 10), default=1, help="On believed energy.")
@click.option("--believed-penetration", type=SHARE, help="[default: the true one]")
@click.option("--timer-at", type=click.IntRange(0, 23), default=23, help="The timer's clock hour.")
@click.option("--timer-delay-hours", type=shared.Number(0, 12), default=2, help="At most.")
@shared.seed_option
@shared.report_option(None, f"[default: {REPORT}, or none with --json]")
@shared.json_option
def command(case: Case, report: Path | None, as_json: bool, **options: Any) -> None:
    """Charge distinct households on one broadcast, beside the optimum."""
    conditions, seed = shared.given(Conditions(), options), options["seed"]
    model, assumptions = Model.of(case, conditions), shared.given(FleetAssumptions(), options)
    fleet, notes = _fleet(case, assumptions, options)
    days = unseen_days(model, seed, options["days"])
    with progress_bar() as bar:
        task = bar.add_task("Learning from the meters", total=options["learning_days"] + 5)
        policy = train_spread(
            case, model, _believed(assumptions, options["believed_penetration"]), seed
        )
        learning = []
        for learnt in study.live_with(policy, fleet, options["learning_days"]):
            learning.append(study.repeated(model, days, learnt.expected))
            policy = learnt
            bar.advance(task)
        opens = (options["timer_at"] - model.day_starts_at) % HOURS
        plans = {
            "flat": at_once,
            "cheapest": study.cheapest_hours(fleet, policy.curves),
            "timer": on_timer(opens, options["timer_delay_hours"]),
            "spread": follow_prices(policy.broadcast, fleet),
        }
        bar.update(task, description="Trying each policy")
        trials = {}
        for kind, plan in plans.items():
            trials[kind] = study.try_plan(plan, fleet, model, days)
            bar.advance(task)
        bar.update(task, description="Solving for the optimum")
        best, flat = fleet_optimum(model, days, fleet), trials["flat"].outcome
        bar.update(task, advance=1, description="Done")

    figures = {kind: study.summarise_trial(trial, flat, best) for kind, trial in trials.items()}
    figures["optimum"] = summarise(best)
    result = {
        "policy": options["policy"],
        "penetration": conditions.penetration,
        "households": fleet.households,
        "days": days.demand_mw.shape[1],
        **figures[options["policy"]],
        "policies": figures,
        "forecast_per_mwh": model.by_clock_hour(policy.forecast_per_mwh),
        "spread": policy.spread,
        "saving_share_by_day": [study.saving_share(day, flat, best) for day in learning],
        "notes": notes,
    }
    if report := report or (None if as_json else REPORT):
        write_file(report, fleet_page(case, result, trials, best))
        result["report"] = str(report.resolve())
    if as_json:
        click.echo(json_text(result))
    else:
        table = fleet_table(figures)
        title = (
            f"{case.system.name}: {fleet.households:,} households at {assumptions.penetration:.0%}"
        )
        print_table(title, table.header, table.rows)
        click.echo(f"Report: {result['report']}")


def _fleet(
    case: Case, assumptions: FleetAssumptions, options: dict[str, Any]
) -> tuple[Fleet, list[str]]:
    cars, notes = None, list[str]()
    if options["cars"]:
        cars, notes = read_cars(
            options["cars"], case.system.vehicles.power_kw, options["date_order"]
        )
    for note in notes:
        stderr.print(note)
    return sample_fleet(case, assumptions, options["households"], [options["seed"], 3], cars), notes


def _believed(assumptions: FleetAssumptions, penetration: float | None) -> FleetAssumptions:
    """The operator knows who has signed up, but only the case's statistics about their cars."""
    known = assumptions.model_dump(exclude={"later_hours", "need_factor", "early_share"})
    return shared.given(FleetAssumptions(**known), {"penetration": penetration})
