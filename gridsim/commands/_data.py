"""Options for reading downloads, and the account of what became of their rows."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import click

from controller.common.files.zones import written_zone
from gridsim.case.columns import KNOWN
from gridsim.case.model import MAX_MW
from gridsim.case.sources import Note, Sources
from gridsim.commands._options import FILE, Number, bundle


class Pair(click.types.StringParamType):
    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        key, equals, text = value.partition("=")
        if not (key.strip() and equals):
            self.fail(f"write {value!r} as {param.metavar}.", param, ctx)
        return key.strip(), text.strip()


class RoleAndName(Pair):
    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        role, name = super().convert(value, param, ctx)
        if role not in KNOWN:
            self.fail(f"{role!r} is not one of {', '.join(KNOWN)}.", param, ctx)
        return role, name


class MegawattsOrFile(click.Path):
    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        try:
            float(value)
        except ValueError:
            return Path(value)
        return Number(0, MAX_MW, min_open=True).convert(value, param, ctx)


def _zone(_context: click.Context, _option: click.Parameter, name: str | None) -> Any:
    zone = written_zone(name) if name else None
    # PST or CET would be read as a fixed offset, which is an hour out all summer.
    if name and (zone is None or (name.isalpha() and name.upper() != "UTC")):
        raise click.BadParameter("give a zone such as America/Los_Angeles, or UTC-8.")
    return zone


series_options = bundle(
    click.option(
        "--demand", type=FILE, multiple=True, help="Hourly demand, such as EIA-930. May repeat."
    ),
    click.option("--wind", type=FILE, multiple=True, help="Hourly wind output. May repeat."),
    click.option(
        "--wind-capacity",
        type=MegawattsOrFile(),
        metavar="MW|FILE",
        help="What was installed behind that output, or a table of it by year and month.",
    ),
)
reading_options = bundle(
    click.option(
        "--timezone", callback=_zone, metavar="ZONE", help="The grid's, such as America/Chicago."
    ),
    click.option(
        "--where",
        type=Pair(),
        multiple=True,
        metavar="COLUMN=VALUE",
        help="Keep only these rows, in each file that has the column. May repeat.",
    ),
    click.option(
        "--column",
        type=RoleAndName(),
        multiple=True,
        metavar="ROLE=NAME",
        help=f"Name a file's column. May repeat. Roles: {', '.join(KNOWN)}.",
    ),
    click.option(
        "--utc",
        type=click.Choice(["demand", "wind", "arrivals"]),
        multiple=True,
        help="This file's times are in UTC, though it does not say so. May repeat.",
    ),
    click.option(
        "--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="For dates like 01/02/2026."
    ),
)
READING = ("timezone", "where", "column", "utc", "date_order")


def sources_for(options: Mapping[str, Any]) -> Sources:
    return Sources(
        columns=dict(options["column"]),
        where=options["where"],
        timezone=options["timezone"],
        utc=options["utc"],
        date_order=options["date_order"],
    )


def print_notes(notes: Sequence[Note]) -> None:
    for source, group in groupby(notes, lambda note: note.source):
        click.secho(source, bold=True)
        for note in group:
            count = "" if note.count is None else f" {note.count:,}"
            size = "" if note.capacity_mw is None else f" ({note.capacity_mw:,.1f} MW)"
            some = ", ".join(note.examples[:3]) + (" and more" if len(note.examples) > 3 else "")
            click.echo(f"  {note.verdict}{count}{size}: {note.why}{f': {some}' if some else ''}")
    if notes:
        click.echo()
