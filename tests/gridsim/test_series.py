from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest

from controller.common.errors import InputError
from gridsim.case import write
from gridsim.case.read import read_case
from gridsim.sweep.inputs import FOLDER, Inputs, unpack
from tests.grids import write_case
from tests.gridsim.downloads import call

AUTUMN = ["2024-11-03 00:00", "2024-11-03 01:00", "2024-11-03 01:00", "2024-11-03 02:00"]


def with_series(folder, rows, header="start,demand_mw", timezone="America/Chicago"):
    path = write_case(folder)
    zone = f'timezone = "{timezone}"\n' if timezone else ""
    path.write_text(f'series = "days.csv"\n{zone}{path.read_text()}')
    (folder / "days.csv").write_text("\n".join([header, *rows]))
    return path


def numbered(times):
    return [f"{time},{index}" for index, time in enumerate(times)]


def on_a_day(*clock_times):
    return numbered(f"2024-06-01 {time}" for time in clock_times)


def test_a_real_year_is_read(shared):
    series = read_case(shared / "cases" / "california-2017").series
    assert (len(series), series.slot_hours) == (8760, 1)
    assert series.starts[0] == datetime(2017, 1, 1, 8, tzinfo=UTC)
    assert (series.demand_mw.min(), series.demand_mw.max()) == (18_297, 49_899)
    assert list(series.columns) == ["demand_mw", "wind_mw", "solar_mw", "demand_forecast_mw"]
    march = series.between(date(2017, 3, 1), date(2017, 3, 31))
    assert (len(march), march.demand_mw[0]) == (31 * 24, series.demand_mw[59 * 24])
    assert march.local_starts[0].isoformat() == "2017-03-01T00:00:00-08:00"


@pytest.mark.parametrize(
    "rows",
    [
        numbered(AUTUMN),
        numbered(AUTUMN)[::-1],
        [*numbered(AUTUMN), "2024-11-03 02:00,3", "Total,6"],
        numbered(f"2024-11-03T{hour:02}:00Z" for hour in range(5, 9)),
    ],
)
def test_the_hour_that_a_clock_change_repeats_is_two_slots(tmp_path, rows):
    series = read_case(with_series(tmp_path, rows)).series
    assert series.demand_mw.tolist() == [0, 1, 2, 3]
    assert [start.hour for start in series.starts] == [5, 6, 7, 8]
    assert [start.hour for start in series.local_starts] == [0, 1, 1, 2]


def test_what_is_unknown_is_not_zero_and_survives_writing(tmp_path):
    rows = ["2024-03-10 01:45,-40,,-1,", "2024-03-10 03:00,20,,5,21"]
    header = "Start,Demand (MW),wind_mw,solar_mw,demand_forecast_mw"
    write.write_case(tmp_path / "copy", read_case(with_series(tmp_path, rows, header)))
    series = read_case(tmp_path / "copy").series
    assert (series.slot, series.wind_mw, series.must_run_mw) == (timedelta(minutes=15), None, None)
    assert (series.demand_mw.tolist(), series.solar_mw.tolist()) == ([-40, 20], [-1, 5])
    np.testing.assert_equal(series.demand_forecast_mw, [np.nan, 21])


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (on_a_day("0:00", "1:00", "4:00"), {}, "row 4: a gap of 2 slots .* 2024-06-01 02:00-05:00"),
        (on_a_day("0:00", "1:00", "1:00"), {}, "row 4: row 3 has the same start"),
        (on_a_day("0:00", "1:00", "2:00", "2:15"), {}, "row 5: the slots last 60 minutes"),
        (on_a_day("0:00", "0:05"), {}, "5 minutes apart"),
        (on_a_day("0:00"), {}, "fewer than two slots"),
        ([], {}, "fewer than two slots"),
        (numbered(["2024-03-10 01:00", "2024-03-10 02:00"]), {}, "row 3: the clock .* skipped"),
        ([*numbered(AUTUMN), "2024-11-03 03:00,"], {}, "row 6: demand_mw has no value"),
        (["2024-06-01,9,-5"], {"header": "start,demand_mw,wind_mw"}, "row 2: wind_mw is -5"),
        (numbered(AUTUMN), {"header": "start,demand_mw,solar_kw"}, "Name it solar_mw"),
        (["2024-06-01,9,5"], {"header": "start,demand_mw,wind_forecast_mw"}, "but no wind_mw"),
        (numbered(AUTUMN), {"timezone": None}, "Add timezone"),
        (numbered(AUTUMN), {"timezone": "PST"}, "timezone: give a zone such as"),
    ],
)
def test_a_faulty_series_names_its_place_and_cause(tmp_path, rows, options, message):
    with pytest.raises(InputError, match=message):
        read_case(with_series(tmp_path, rows, **options))


def test_a_series_changes_nothing_in_a_study_of_the_mean_day(tmp_path):
    study = ("run", "--policy", "flat", "--days", 2, "--case")
    without = call(*study, write_case(tmp_path))
    assert call(*study, with_series(tmp_path, numbered(AUTUMN))) == without


def test_a_sweep_carries_the_series(tmp_path):
    inputs = Inputs()
    copy = inputs.add_case(with_series(tmp_path, numbered(AUTUMN)))
    point = tmp_path / "worker" / "point"
    point.mkdir(parents=True)
    unpack(inputs.packed(), [copy], point)
    assert copy.startswith(str(FOLDER))
    assert read_case(point / copy).series.demand_mw.tolist() == [0, 1, 2, 3]
