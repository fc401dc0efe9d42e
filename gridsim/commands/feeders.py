from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from controller.common.errors import InputError
from gridsim.case.model import Case
from gridsim.commands import _options as shared
from gridsim.feeders.houses import STEP
from gridsim.feeders.model import Feeder
from gridsim.feeders.networks import MOST_HOMES, PUBLISHED, read_feeder
from gridsim.report.feeders import about_feeder, feeder_table, feeders_page
from gridsim.studies.feeders import POLICIES, FeederComparison
from gridsim.studies.feeders_options import MOST_HOUSEHOLDS, FeederOptions
from gridsim.support.output import (
    csv_text,
    json_text,
    print_table,
    progress_bar,
    staged_task,
    stderr,
    write_file,
)

REPORT = Path("out/feeders.html")
NETWORKS = ("european-lv", "kerber-dorfnetz")
DATE = click.DateTime(["%Y-%m-%d"])
USUAL = FeederOptions()


@click.command("feeders", context_settings={"show_default": True})
@click.option(
    "--network",
    "networks",
    metavar="NAME|FILE",
    multiple=True,
    help=f"pandapower JSON, or {', '.join(PUBLISHED)}. May repeat.  [default: the first two]",
)
@click.option(
    "--homes", type=click.IntRange(1, MOST_HOMES), help="Or just so many behind a transformer."
)
@click.option("--rating-kva", type=shared.Number(1, 1e5), help="[default: the network's]")
@shared.case_option
@click.option("--from", "first", type=DATE, help="The first date.  [default: the series' first]")
@click.option("--to", "last", type=DATE, help="The last date.  [default: two weeks in all]")
@click.option("--cars", type=shared.FILE, help="A sample of cars.  [default: drawn from the case]")
@click.option("--charger-kw", type=shared.Number(1, 50), help="Of all.  [default: each car's own]")
@click.option("--houses", type=shared.FILE, help="Real houses' load.  [default: made up]")
@click.option(
    "--house-kwh-per-day",
    type=shared.Number(0, 200),
    help=f"Of the mean made-up house.  [default: {USUAL.house_kwh_per_day}]",
)
@click.option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="In those files.")
@click.option(
    "--lowest-voltage", type=shared.Number(0.6, 1), default=USUAL.lowest_voltage, help="Per unit."
)
@click.option(
    "--policy", "policies", type=click.Choice(POLICIES), multiple=True, help="[default: all]"
)
@click.option("--share-kw", type=shared.Number(0.1, 50), help="[default: capacity / homes]")
@click.option(
    "--households",
    type=click.IntRange(1, MOST_HOUSEHOLDS),
    default=USUAL.households,
    help="About how many to simulate, on copies of the feeder.",
)
@shared.penetration_option
@shared.seed_option
@click.option("--out", type=shared.FILE, help="A folder for totals.csv and steps.csv.")
@shared.report_option(None, f"[default: {REPORT}, or none with --json]")
@shared.json_option
def command(
    case: Case, report: Path | None, out: Path | None, as_json: bool, **options: Any
) -> None:
    """Show what each policy does to a street's transformer, cables and voltage."""
    chosen = _chosen(options).dated(case)
    studies, notes = [], []
    for feeder, feeder_notes in _feeders(options):
        study, input_notes = chosen.study(case, feeder)
        studies.append(study)
        notes += [note for note in (*feeder_notes, *input_notes) if note not in notes]
    for note in notes:
        stderr.print(note)
    with progress_bar() as bar:
        comparisons = [
            study.run(options["policies"] or POLICIES, staged_task(bar, study.town.feeder.name))
            for study in studies
        ]

    figures: dict[str, Any] = {
        "case": case.system.name,
        "first": str(chosen.first),
        "last": str(chosen.last),
        "lowest_voltage": chosen.lowest_voltage,
        "notes": notes,
        "feeders": [comparison.figures() for comparison in comparisons],
    }
    if out:
        write_file(out / "totals.csv", csv_text(list(_totals(figures["feeders"]))))
        write_file(out / "steps.csv", csv_text([row for one in comparisons for row in _steps(one)]))
    if report := report or (None if as_json else REPORT):
        write_file(report, feeders_page(comparisons, figures))
        figures["report"] = str(report.resolve())
    if as_json:
        click.echo(json_text(figures))
        return
    for feeder_figures in figures["feeders"]:
        table = feeder_table(feeder_figures)
        title = f"{feeder_figures['name']}: {chosen.first} to {chosen.last}"
        print_table(title, table.header, table.rows)
        click.echo(f"{about_feeder(feeder_figures)} {table.caption}\n")
    click.echo(f"Report: {figures['report']}")


def _chosen(options: Mapping[str, Any]) -> FeederOptions:
    if options["houses"] and options["house_kwh_per_day"] is not None:
        raise InputError("--house-kwh-per-day is for made-up houses. Leave it out, or --houses.")
    given = {field.name: options[field.name] for field in fields(FeederOptions)}
    given |= {end: given[end].date() for end in ("first", "last") if given[end]}
    return FeederOptions(**{name: value for name, value in given.items() if value is not None})


def _feeders(options: Mapping[str, Any]) -> Iterator[tuple[Feeder, list[str]]]:
    homes, rating_kva = options["homes"], options["rating_kva"]
    if homes and options["networks"]:
        raise InputError("A network has its own homes. Give either --network or --homes.")
    if homes and not rating_kva:
        raise InputError("--homes needs the size of their transformer. Add --rating-kva.")
    if homes:
        yield Feeder.plain(homes, rating_kva), []
        return
    for name in dict.fromkeys(options["networks"] or NETWORKS):
        stderr.print(f"{name}: finding its response with pandapower")
        yield read_feeder(name, rating_kva, options["seed"])


def _totals(feeders: Sequence[Mapping[str, Any]]) -> Iterator[dict[str, Any]]:
    for feeder in feeders:
        for name, totals in feeder["policies"].items():
            own = {key: value for key, value in totals.items() if key != "pandapower"}
            yield {"feeder": feeder["name"], "policy": name, **own}


def _steps(comparison: FeederComparison) -> Iterator[dict[str, Any]]:
    """The first copy of the feeder, in each step under each policy."""
    town = comparison.study.town
    columns = {}
    for name, outcome in comparison.outcomes.items():
        columns[f"{name}_loading"] = outcome.log.stress.loading[:, 0]
        if town.feeder.circuit:
            columns[f"{name}_voltage_pu"] = outcome.log.stress.voltage_pu[:, 0]
    for step in range(len(town.calendar) * town.steps_per_slot):
        start = (town.calendar.first_start + step * STEP).astimezone(town.calendar.series.timezone)
        values = {name: round(float(column[step]), 4) for name, column in columns.items()}
        yield {"feeder": town.feeder.name, "start": start.isoformat(), **values}
