from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from controller.common.errors import InputError
from gridsim.commands import _options as shared
from gridsim.commands._data import KeyValue
from gridsim.commands._results import LABELS
from gridsim.support.output import json_text, print_table
from gridsim.sweep.arguments import find_study
from gridsim.sweep.grid import points_of, read_grid
from gridsim.sweep.inputs import Inputs
from gridsim.sweep.run import SweepResult, run_sweep, runner_for

ROWS_SHOWN = 40
COLUMNS_SHOWN = {key: LABELS[key] for key in ("cost_usd", "peak_mw", "gap_to_hindsight")} | {
    "saving_share": ("Of hindsight's saving", "{:z.2%}")
}


@click.command("sweep", context_settings={"ignore_unknown_options": True})
@click.argument("study")
@click.argument("fixed", nargs=-1, type=click.UNPROCESSED, metavar="[ITS OPTIONS]")
@click.option(
    "--vary",
    type=KeyValue(),
    multiple=True,
    metavar="OPTION=A,B",
    help="One of the study's options, and the values to try. May repeat.",
)
@click.option("--seeds", metavar="LIST", help="Run each setting with these, such as 0-4 or 1,7.")
@click.option("--out", type=shared.FILE, default="out/sweep", show_default=True)
@click.option("--workers", type=click.IntRange(1, 1024), help="[default: one for each core]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
@shared.json_option
def command(study: str, fixed: Sequence[str], out: Path, as_json: bool, **options: Any) -> None:
    """Run a study over a grid of settings and seeds. Run it again to resume.

    \b
    gridsim sweep run --days 100 --vary policy=flat,iso --vary penetration=0.2,1 --seeds 0-4
    """
    if options["scheduler"] is not None and options["workers"]:
        raise InputError("a cluster has its own workers. Leave out --workers.")
    study_command = find_study(click.get_current_context().find_root(), study)
    inputs = Inputs()
    points = points_of(study_command, fixed, read_grid(options["vary"], options["seeds"]), inputs)
    runner = runner_for(options["scheduler"], options["workers"])
    sweep = run_sweep(study, points, inputs, out, runner)
    failed = len(sweep.failures)
    if as_json:
        status = {"resumed": sweep.resumed, "failed": failed, "path": str(out)}
        click.echo(json_text(sweep.as_json() | status))
    else:
        _print(sweep)
        click.echo(f"Results: {out / 'results.csv'}, with series.csv and results.json beside it")
    if failed:
        raise click.ClickException(
            f"{failed:,} of {len(points):,} points failed, and will be tried again on"
            f" resuming. {sweep.failures[0]}"
        )


def _print(sweep: SweepResult) -> None:
    shown = sweep.records[:ROWS_SHOWN]
    results = [record["result"] or {} for record in shown]
    keys = [key for key in COLUMNS_SHOWN if any(one.get(key) is not None for one in results)]
    header = [*shown[0]["settings"], *(COLUMNS_SHOWN[key][0] for key in keys)]
    rows = [
        [*map(str, record["settings"].values()), *(_cell(key, result.get(key)) for key in keys)]
        for record, result in zip(shown, results, strict=True)
    ]
    title = f"gridsim {sweep.study}: {len(shown):,} of {len(sweep.records):,} points"
    print_table(title, header, rows)


def _cell(key: str, figure: float | None) -> str:
    _, form = COLUMNS_SHOWN[key]
    return "" if figure is None else form.format(figure)
