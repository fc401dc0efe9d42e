from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import click
import pytest

from gridsim.cli import gridsim


def parse(command, text):
    found = gridsim.get_command(click.Context(gridsim), command)
    series = ["--demand", "demand.csv", "--wind", "wind.csv"] if command == "run" else []
    return found.make_context(command, [*series, "--timezone", text]).params["timezone"]


@pytest.mark.parametrize("command", ["case", "run", "serve", "host"])
@pytest.mark.parametrize(
    ("text", "winter", "summer"),
    [
        ("America/Los_Angeles", -8, -7),
        ("europe/berlin", 1, 2),
        ("CET", 1, 2),
        ("PST8PDT", -8, -7),
        ("Japan", 9, 9),
        ("utc", 0, 0),
        ("UTC-8", -8, -8),
        ("+01:00", 1, 1),
        ("Etc/GMT+8", -8, -8),
    ],
)
def test_every_command_reads_a_zone_alike(command, text, winter, summer):
    zone = parse(command, text)
    offsets = [datetime(2026, month, 1, tzinfo=zone).utcoffset() for month in (1, 7)]
    assert offsets == [timedelta(hours=winter), timedelta(hours=summer)]
    assert isinstance(zone, ZoneInfo)


def test_an_offset_may_have_minutes():
    assert parse("case", "UTC+5:30").utcoffset(None) == timedelta(hours=5.5)


def test_hosted_controllers_need_a_zone_with_a_name():
    with pytest.raises(click.UsageError, match="Asia/Kolkata"):
        gridsim(["host", "--timezone", "UTC+5:30", "--broker", "embedded"], standalone_mode=False)


@pytest.mark.parametrize("text", ["PST", "CEST", "Mars/Olympus", "../etc/passwd"])
def test_an_abbreviation_or_unknown_name_is_refused(text):
    with pytest.raises(click.BadParameter, match="America/Los_Angeles"):
        parse("case", text)
