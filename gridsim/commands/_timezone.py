"""The value of `--timezone`, for every command that takes one."""

from datetime import timedelta, tzinfo
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import click

from controller.common.files.zones import written_zone


class TimeZone(click.types.StringParamType):
    """A name from the IANA database, such as America/Chicago or CET, or an offset such as UTC-8."""

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        """The zone, as a named one wherever the database has it. An empty value is None."""
        if not value:
            return None
        if value in _iana_names():
            return ZoneInfo(value)
        zone = written_zone(value)
        # PST would be read as a fixed offset, which is an hour out all summer.
        if zone is None or (value.isalpha() and value.upper() != "UTC"):
            self.fail("give a zone such as America/Los_Angeles, or UTC-8.", param, ctx)
        return _named(zone)


@cache
def _iana_names() -> set[str]:
    """Listing them searches the disk, and a sweep parses the option for each of its points."""
    return available_timezones()


def _named(zone: tzinfo) -> tzinfo:
    """A controller's settings take only named zones, and whole hours from UTC have names."""
    offset = zone.utcoffset(None)
    if offset is None or isinstance(zone, ZoneInfo):
        return zone
    hours_behind = -offset / timedelta(hours=1)
    name = f"Etc/GMT{hours_behind:+g}" if offset else "UTC"
    return ZoneInfo(name) if name in _iana_names() else zone
