import csv

import numpy as np
import pytest

from controller.common.errors import InputError
from gridsim.case.california import california
from gridsim.case.read import read_case
from gridsim.daily.optimum import optimum
from tests.grids import model, write_case
from tests.gridsim.downloads import EGRID, HOUR, california_series, call, hours, local, table
from tests.support import run

ZONE = ("--timezone", "America/Chicago")
DEMAND_MW = [1000 + 10 * hour for hour in range(24)]
US = "%m/%d/%Y %I:%M:%S %p"


def counts(summary, verdict):
    return [note["count"] for note in summary["notes"] if note["verdict"] == verdict]


@pytest.mark.slow
def test_the_downloads_give_the_reference_case(build, shared, egrid):
    folder = shared / "data" / "grid"
    case, _ = build(
        *california_series(shared),
        *("--plants", folder / "egrid2012_year2009_plants_CA.csv", "--where", "ISORTO=CAISO"),
        *("--arrivals", folder / "ev/norway_residential_sessions.csv"),
        *("--where", "User_type=Private", "--month", 8),
        *("--set", "wind_mw=15000", "--set", "must_run_mw=17450"),
    )
    assert (case.plants.names, case.plants.fuels) == (egrid.plants.names, egrid.plants.fuels)
    # The reference is rounded.
    for ours, theirs, within in [
        (case.plants.capacity_mw, egrid.plants.capacity_mw, 0),
        (case.plants.cost_per_mwh, egrid.plants.cost_per_mwh, 1e-5),
        (case.plants.co2e_lb_per_mwh, egrid.plants.co2e_lb_per_mwh, 0.0051),
        (case.profile.demand_mw, egrid.profile.demand_mw, 0.5),
        (case.profile.wind_availability, egrid.profile.wind_availability, 5e-4),
        (case.profile.arrival_share, egrid.profile.arrival_share, 1e-4),
        (case.system.months.demand, egrid.system.months.demand, 0.001),
        (case.system.months.wind, egrid.system.months.wind, 0.0031),
    ]:
        assert ours == pytest.approx(theirs, abs=within)
    ours, theirs = (optimum(model(one), "iso").cost_usd.sum() for one in (case, egrid))
    assert ours == pytest.approx(theirs, rel=1e-4)


@pytest.mark.parametrize(
    ("left_out", "where"),
    [(None, "bacode=erco"), (0, "BACODE=ERCO"), (1, "Balancing Authority Code=ERCO")],
)
def test_an_egrid_sheet_with_either_header_or_both(build, file, left_out, where):
    lines = [line for index, line in enumerate(EGRID.splitlines()) if index != left_out]
    case, summary = build("--plants", file("\n".join(lines)), "--where", where)
    assert case.plants.names == ["Peña, Unit 1", "=SUM(A1)", "Unmetered"]
    assert case.plants.capacity_mw.tolist() == [1250, 600, 50]
    assert case.plants.cost_per_mwh.tolist() == [36, 54.5, 45]
    assert case.plants.co2e_lb_per_mwh.tolist() == [850.5, 2300, 850.5]
    assert (case.system.must_run_mw, case.system.wind_mw) == (2400, 300)
    assert (counts(summary, "dropped"), counts(summary, "assumed")) == ([1, 1, 1, 1], [1])


def test_egrids_metric_sheet_is_converted(build, file):
    case, _ = build("--plants", file(EGRID.replace("lb/MWh", "kg/MWh")))
    assert case.plants.co2e_lb_per_mwh[0] == pytest.approx(1875.03, abs=0.01)


def test_any_list_of_plants_by_naming_its_columns(build, file):
    sheet = file("Werk;MW;Kosten;CO2\nA;1.200,5;41,5;100\nB;30;0;0\n")
    roles = ("name=Werk", "capacity_mw=mw", "cost_per_mwh=Kosten", "co2e_kg_per_mwh=CO2")
    case, _ = build("--plants", sheet, *(f"--column={role}" for role in roles))
    assert case.plants.capacity_mw.tolist() == [1200.5, 30]
    assert case.plants.cost_per_mwh.tolist() == [41.5, 0]
    assert case.system.must_run_mw == california().system.must_run_mw


