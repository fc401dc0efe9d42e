import secrets
from pathlib import Path
from typing import Any

import click

from gridsim.case.model import Case
from gridsim.commands import _options as shared
from gridsim.commands._broker import broker_for, login_options
from gridsim.commands._operation import operation_for, operation_options
from gridsim.grid.model import Model
from gridsim.grid.seeds import trial_rng
from gridsim.grid.summary import summarise
from gridsim.live.demo import run_loop
from gridsim.live.households import allow_connections
from gridsim.live.operation import Result
from gridsim.report.demo import comparison, demo_page
from gridsim.support.arrays import HOURS
from gridsim.support.output import json_text, print_table, progress_bar, write_file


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
@operation_options("spread")
@shared.seed_option
@shared.json_option
def command(case: Case, controllers: int, days: int, report: Path, **options: Any) -> None:
    """Run an operator and real controllers over MQTT, with no set-up."""
    seed = options["seed"]
    allow_connections(controllers)
    with progress_bar() as bar, broker_for(options, f"demo-{secrets.token_hex(4)}") as broker:
        task = bar.add_task("Training", total=None)
        operation = operation_for(case, options)
        desk, conditions = operation.desk, operation.conditions
        grid, homes = Model.of(case, conditions), operation.homes(controllers)
        each = case.system.vehicles.per_day * conditions.penetration / controllers
        trial = grid.sample(trial_rng(seed), days)
        description = f"{controllers} controllers, {days} days over MQTT"
        bar.update(task, description=description, total=desk.warm_up_hours + days * HOURS)
        loop = run_loop(broker, grid, trial, desk, homes, each, seed, lambda: bar.advance(task))

    rivals = dict(operation.rivals(grid, trial, controllers))
    best = rivals.pop("optimum")
    ours = Result(loop.outcome, loop.missed_departures)
    results = rivals | {operation.kind: ours, "optimum": best}
    write_file(report, demo_page(case, conditions, controllers, each, results))
    if options["as_json"]:
        result = {
            "policy": operation.kind,
            "controllers": controllers,
            "households_each": each,
            "days": days,
            "departures": loop.departures,
            "missed_departures": loop.missed_departures,
            "missing_reports": sum(len(hour.missing) for hour in loop.hours),
            "report": str(report.resolve()),
        }
        for name, rival in (rivals | {"optimum": best}).items():
            figures = summarise(rival.outcome)
            result |= {f"{name}_{key}": figures[key] for key in ("cost_usd", "peak_mw")}
        click.echo(json_text(result | summarise(loop.outcome)))
    else:
        print_table(f"{case.system.name}, mean of {days} days", *comparison(results))
        click.echo(f"Report: {report.resolve()}")
