from collections.abc import Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import click

from controller.common.errors import InputError
from gridsim.case.build import Recipe, build_case
from gridsim.case.model import Case
from gridsim.case.summary import summarise_case
from gridsim.case.write import holds_case, write_case
from gridsim.commands import _data as data
from gridsim.commands import _options as shared
from gridsim.report.case import print_notes, print_summary
from gridsim.support.output import json_text


@click.command("case")
@shared.case_option
@click.option("--plants", type=shared.FILE, help="A list of plants, such as eGRID's plant sheet.")
@data.series_options
@click.option("--arrivals", type=shared.FILE, help="A charging log, for its plug-in times.")
@click.option(
    "--month",
    type=click.IntRange(1, 12),
    help="The profile is this month's mean day.  [default: that of all the data]",
)
@click.option(
    "--set",
    "settings",
    type=data.KeyValue(),
    multiple=True,
    metavar="KEY=VALUE",
    help="A key of case.toml, such as vehicles.per_day=500000. May repeat.",
)
@data.reading_options
@click.option("--out", type=shared.FILE, help="The folder for the new case.")
@click.option("--force", is_flag=True, help="Replace a case that is already there.")
@shared.json_option
def command(case: Case, out: Path | None, force: bool, as_json: bool, **options: Any) -> None:
    """Check and summarise a case, or build one from downloaded files.

    What the files do not give comes from --case. Nothing is written without --out.
    """
    if out and not force and holds_case(out):
        raise InputError(f"{out}: it already holds a case's files. Name another, or add --force.")
    recipe = _recipe(options)
    sources = data.sources_for(options)
    if not recipe.is_empty:
        case = build_case(case, recipe.named(out.resolve().name) if out else recipe, sources)
    if out:
        write_case(out, case)
    summary = summarise_case(case)
    if as_json:
        notes = [asdict(note) for note in sources.notes]
        click.echo(json_text(summary | {"notes": notes, "path": str(out) if out else None}))
        return
    print_notes(sources.notes)
    print_summary(summary)
    if out:
        click.echo(f"Wrote {out / 'case.toml'}")
    elif not recipe.is_empty:
        click.echo("Nothing was written. Add --out FOLDER to keep this case.")


def _recipe(options: Mapping[str, Any]) -> Recipe:
    if options["wind_capacity"] and not options["wind"]:
        raise InputError("--wind-capacity needs --wind. To resize the wind, use --set wind_mw=MW.")
    if options["month"] and not (options["demand"] or options["wind"]):
        raise InputError("--month needs --demand or --wind. Add one.")
    given = {field.name: options[field.name] for field in fields(Recipe)}
    given["settings"] = dict(options["settings"])
    return Recipe(**given)