def test_names_stay_text_and_read_back_the_same(build, tmp_path):
    names = ["=1+1", "-A", "@b", "+c", "'quoted'", 'say "hi"; <b>', "007", "N/A", "Øre"]
    base = write_case(
        tmp_path, "".join(f'"{n.replace(chr(34), 2 * chr(34))}",NG,9,7,8\n' for n in names)
    )
    title = 'A "grid" \\ \x7f 🌍'
    case, _ = build("--case", base, "--set", f"name={title}")
    assert (case.plants.names, case.system.name) == (names, title)
    with (tmp_path / "new" / "plants.csv").open(encoding="utf-8") as written:
        assert not any(row[0].startswith(tuple("=+-@")) for row in csv.reader(written))


def test_a_copy_of_the_built_in_case_follows_a_new_gas_price(build):
    case, _ = build("--set", "gas_price_per_mmbtu=10", "--set", "vehicles.per_day=1000")
    assert case.plants.cost_per_mwh == pytest.approx(2 * california().plants.cost_per_mwh)
    assert case.system.vehicles.per_day == 1000


LAYOUTS = {
    "balance": (
        "Balancing Authority,Local Time at End of Hour,UTC Time at End of Hour,Demand (MW),"
        "Demand (MW) (Adjusted)",
        lambda s, e, mw: f'ERCO,{local(e):{US}},{e:{US}},9,"{mw:,}"\nMISO,,{e:{US}},5,5',
        ("--where", "Balancing Authority=ERCO"),
    ),
    "local end": (
        "Local Time at End of Hour,Demand (MW)",
        lambda s, e, mw: f"{local(e):{US}},{mw}",
        (),
    ),
    "grid monitor": (
        "BA Code,Timestamp (Hour Ending),Demand (MWh),Demand Forecast (MWh)",
        lambda s, e, mw: (
            f"ERCO,{local(e):%m/%d/%Y %I} {'ap'[local(e).hour > 11]}.m. {local(e):%Z},{mw},1"
        ),
        (),
    ),
    "workbook": (
        "BA,UTC time,Local time,Demand,Adjusted demand",
        lambda s, e, mw: f"ERCO,{e:%d%b%Y %H:%M:%S},,1,{mw}",
        (),
    ),
    "api": (
        "period,respondent,type,value",
        lambda s, e, mw: f"{e:%Y-%m-%dT%H},ERCO,D,{mw}\n{e:%Y-%m-%dT%H},ERCO,DF,7",
        (),
    ),
    "screened": (
        "date_time,raw demand (MW),cleaned demand (MW)",
        lambda s, e, mw: f"{e:%Y-%m-%d %H:%M:%S},MISSING,{mw}",
        (),
    ),
    "unmarked UTC": (
        "when,load (GW)",
        lambda s, e, mw: f"{s:%d.%m.%Y %H:%M},{mw / 1000}",
        ("--column", "demand_start=when", "--column", "demand=load (GW)", "--utc", "demand"),
    ),
    "day and hour": (
        "Day,HE,load",
        lambda s, e, mw: f"{local(s):%Y-%m-%d},{local(s).hour + 1},{mw}",
        ("--column", "demand_end=Day+HE"),
    ),
    "half-hourly energy": (
        "start,Demand (MWh)",
        lambda s, e, mw: f"{s.isoformat()},{mw / 2 - 3}\n{(s + HOUR / 2).isoformat()},{mw / 2 + 3}",
        (),
    ),
}


