"""Building a case's series from downloads."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest

from controller.common.errors import InputError
from gridsim.case.downloads.readings import read_download
from gridsim.case.downloads.sources import Sources
from gridsim.case.read import read_case
from gridsim.case.series import QUANTITIES
from tests.gridsim.downloads import GENERATORS, california_series, demand_mw, hours, local, table

ZONE = ("--timezone", "America/Chicago")
US = "%m/%d/%Y %I:%M:%S %p"
DEMAND_MW = [demand_mw(start) for start in hours()]


def every_part(path):
    return [word for part in QUANTITIES for word in (f"--{part.replace('_', '-')}", path)]


def totals(summary, name):
    column = summary["series"]["columns"][name]
    return column["energy_mwh"] / 1000, column["peak_mw"]


@pytest.mark.slow
def test_rts_gmlc_as_downloaded(build, shared):
    folder = shared / "data/grid/rts_gmlc"
    case, summary = build("--rts-gmlc", folder)
    assert (len(case.series), case.series.demand_forecast_mw) == (8784, None)
    assert totals(summary, "demand_mw") == pytest.approx((37_655.8, 8191.8), abs=0.051)
    assert totals(summary, "wind_mw") == pytest.approx((7149.4, 2506.5), abs=0.051)
    assert totals(summary, "must_run_mw") == pytest.approx((4082.1, 928.0), abs=0.051)
    assert totals(summary, "solar_mw")[0] == pytest.approx(3751.6 + 2147.8, abs=0.1)
    assert summary["warnings"] == []
    for name, expected in {"pv": (3751.6, 1370.4), "rtpv": (2147.8, 1057.4)}.items():
        _, summary = build("--rts-gmlc", folder, "--solar", folder / f"DAY_AHEAD_{name}.csv")
        assert totals(summary, "solar_mw") == pytest.approx(expected, abs=0.051)


@pytest.mark.slow
def test_caiso_in_2023_has_its_duck_curve(build, shared):
    path = shared / "data/grid/caiso_2023_eia930.csv"
    files = ("--demand", path, "--wind", path, "--solar", path)
    dates = ("--from", "2023-04-01", "--to", "2023-04-30")
    case, _ = build(*files, "--timezone", "America/Los_Angeles", *dates)
    series = case.series
    mean_day = (series.demand_mw - series.wind_mw - series.solar_mw).reshape(30, 24).mean(axis=0)
    # The checked figures keep what idle solar plants draw at night, which we take as 0.
    assert (mean_day.argmin(), mean_day.argmax()) == (14, 21)
    assert (mean_day.min(), mean_day.max()) == pytest.approx((7190, 23_203), abs=50)
    assert not np.isnan(series.demand_forecast_mw).any()


@pytest.mark.slow
def test_caiso_in_2023_names_its_gap_and_has_its_peaks(build, shared):
    options = (*every_part(shared / "data/grid/caiso_2023_eia930.csv"), "--timezone", "UTC-8")
    with pytest.raises(InputError, match="stretch is --from 2023-01-08 --to 2023-12-17"):
        build(*options)
    case, summary = build(*options, "--from", "2023-01-08", "--to", "2023-10-30")
    peaks = [totals(summary, f"{part}_mw")[1] for part in ("demand", "solar", "wind")]
    assert peaks == [44_007, 15_208, 5278]
    net_mw = case.series.demand_mw - case.series.wind_mw - case.series.solar_mw
    assert (net_mw.min(), net_mw.max()) == pytest.approx((1658, 41_764), abs=50)
    assert (net_mw[3:] - net_mw[:-3]).max() == pytest.approx(19_057, abs=50)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("part", "twh", "within"),
    [("demand", 218.138, 5e-4), ("wind", 16.023, 5e-3), ("solar", 36.528, 0.15)],
)
def test_caisos_energy_in_2023(shared, part, twh, within):
    # Idle plants' draw is taken as 0, which adds a little to wind and solar.
    path = shared / "data/grid/caiso_2023_eia930.csv"
    [share] = read_download(part, [path], Sources(timezone=UTC)).shares
    assert sum(mw for mw, _ in share.actual.values()) / 1e6 == pytest.approx(twh, abs=within)


@pytest.mark.slow
def test_the_downloads_give_the_reference_year(build, shared):
    solar = ("--solar", shared / "data/grid/caiso_renewables_2017.csv")
    ours = build(*california_series(shared), *solar)[0].series
    theirs = read_case(shared / "cases/california-2017").series
    assert ours.starts == theirs.starts
    assert ours.demand_mw.tolist() == theirs.demand_mw.tolist()
    january = slice(31 * 24)
    assert 2.5 * ours.wind_mw[january] == pytest.approx(theirs.wind_mw[january], abs=0.5)
    assert 2.5 * ours.solar_mw[january] == pytest.approx(theirs.solar_mw[january], abs=0.5)


def by_period(path, columns, value, a_day=24, days=(9, 10, 11), counts=None):
    """A file in RTS-GMLC's layout, for days of March 2024. Chicago's clock changes on the 10th."""
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = [
        f"2024,3,{day},{period}" + f",{value(period)}" * len(columns.split(","))
        for day in days
        for period in range(1, (counts or {}).get(day, a_day) + 1)
    ]
    path.write_text("\n".join([f"Year,Month,Day,Period,{columns}", *rows]))
    return path


@pytest.fixture
def repository(tmp_path):
    folder = tmp_path / "RTS-GMLC" / "RTS_Data"
    series = folder / "timeseries_data_files"
    by_period(series / "Load/DAY_AHEAD_regional_Load.csv", "1,2", lambda hour: 50)
    by_period(series / "Load/REAL_TIME_regional_load.csv", "1,2", lambda period: period, 288)
    by_period(series / "PV/DAY_AHEAD_pv.csv", "a_PV", lambda hour: 7)
    by_period(series / "PV/REAL_TIME_pv.csv", "a_PV", lambda period: 5, 288)
    by_period(series / "RTPV/DAY_AHEAD_rtpv.csv", "a_RTPV,b_RTPV", lambda hour: 1)
    by_period(series / "Hydro/DAY_AHEAD_hydro.csv", "dam", lambda hour: hour)
    for name, text in (("SourceData", GENERATORS), ("Converted", "something else")):
        (folder / name).mkdir()
        (folder / name / "gen.csv").write_text(text)
    return folder.parent


def test_day_ahead_files_forecast_the_real_time_ones_and_never_themselves(build, repository):
    case, _ = build("--rts-gmlc", repository)
    series = case.series
    assert (series.starts[0], len(series)) == (datetime(2024, 3, 9, tzinfo=UTC), 72)
    assert (series.demand_mw[:2].tolist(), set(series.demand_forecast_mw)) == ([13, 37], {100})
    assert (set(series.solar_mw), series.solar_forecast_mw) == ({7}, None)
    assert (series.must_run_mw[:2].tolist(), series.must_run_forecast_mw) == ([1, 2], None)
    assert (case.profile.demand_mw[0], case.system.must_run_mw) == (13 - 7, 12.5)
    assert case.system.vehicles.per_day < 200_000


def test_quarter_hours_average_short_readings_and_hold_long_ones(build, repository):
    dates = ("--from", "2024-03-10", "--to", "2024-03-10")
    series = build("--rts-gmlc", repository, "--slot-minutes", 15, *dates)[0].series
    assert (len(series), series.demand_mw[:2].tolist()) == (96, [4, 10])
    assert series.must_run_mw[:5].tolist() == [1, 1, 1, 1, 2]


@pytest.mark.parametrize(("periods", "last_start"), [(24, "03-12 00:00"), (23, "03-11 23:00")])
def test_periods_keep_standard_time_unless_they_follow_the_clock(
    build, tmp_path, periods, last_start
):
    path = by_period(tmp_path / "load.csv", "north", lambda hour: 100 + hour, counts={10: periods})
    series = build("--demand", path, "--series", *ZONE)[0].series
    assert (len(series), f"{series.local_starts[-1]:%m-%d %H:%M}") == (48 + periods, last_start)
    assert series.demand_mw[24:28].tolist() == [101, 102, 103, 104]


def test_remarks_and_totals_are_not_plants(build, tmp_path):
    path = by_period(tmp_path / "load.csv", "north,south,Total", lambda hour: 5)
    header, *rows = path.read_text().splitlines()
    path.write_text(
        "\n".join([f"{header},Remarks", *(f"{row},ok" for row in rows), "Total,,,,9,9"])
    )
    assert set(build("--demand", path, "--series")[0].series.demand_mw) == {10}


@pytest.mark.parametrize("first_hour", [0, 1])
def test_dates_in_parts_and_summed_columns_by_name(build, tmp_path, first_hour):
    def row(start, end, mw):
        return f"{local(start):%Y;%m;%d};{local(start).hour + first_hour};{mw - 1};1"

    path = table(tmp_path / "last.csv", "Jahr;Monat;Tag;Stunde;A;B", row, hours("2023-06-01"))
    roles = ("--column", "demand_start=Jahr+Monat+Tag+Stunde", "--column", "demand=A+B")
    series = build("--demand", path, *roles, "--series", *ZONE)[0].series
    assert series.demand_mw.tolist() == [demand_mw(start) for start in series.starts]


FROM = "Net Generation (MW) from"
EIA_LAYOUTS = {
    "balance": (
        f"UTC Time at End of Hour,Demand Forecast (MW),Demand (MW),{FROM} Nuclear,"
        f"{FROM} Hydropower and Pumped Storage,{FROM} Solar,{FROM} Wind",
        lambda s, e, mw: f"{e:{US}},900,{mw},,30,20,10",
    ),
    "balance since 2024": (
        f"UTC Time at End of Hour,Demand Forecast (MW),Demand (MW),{FROM} Nuclear,"
        f"{FROM} Hydropower Excluding Pumped Storage,"
        f"{FROM} Solar without Integrated Battery Storage (Adjusted),"
        f"{FROM} Solar witho Integrated Battery Storage (Adjusted),"
        f"{FROM} Wind without Integrated Battery Storage,"
        f"{FROM} Wind with Integrated Battery Storage",
        lambda s, e, mw: f"{e:{US}},900,{mw},25,5,{'20,' if s.hour < 9 else '17,3'},10,",
    ),
    "api": (
        "period,respondent,type,fueltype,value",
        lambda s, e, mw: "\n".join(
            f"{e:%Y-%m-%dT%H},ERCO,{cells}"
            for cells in (f"D,,{mw}", "DF,,900", ",SUN,17", ",SNB,3", ",WND,10", ",NUC,30", ",NG,8")
        ),
    ),
}


@pytest.mark.parametrize("layout", EIA_LAYOUTS)
def test_eias_solar_and_forecast_across_a_clock_change(build, tmp_path, layout):
    path = table(tmp_path / "eia.csv", *EIA_LAYOUTS[layout])
    series = build(*every_part(path), *ZONE)[0].series
    assert (series.starts, series.demand_mw.tolist()) == (hours(), DEMAND_MW)
    others = {name: set(mw) for name, mw in series.columns.items() if name != "demand_mw"}
    assert others == {
        "wind_mw": {10},
        "solar_mw": {20},
        "must_run_mw": {30},
        "demand_forecast_mw": {900},
    }


def plain(path, header="start,demand_mw", value=lambda start, mw: mw, times=None):
    return table(path, header, lambda s, e, mw: f"{s.isoformat()},{value(s, mw)}", times)


def test_short_gaps_are_filled_and_counted_and_forecasts_are_not(build, tmp_path):
    june = hours("2023-06-01")
    gappy = [*june[:5], *june[7:30], *june[50:]]
    path = plain(tmp_path / "demand.csv", times=gappy)
    forecast = plain(tmp_path / "forecast.csv", times=june[:10])
    case, summary = build("--demand", path, "--demand-forecast", forecast, *ZONE)
    assert case.series.demand_mw.tolist() == [demand_mw(start) for start in june]
    assert np.isnan(case.series.demand_forecast_mw).tolist() == [False] * 10 + [True] * 62
    filled = [
        n for n in summary["notes"] if (n["source"], n["verdict"]) == ("The series", "assumed")
    ]
    assert [note["count"] for note in filled] == [2, 20]


def test_a_long_gap_is_refused_with_a_range_that_works(build, tmp_path):
    june = hours("2023-06-01", 6)
    options = ("--demand", plain(tmp_path / "a.csv", times=[*june[:30], *june[60:]]), *ZONE)
    with pytest.raises(InputError, match=r"30 hours from 2023-06-02 06:00.*06-04 --to 2023-06-06"):
        build(*options, "--series")
    assert len(build(*options, "--from", "2023-06-04", "--to", "2023-06-06")[0].series) == 72
    assert build(*options)[0].series is None


def test_wind_is_resized_in_the_series_too(build, tmp_path):
    path = plain(tmp_path / "a.csv", "start,demand_mw,wind_mw", lambda start, mw: f"{mw},50")
    options = ("--demand", path, "--wind", path, "--wind-capacity", 200, "--series", *ZONE)
    assert set(build(*options)[0].series.wind_mw) == {50}
    assert set(build(*options, "--set", "wind_mw=1000")[0].series.wind_mw) == {250}


def test_a_cases_series_is_copied_and_cut(build, tmp_path):
    build("--demand", plain(tmp_path / "a.csv"), "--series", *ZONE)
    base = (tmp_path / "new").rename(tmp_path / "base")
    assert build("--case", base, "--set", "wind_mw=1")[0].series.demand_mw.tolist() == DEMAND_MW
    series = build("--case", base, "--from", "2023-11-05", "--to", "2023-11-05")[0].series
    assert (len(series), series.local_starts[0].date()) == (25, date(2023, 11, 5))


@pytest.mark.parametrize("usual_mw", [30, 100, 30_000])
def test_negative_net_load_counts(build, tmp_path, usual_mw):
    days = hours("2023-06-01", 2)
    noons = {days[12]: -40, days[12] + timedelta(days=1): 20}
    path = plain(tmp_path / "a.csv", value=lambda start, _: noons.get(start, usual_mw), times=days)
    case, _ = build("--demand", path, "--series", *ZONE)
    assert (case.profile.demand_mw[12], case.series.demand_mw[12]) == (-10, -40)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--solar", "FILE"), "Add --demand"),
        (("--from", "2023-11-04"), "Add --demand"),
        (("--demand", "FILE", "--from", "2023-11-01"), "Choose from 2023-11-04 to 2023-11-06"),
        (("--demand", "FILE", "--from", "2024-01-01"), "Check the column, --from and --to"),
        (("--demand", "FILE", "--from", "2023-11-06", "--to", "2023-11-05"), "Swap them"),
        (("--demand", "FILE", "--wind-forecast", "FILE"), "needs --wind"),
        (("--demand", "FILE", "--column", "solar=PV"), "needs --solar"),
        (("--demand", "FILE", "--series", "--column", "demand_forecast=X"), "usable demand forec"),
        (("--demand", "FILE", "--solar", "FILE"), "no column for solar"),
        (("--demand", "FILE", "--set", "timezone=UTC"), "Use --timezone"),
        (("--rts-gmlc", "FILE"), "not a folder"),
    ],
)
def test_options_that_cannot_work_are_refused(build, tmp_path, options, message):
    path = plain(tmp_path / "a.csv")
    with pytest.raises(InputError, match=message):
        build(*(path if word == "FILE" else word for word in options), *ZONE)
