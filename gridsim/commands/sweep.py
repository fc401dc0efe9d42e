import re
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import click

from controller.common.errors import InputError
from gridsim.commands import _options as shared
from gridsim.commands._data import Pair
from gridsim.commands._results import LABELS
from gridsim.support.output import json_text, print_table, progress_bar, stderr
from gridsim.sweep import grid, results
from gridsim.sweep.inputs import Inputs
from gridsim.sweep.local import run_locally
from gridsim.sweep.store import FORMAT, VERSION, Store
from gridsim.sweep.worker import Done, Failed

ROWS_SHOWN = 40
COLUMNS_SHOWN = ("cost_usd", "peak_mw", "gap_to_hindsight")


@click.command("sweep", context_settings={"ignore_unknown_options": True})
@click.argument("study")
@click.argument("fixed", nargs=-1, type=click.UNPROCESSED, metavar="[ITS OPTIONS]")
@click.option(
    "--vary",
    type=Pair(),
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
    found, inputs = grid.find_study(click.get_current_context().find_root(), study), Inputs()
    points = grid.points(found, fixed, _grid(options["vary"], options["seeds"]), inputs)
    store = Store(out, points, inputs.digests)
    pending = [point for point in points if store.result(point) is None]
    if resumed := len(points) - len(pending):
        stderr.print(f"Resuming: {resumed:,} of {len(points):,} points are done.")
    errors = _run(pending, inputs, store, options) if pending else {}
    records = [results.record(p, store.result(p), errors.get(p.number)) for p in points]
    sweep = {"format": FORMAT, "version": VERSION, "study": study, "points": records}
    results.write_results(out, sweep)
    if as_json:
        click.echo(json_text(sweep | {"resumed": resumed, "failed": len(errors), "path": str(out)}))
    else:
        _print(study, records, out)
    if errors:
        first = points[min(errors) - 1]
        raise click.ClickException(
            f"{len(errors):,} of {len(points):,} points failed, and will be tried again on"
            f" resuming. {grid.describe(first.settings)}: {errors[first.number]}"
        )


def _grid(vary: Sequence[tuple[str, str]], seeds: str | None) -> dict[str, list[str]]:
    values: dict[str, list[str]] = {}
    for option, text in (*vary, *([] if seeds is None else [("seed", seeds)])):
        name = option.lstrip("-").replace("_", "-")
        if name in values:
            raise InputError(f"{name} is varied twice. List all its values at once.")
        parts = [part.strip() for part in text.split(",")]
        values[name] = _seeds(parts) if name == "seed" else parts
        if "" in parts or len(set(values[name])) < len(values[name]):
            raise InputError(f"{name}={text} has an empty or repeated value. List each once.")
    return values


def _seeds(parts: Sequence[str]) -> list[str]:
    seeds: list[str] = []
    for part in parts:
        match = re.fullmatch(r"([0-9]{1,18})(?:-([0-9]{1,18}))?", part)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not span or len(seeds) + len(span) > grid.MAX_POINTS:
            raise InputError(f"seeds {part!r}: give up to {grid.MAX_POINTS:,}, as in 0-4 or 1,7.")
        seeds += map(str, span)
    return seeds


def _run(
    points: Sequence[grid.Point], inputs: Inputs, store: Store, options: Mapping[str, Any]
) -> dict[int, str]:
    """Saves each point as it ends, and returns the errors by point."""
    errors = {}
    with progress_bar() as bar, closing(_outcomes(points, inputs.packed(), options)) as outcomes:
        task = bar.add_task(f"{len(points):,} points", total=len(points))
        for point, outcome in outcomes:
            if isinstance(outcome, Done):
                store.save(point, outcome)
            else:
                errors[point.number] = inputs.as_given(outcome.error)
            bar.advance(task)
    return errors


def _outcomes(
    points: Sequence[grid.Point], inputs: bytes, options: Mapping[str, Any]
) -> Generator[tuple[grid.Point, Done | Failed], None, None]:
    if options["scheduler"] is None:
        return run_locally(points, inputs, options["workers"])
    from gridsim.sweep.cluster import run_on_cluster  # Dask is an optional extra

    return run_on_cluster(points, inputs, options["scheduler"])


def _print(study: str, records: Sequence[results.Record], out: Path) -> None:
    shown = [(one["settings"], one["result"] or {}) for one in records[:ROWS_SHOWN]]
    keys = [key for key in COLUMNS_SHOWN if any(result.get(key) is not None for _, result in shown)]
    rows = [
        [*map(str, settings.values())]
        + ["" if result.get(key) is None else LABELS[key][1].format(result[key]) for key in keys]
        for settings, result in shown
    ]
    header = [*records[0]["settings"], *(LABELS[key][0] for key in keys)]
    print_table(f"gridsim {study}: {len(shown):,} of {len(records):,} points", header, rows)
    click.echo(f"Results: {out / 'results.csv'}, with series.csv and results.json beside it")
