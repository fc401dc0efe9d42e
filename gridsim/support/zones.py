"""A grid's time zone, as people name it in an option or a file."""

from datetime import timedelta, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from controller.common.files.zones import written_zone


def grid_zone(name: str) -> tzinfo:
    """The zone with an IANA name, such as America/Chicago or CET, or an offset such as UTC-8."""
    if name in _iana_names():
        return ZoneInfo(name)
    zone = written_zone(name)
    # PST would be read as a fixed offset, which is an hour out all summer.
    if zone is None or (name.isalpha() and name.upper() != "UTC"):
        raise ValueError("give a zone such as America/Los_Angeles, or UTC-8")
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
