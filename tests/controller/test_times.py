from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from controller.common.errors import InputError
from controller.common.files.times import parse_times
from controller.common.files.zones import header_zone, in_utc

BERLIN = ZoneInfo("Europe/Berlin")


def blame(index, cause, cure):
    return InputError(f"{index}: {cause}. {cure}.")


def utc_clocks(clocks, **options):
    times = parse_times([f"2026-10-25 {clock}" for clock in clocks.split()], blame)
    return " ".join(f"{time:%H:%M}" for time in in_utc(times, BERLIN, blame, **options))


@pytest.mark.parametrize(
    "cell",
    [
        *("2026-03-14T18:00:00", "2026-03-14 18:00", "2026/3/14 18:00:00.000", "20260314T1800"),
        *("14/03/2026 18:00", "3/14/2026 6:00:00 PM", "14.03.26 18.00", "14.03.2026, 18:00 Uhr"),
        *(
            "14 March 2026 6pm",
            "Mar 14, 2026 6:00\u202fPM",
            "14-MAR-26 18:00",
            "14. März 2026 18h00",
        ),
        *("Saturday, March 14th, 2026 at 6 p.m.", "2026-Mar-14  18:00", "46095.75"),
    ],
)
def test_a_clock_time_in_any_spelling(cell):
    assert parse_times([cell, "", "n/a"], blame) == [
        datetime.fromisoformat("2026-03-14T18:00"),
        None,
        None,
    ]


@pytest.mark.parametrize(
    "cell",
    [
        *("2026-03-14t17:00z", "2026-03-14T18:00:00+01:00", "2026-03-14 12:00 -0500"),
        *("2026-03-14 22:30+05:30", "14/03/2026 18:00:00 (CET)", "2026-03-14 18:00 UTC+1"),
        *("2026-03-14 18:00 Europe/Berlin", "1773507600", "1773507600000"),
    ],
)
def test_a_time_with_its_own_zone(cell):
    [time] = in_utc(parse_times([cell], blame), ZoneInfo("Asia/Tokyo"), blame)
    assert time.isoformat() == "2026-03-14T17:00:00+00:00"


@pytest.mark.parametrize(
    ("cells", "order", "first"),
    [
        (["01/02/2026", "13/02/2026"], None, "2026-02-01"),
        (["01/02/2026", "01/13/2026"], None, "2026-01-02"),
        (["01/02/2026"], "mdy", "2026-01-02"),
        (["01.02.2026"], None, "2026-02-01"),
        (["02/02/2026"], None, "2026-02-02"),
        (["2026-01-31 24:00"], "mdy", "2026-02-01"),
        (["2026-01-31 12:00 AM"], None, "2026-01-31"),
    ],
)
def test_the_column_or_the_user_settles_the_order(cells, order, first):
    assert parse_times(cells, blame, order)[0] == datetime.fromisoformat(first)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/01/2026", "01/02/2026"], "1: the order of day and month is ambiguous"),
        (["24-01-15"], "ambiguous"),
        (["13/01/2026", "01/14/2026"], "1: .* order of the other dates"),
        (["2026-02-30"], "not a date"),
        (["2026-02-01 25:00"], "not a date"),
        (["2026-02-01 10:00 CST"], "not a date"),
        (["0001-01-01"], "not a date"),
        (["soon"], "not a date"),
    ],
)
def test_nothing_is_guessed(cells, message):
    with pytest.raises(InputError, match=message):
        parse_times(cells, blame)


@pytest.mark.parametrize(
    ("clocks", "expected"),
    [
        ("01:30 02:00 02:30 02:00 02:30 03:00", "23:30 00:00 00:30 01:00 01:30 02:00"),
        ("03:00 02:30 02:00 02:30 02:00 01:30", "02:00 01:30 01:00 00:30 00:00 23:30"),
        ("01:30 02:00 02:00 02:30 02:30 03:00", "23:30 00:00 01:00 00:30 01:30 02:00"),
        ("01:30 02:30 02:00 03:00", "23:30 00:30 01:00 02:00"),
    ],
)
def test_row_order_tells_the_passes_of_a_repeated_hour(clocks, expected):
    assert utc_clocks(clocks) == expected


def test_what_a_clock_change_leaves_unclear_is_refused_unless_it_is_a_log():
    with pytest.raises(InputError, match="not in time order"):
        utc_clocks("02:00 04:00 01:00 02:00")
    assert utc_clocks("02:00 04:00 01:00 02:00", strict=False) == "00:00 03:00 23:00 00:00"
    with pytest.raises(InputError, match="skipped 2026-03-29 02:30"):
        in_utc(parse_times(["2026-03-29 02:30"], blame), BERLIN, blame)


@pytest.mark.parametrize(
    ("header", "july_hours"),
    [("MTU (CET/CEST)", 2), ("HourUTC", 0), ("time (UTC+1)", 1), ("at [Europe/Oslo]", 2)],
)
def test_a_header_may_name_the_zone(header, july_hours):
    july = datetime.fromisoformat("2026-07-01")
    assert header_zone(header).utcoffset(july) == timedelta(hours=july_hours)
    assert header_zone("date/time") is None
