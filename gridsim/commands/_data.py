"""Options for reading downloads of plants, demand, wind and arrivals."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from gridsim.case.downloads.columns import KNOWN
from gridsim.case.downloads.sources import Sources
from gridsim.case.model import MAX_MW
from gridsim.case.series import QUANTITIES
from gridsim.commands._options import FILE, Number, bundle
from gridsim.commands._timezone import TimeZone


class KeyValue(click.types.StringParamType):
    """An option's value that is written as KEY=VALUE."""

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        """The key and the value, without spaces around them."""
        key, equals, text = value.partition("=")
        if not (key.strip() and equals):
            self.fail(f"write {value!r} as {param.metavar}.", param, ctx)
        return key.strip(), text.strip()


class RoleAndName(KeyValue):
    """The name of the column that fills a role, written as ROLE=NAME."""

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        """The role, which must be a known one, and the name."""
        role, name = super().convert(value, param, ctx)
        if role not in KNOWN:
            self.fail(f"{role!r} is not one of {', '.join(KNOWN)}.", param, ctx)
        return role, name


class MegawattsOrFile(click.Path):
    """A capacity in MW, or a file of them. It is a path, so that a sweep copies the file."""

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        """The number, if the value is one, and otherwise the path."""
        try:
            float(value)
        except ValueError:
            return Path(value)
        return Number(0, MAX_MW, min_open=True).convert(value, param, ctx)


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
        "--timezone", type=TimeZone(), metavar="ZONE", help="The grid's, such as America/Chicago."
    ),
    click.option(
        "--where",
        type=KeyValue(),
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
        type=click.Choice([*QUANTITIES, "arrivals"]),
        multiple=True,
        help="This file's times are in UTC, though it does not say so. May repeat.",
    ),
    click.option(
        "--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="For dates like 01/02/2026."
    ),
)
READING = ("timezone", "where", "column", "utc", "date_order")


def sources_for(options: Mapping[str, Any]) -> Sources:
    """How to read the user's files, as `reading_options` say."""
    return Sources(
        columns=dict(options["column"]),
        where=options["where"],
        timezone=options["timezone"],
        utc=options["utc"],
        date_order=options["date_order"],
    )
