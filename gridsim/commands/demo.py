import secrets
from pathlib import Path
from typing import Any

import click

from gridsim.arrays import HOURS
from gridsim.case.model import Case
from gridsim.commands import _options as shared
from gridsim.commands._broker import broker_for, login_options
from gridsim.daily.cars import START_ALL
from gridsim.daily.model import Model
from gridsim.daily.optimum import hindsight
from gridsim.daily.simulate import simulate
from gridsim.daily.summary import summarise
from gridsim.daily.training import training_rng, trial_rng
from gridsim.live.demo import allow_connections, run_loop, with_arrivals_of
from gridsim.live.desk import SlopeDesk
from gridsim.live.households import identical_homes
from gridsim.output import json_text, print_table, progress_bar, write_file
from gridsim.report.demo import comparison, demo_page


@click.command("demo", context_settings={"show_default": True})
@click.option(
    "--broker",
    default="embedded",
    is_flag=False,
    flag_value="mosquitto",
    help="With no value, start Mosquitto. With an address, use the broker there.",
)
@login_options
@click.option("--controllers", type=click.IntRange(1, 10_000), default=200)
@click.option("--days", type=click.IntRange(1, 60), default=3)
@shared.report_option("out/demo.html")
@shared.case_option
@shared.policy_option
@shared.condition_options
@shared.seed_option
@shared.json_option
def command(case: Case, controllers: int, days: int, report: Path, **options: Any) -> None:
    """Run an operator and real controllers over MQTT, with no set-up."""
    seed = options["seed"]
    allow_connections(controllers)
    with progress_bar() as bar, broker_for(options, f"demo-{secrets.token_hex(4)}") as broker:
        task = bar.add_task("Training", total=days * HOURS)
        policy, conditions = shared.policy_for(case, options)
        grid = Model.of(case, conditions)
        homes = identical_homes(case, grid, controllers, discharge=policy.kind == "v2g")
        each = case.system.vehicles.per_day * conditions.penetration / controllers
        trial = with_arrivals_of(homes, each, grid.sample(trial_rng(seed), days))
        bar.update(task, description=f"{controllers} controllers, {days} days over MQTT")
        desk = SlopeDesk(policy, training_rng(seed))
        loop = run_loop(broker, grid, trial, desk, homes, each, seed, lambda: bar.advance(task))

    flat = simulate(grid, trial, lambda _: START_ALL)
    outcomes = {"flat": flat, policy.kind: loop.outcome, "hindsight": hindsight(grid, trial)}
    too_short = sum(h.car["power_kw"] * (h.leaves - h.arrives) < h.energy_kwh for h in homes)
    missed: dict[str, int] = {"flat": too_short * days, policy.kind: loop.missed_departures}
    write_file(report, demo_page(case, conditions, controllers, each, outcomes, missed))
    if options["as_json"]:
        result = {
            "policy": policy.kind,
            "controllers": controllers,
            "households_each": each,
            "days": days,
            "departures": loop.departures,
            "missed_departures": loop.missed_departures,
            "missing_reports": sum(len(hour.missing) for hour in loop.hours),
            "report": str(report.resolve()),
        }
        beside = {f"flat_{name}": summarise(flat)[name] for name in ("cost_usd", "peak_mw")}
        click.echo(json_text(result | summarise(loop.outcome) | beside))
    else:
        print_table(f"{case.system.name}, mean of {days} days", *comparison(outcomes, missed))
        click.echo(f"Report: {report.resolve()}")
