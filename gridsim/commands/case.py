from collections.abc import Mapping
from dataclasses import asdict, replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import click

from controller.common.console import flag
from controller.common.errors import InputError
from gridsim.case.downloads.build import build_case
from gridsim.case.downloads.notes import Note
from gridsim.case.downloads.recipe import Recipe
from gridsim.case.downloads.rts_gmlc import rts_gmlc_files
from gridsim.case.downloads.sources import Sources
from gridsim.case.model import MAX_PRICE, Case
from gridsim.case.series import QUANTITIES
from gridsim.case.summary import summarise_case
from gridsim.case.write import would_replace, write_case
from gridsim.commands import _data as data
from gridsim.commands import _options as shared
from gridsim.report.case import print_notes, print_summary
from gridsim.support.output import json_text

DATE = click.DateTime(["%Y-%m-%d"])
FORECASTS = tuple(f"{part}_forecast" for part in QUANTITIES)
# Each of these makes sense only for real days, and so asks for them.
FOR_A_SERIES = ("series", "rts_gmlc", "solar", "must_run", "first", "last", "slot_minutes")


class FuelAndPrice(data.KeyValue):
    """A fuel's price, written as FUEL=PRICE."""

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        """The fuel, and the price as a number."""
        fuel, price = super().convert(value, param, ctx)
        return fuel, shared.Number(0, MAX_PRICE).convert(price, param, ctx)


def _files_option(name: str, help: str) -> Any:
    return click.option(flag(name), type=shared.FILE, multiple=True, help=f"{help} May repeat.")


real_day_options = shared.bundle(
    _files_option("solar", "Solar output, such as EIA-930."),
    _files_option("must_run", "Nuclear and hydro output."),
    *(_files_option(name, "A day-ahead forecast in a file of its own.") for name in FORECASTS),
    click.option("--series", is_flag=True, help="Keep the real days, for gridsim simulate."),
    click.option("--from", "first", type=DATE, metavar="DATE", help="The series' first day."),
    click.option("--to", "last", type=DATE, metavar="DATE", help="Its last day."),
    click.option(
        "--slot-minutes",
        type=click.Choice(["15", "30", "60"]),
        help="Its slots' length.  [default: that of the longest readings]",
    ),
)


@click.command("case")
@shared.case_option
@click.option("--rts-gmlc", type=shared.FILE, help="The folder of RTS-GMLC, as downloaded.")
@click.option("--plants", type=shared.FILE, help="A list of plants, such as eGRID's plant sheet.")
@click.option(
    "--fuel-price",
    type=FuelAndPrice(),
    multiple=True,
    metavar="FUEL=PRICE",
    help="Per MMBtu, for a fuel in that list. May repeat.  [default: the list's, or that of gas]",
)
@data.series_options
@real_day_options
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
    if out and not force:
        _check_vacant(out, case)  # early, since building can take long
    first_day, last_day = (options[end] and options[end].date() for end in ("first", "last"))
    if first_day and last_day and first_day > last_day:
        raise InputError("--from is after --to. Swap them.")
    sources = replace(data.sources_for(options), first_day=first_day, last_day=last_day)
    recipe = _recipe(options, case, sources)
    if not recipe.is_empty:
        case = build_case(case, recipe.named(out.resolve().name) if out else recipe, sources)
    if out and not force:
        _check_vacant(out, case)
    if out:
        write_case(out, case)
    summary = summarise_case(case)
    summary["warnings"] += sources.warnings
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


def _check_vacant(out: Path, case: Case) -> None:
    if would_replace(out, case):
        raise InputError(f"{out}: it already holds a case's files. Name another, or add --force.")


def _recipe(options: Mapping[str, Any], base: Case, sources: Sources) -> Recipe:
    files = {name: options[name] for name in ("plants", *QUANTITIES)}
    if options["rts_gmlc"]:
        found = rts_gmlc_files(options["rts_gmlc"])
        files = {name: given or found[name] for name, given in files.items()}
        files["network"] = None if options["plants"] else found["network"]
        if not files["network"]:
            lacking = "--plants gives no buses" if found["network"] else "no bus.csv or branch.csv"
            why = f"{lacking}, so the case has one bus, and no start-ups or storage of RTS-GMLC's"
            sources.notes.append(Note(str(options["rts_gmlc"]), "missing", why))
    asks_for_series = any(options[name] for name in (*FOR_A_SERIES, *FORECASTS))
    minutes = options["slot_minutes"]
    recipe = Recipe(
        **files,
        fuel_prices=dict(options["fuel_price"]),
        forecasts={part: paths for part in QUANTITIES if (paths := options[f"{part}_forecast"])},
        wind_capacity=options["wind_capacity"],
        arrivals=options["arrivals"],
        month=options["month"],
        series=asks_for_series or bool(base.series and (files["demand"] or files["wind"])),
        slot=timedelta(minutes=int(minutes)) if minutes else None,
        settings=dict(options["settings"]),
    )
    _check(recipe, base)
    _check_columns(recipe, [role for role, _ in options["column"]])
    return recipe


def _check(recipe: Recipe, base: Case) -> None:
    """Refuses an option that would have no effect."""
    if recipe.wind_capacity and not recipe.wind:
        raise InputError("--wind-capacity needs --wind. To resize the wind, use --set wind_mw=MW.")
    if recipe.month and not (recipe.demand or recipe.wind):
        raise InputError("--month needs --demand or --wind. Add one.")
    if recipe.fuel_prices and not recipe.plants:
        raise InputError("--fuel-price needs --plants. Add it.")
    if recipe.must_run and "must_run_mw" in recipe.settings:
        raise InputError("--must-run and --set must_run_mw both give that output. Keep one.")
    if recipe.demand and "timezone" in recipe.settings:
        raise InputError("--set timezone comes too late to read the files by. Use --timezone.")
    for part in recipe.forecasts:
        if not getattr(recipe, part):
            raise InputError(f"{flag(part)}-forecast needs {flag(part)}. Add it.")
    changes_series = recipe.wind or recipe.solar or recipe.must_run or recipe.slot
    if recipe.series and not recipe.demand and (changes_series or not base.series):
        raise InputError("a series of real days is built around their demand. Add --demand.")


def _check_columns(recipe: Recipe, roles: list[str]) -> None:
    for role in roles:
        if role in FORECASTS and not recipe.series:
            raise InputError(f"--column {role} is for real days. Add --series.")
        for part in ("solar", "must_run"):
            if role.startswith(part) and not getattr(recipe, part):
                raise InputError(f"--column {role} needs {flag(part)}. Add it.")
