"""The value of `--timezone`, for every command that takes one."""

from typing import Any

import click

from gridsim.support.zones import grid_zone


class TimeZone(click.types.StringParamType):
    """A name from the IANA database, such as America/Chicago or CET, or an offset such as UTC-8."""

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        """The zone, as a named one wherever the database has it. An empty value is None."""
        try:
            return grid_zone(value) if value else None
        except ValueError as error:
            self.fail(f"{error}.", param, ctx)
