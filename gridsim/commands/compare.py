from pathlib import Path
from typing import Any

import click

from gridsim.case.model import Case
from gridsim.commands import _options as shared
from gridsim.grid.model import Conditions
from gridsim.report.compare import compare_page, cost_table
from gridsim.studies.compare.run import run_comparison
from gridsim.studies.compare.study import Comparison
from gridsim.support.output import csv_text, json_text, print_table, progress_bar, write_file


@click.command("compare", context_settings={"show_default": True})
@shared.case_option
@click.option(
    "--penetration",
    "penetrations",
    type=shared.Number(0, 1, min_open=True),
    multiple=True,
    default=(0.2, 0.4, 0.6, 0.8, 1.0),
    help="Give it once for each level.",
)
@click.option("--days", type=click.IntRange(2, 10_000), default=500, help="Unseen days.")
@shared.battery_options
@click.option("--miles-per-kwh", type=shared.Number(0.1, 100), default=round(35 / 13.2, 4))
@click.option(
    "--electric-share",
    type=shared.Number(0.01, 1),
    default=0.7,
    help="Of a plug-in car's miles, for tailpipe emissions.",
)
@shared.seed_option
@shared.report_option("out/compare.html")
@shared.json_option
def command(case: Case, report: Path, as_json: bool, **options: Any) -> None:
    """Run all of the dissertation's daily studies, and write a report."""
    shared.note_one_bus(case)
    study = Comparison(
        case=case,
        conditions=shared.given(Conditions(), options),
        penetrations=tuple(sorted(set(options["penetrations"]))),
        **{name: options[name] for name in ("days", "seed", "miles_per_kwh", "electric_share")},
    )
    with progress_bar() as bar:
        tables = run_comparison(study, bar)

    about = {"version": 1, "case": case.system.name, "days": study.days, "seed": study.seed}
    write_file(report, compare_page(study, tables))
    write_file(report.with_suffix(".json"), json_text(about | tables))
    for name, rows in tables.items():
        write_file(report.with_name(f"{report.stem}-{name}.csv"), csv_text(rows))
    if as_json:
        result = {"report": str(report.resolve()), "policies": tables["policies"]}
        click.echo(json_text(about | result))
    else:
        table = cost_table(study, tables, "default")
        title = f"{case.system.name}: cost above hindsight on {study.days:,} unseen days"
        print_table(title, table.header, table.rows)
        click.echo(f"Report: {report.resolve()}, with CSV and JSON beside it")