@pytest.mark.parametrize("first", ["2023-03-11", "2023-11-04"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_demand_layouts_across_clock_changes(build, tmp_path, layout, first):
    header, row, options = LAYOUTS[layout]
    path = table(tmp_path / "demand.csv", header, row, hours(first))
    case, summary = build("--demand", path, *ZONE, *options)
    assert case.profile.demand_mw == pytest.approx(DEMAND_MW)
    assert not counts(summary, "missing")


def test_eias_empty_wind_column_gives_way_to_its_successor(build, tmp_path):
    wind = "Net Generation (MW) from Wind"
    header = f"UTC Time at End of Hour,{wind} (Adjusted),{wind} without Integrated Battery Storage"
    path = table(tmp_path / "wind.csv", header, lambda s, e, mw: f"{e:{US}},,{mw}")
    case, _ = build("--wind", path, "--wind-capacity", 2000, *ZONE)
    assert case.profile.wind_availability * 2000 == pytest.approx(DEMAND_MW)


def plain(path, value=lambda start, mw: mw, times=None, header="start,demand_mw"):
    return table(path, header, lambda s, e, mw: f"{s.isoformat()},{value(s, mw)}", times)


def test_faulty_readings_and_overlaps_are_left_out_and_counted(build, tmp_path):
    faults = dict(zip(hours()[5:], ["", 0, -4, 2147483647], strict=False))
    early = plain(tmp_path / "a.csv", faults.get, hours()[:40])
    case, summary = build(
        "--demand", early, "--demand", plain(tmp_path / "b.csv", times=hours()[30:]), *ZONE
    )
    assert case.profile.demand_mw.tolist() == DEMAND_MW
    assert (counts(summary, "dropped"), counts(summary, "missing")) == ([1, 3, 10], [4])


@pytest.mark.parametrize(
    ("capacity", "wind_mw"), [(None, 1230), ("2000", 2000), ("Year,Month,X\n2023,11,4000\n", 4000)]
)
def test_wind_is_a_share_of_its_capacity(build, file, tmp_path, capacity, wind_mw):
    path = plain(tmp_path / "wind.csv", header="start,wind")
    given = ("--wind-capacity", file(capacity) if "," in capacity else capacity) if capacity else ()
    case, _ = build("--wind", path, *given, *ZONE)
    assert case.system.wind_mw == wind_mw
    assert case.profile.wind_availability * wind_mw == pytest.approx(DEMAND_MW)


@pytest.mark.parametrize(
    "text",
    [
        "arrival,kwh\n18:00,1\n18:59,1\n6:30 PM,1\n07:15,1\n,1\n",
        "Arrival time,private,public\n18:00,50,1\n18:15,25,1\n07:00,25,1\n",
        "connectionTime\n"
        + '"Sun, 02 Jul 2023 23:10:00 GMT"\n' * 3
        + '"Mon, 02 Jan 2023 13:00:00 GMT"\n',
    ],
)
def test_arrivals_by_local_clock_hour(build, file, text):
    shares = build("--arrivals", file(text), *ZONE)[0].profile.arrival_share
    assert (shares[18], shares[7], np.count_nonzero(shares)) == (0.75, 0.25, 2)


TWO_HOURS = "start,demand\n2023-01-13 00:00,5\n2023-01-13 01:00,5\n"


@pytest.mark.parametrize(
    ("option", "text", "more", "message"),
    [
        ("--plants", EGRID.replace("600.0", "-6"), (), "row 4: NAMEPCAP is -6"),
        ("--plants", EGRID, ("--where", "BACODE=CISO"), "Choose from ERCO, MISO"),
        ("--plants", EGRID, ("--where", "BACOD=ERCO"), "no file has a column named 'BACOD'"),
        ("--plants", EGRID, ("--column", "fuel=Kind"), "no column named 'Kind'"),
        ("--plants", EGRID, ("--set", "wind_MW=1"), "Did you mean wind_mw"),
        ("--plants", "name,size\nA,1\n", (), "--column capacity_mw=NAME"),
        ("--demand", "", (), "the header has nothing"),
        ("--demand", TWO_HOURS, (), "no day has data for 02:00"),
        ("--demand", TWO_HOURS, ("--month", 2), "no data for February"),
        ("--demand", TWO_HOURS + "2023-01-13 01:00,6", (), "row 4: this time already has"),
        ("--demand", TWO_HOURS.replace("start", "start_utc"), (), "--timezone"),
        ("--demand", TWO_HOURS.replace("2023-01-13", "01/02/2023"), (), "--date-order"),
        ("--demand", "start,load\n2023-01-13,5\n2023-01-14,5\n", (), "24 hours apart"),
        ("--demand", "BA,UTC time,D\nA,2023-01-13,5\nB,2023-01-13,5\n", (), "several areas: A, B"),
        ("--wind", TWO_HOURS.replace("demand", "wind"), ("--wind-capacity", 4), "above its capac"),
        ("--arrivals", "arrival\n2023-01-13\n2023-01-14\n", (), "no times of day"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_bad_downloads_name_the_cause_and_write_nothing(
    build, file, tmp_path, option, text, more, message
):
    with pytest.raises(InputError, match=message):
        build(option, file(text), *more)
    assert not (tmp_path / "new").exists()


def test_a_case_is_checked_and_never_replaced_unasked(tmp_path):
    path = write_case(tmp_path, "A,NG,100,7,800\n")
    checked = run("gridsim", "case", "--case", path)
    assert "Test <b>grid</b>" in checked.stdout
    assert "MW short at 16:00" in checked.stdout
    refused = run("gridsim", "case", "--out", tmp_path)
    assert (refused.returncode, read_case(path).plants.names) == (2, ["A"])
    assert call("case")["warnings"] == []
