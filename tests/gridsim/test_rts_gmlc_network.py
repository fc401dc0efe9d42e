"""Building RTS-GMLC with its network."""

import csv
import json

import numpy as np
import pytest

from gridsim.case.blocks import in_blocks
from tests.gridsim.downloads import GENERATORS
from tests.gridsim.test_case_network import placed
from tests.gridsim.test_real_days import by_period

ONE_DAY = ("--from", "2020-07-06", "--to", "2020-07-06")


@pytest.fixture
def repository(tmp_path):
    """Invented figures, in the layout of the whole repository."""
    source = tmp_path / "RTS/SourceData"
    series = tmp_path / "RTS/timeseries_data_files"
    by_period(series / "DAY_AHEAD_regional_Load.csv", "1,2", lambda hour: 50)
    by_period(series / "DAY_AHEAD_wind.csv", "mill,vane", lambda hour: 20)
    by_period(series / "DAY_AHEAD_pv.csv", "roof", lambda hour: hour % 2)
    real_time = by_period(series / "REAL_TIME_wind.csv", "vane,mill", lambda period: "{}", 288)
    real_time.write_text(real_time.read_text().replace("{},{}", "30,10").replace(",1,30", ",1,42"))
    header, *rows = GENERATORS.splitlines()
    rows += [
        f"{plant},0,0,0,0,NA,0,0,0,NA,0,0"
        for plant in ("vane,Wind,60", "mirror,Solar,20", "cell,Storage,10")
    ]
    buses = [11, 12, 11, 11, 12, 21, 21, 21]
    rows = [f"{row},{bus},90" for row, bus in zip(rows, buses, strict=True)]
    tables = {
        "gen": "\n".join([f"{header},Bus ID,Storage Roundtrip Efficiency", *rows]),
        "bus": "Bus ID,MW Load,Area,Zone\n11,30,1,7\n12,10,1,8\n21,99,2,9",
        "branch": "UID,From Bus,To Bus,X,Cont Rating,Tr Ratio\nA,11,12,.1,80,0\nB,12,21,.1,60,1.25",
        "dc_branch": "UID,From Bus,To Bus,MW Load\nDC,11,21,10",
        "storage": "GEN UID,Storage,Max Volume GWh\ncell,head,0.04\ncell,tail,0.05",
    }
    source.mkdir()
    for name, text in tables.items():
        (source / f"{name}.csv").write_text(text)
    return source.parent


def test_the_whole_repository(build, repository):
    case, summary = build("--rts-gmlc", repository)
    assert case.network.zones == ["1", "2"]
    assert case.network.lines.mw_per_radian.tolist() == [1000, 800]
    assert placed(case, 0)[0] == pytest.approx([0.375, 0.125, 0.5])
    assert placed(case, 1)[:2] == pytest.approx(np.array([[10 / 41, 0, 31 / 41], [0.25, 0, 0.75]]))
    assert case.plants.curves.least_usd.tolist() == [40 * (12 * 2 + 1), 25 * 11 * 4]
    storage = case.storage
    assert (storage.bus, storage.capacity_mwh, storage.round_trip_efficiency) == (2, 40, 0.9)
    notes = summary["notes"]
    assert any(n["verdict"] == "dropped" and "dc_branch" in n["source"] for n in notes)
    assert any(n["verdict"] == "missing" and n["examples"] == ["mirror"] for n in notes)


def test_resized_wind_and_quarter_hours_still_match_their_sites(build, repository):
    case, _ = build("--rts-gmlc", repository, "--set", "wind_mw=410", "--slot-minutes", 60)
    assert case.sites.weight[1, case.sites.quantity == 1] == pytest.approx([300, 100])
    case, _ = build("--rts-gmlc", repository, "--slot-minutes", 15)
    assert placed(case, 1)[0] == pytest.approx([10 / 44, 0, 34 / 44])


def test_wind_of_unknown_plants_lies_by_capacity(build, repository, tmp_path):
    wind = by_period(tmp_path / "other.csv", "elsewhere", lambda hour: hour)
    case, summary = build("--rts-gmlc", repository, "--wind", wind)
    assert placed(case, 1)[0] == pytest.approx([0.5, 0, 0.5])
    assert any(note["examples"] == ["elsewhere"] for note in summary["notes"])


def test_without_its_branches_it_has_one_bus(build, repository):
    (repository / "SourceData/branch.csv").unlink()
    case, summary = build("--rts-gmlc", repository)
    assert (case.network, case.system.version) == (None, 1)
    assert "one bus" in summary["notes"][0]["why"]


@pytest.mark.slow
def test_its_plants_are_those_of_pglib_uc_and_make_the_one_bus_blocks(build, shared):
    folder = shared / "data/grid/rts_gmlc"
    plants = build("--rts-gmlc", folder, *ONE_DAY)[0].plants
    curves, units = plants.curves, plants.units
    instance = json.loads((shared / "data/grid/pglib_uc/rts_gmlc_2020-07-06.json").read_text())
    assert sorted(plants.names) == sorted(instance["thermal_generators"])
    for index, name in enumerate(plants.names):
        theirs = instance["thermal_generators"][name]
        ours = {
            "must_run": units.must_run,
            "power_output_minimum": curves.least_mw,
            "power_output_maximum": curves.most_mw,
            "ramp_up_limit": units.ramp_up_mw / 3,  # theirs is for 20 minutes
            "ramp_down_limit": units.ramp_down_mw / 3,
            "ramp_startup_limit": units.start_limit_mw,
            "ramp_shutdown_limit": units.stop_limit_mw,
            "time_up_minimum": units.least_up_hours,
            "time_down_minimum": units.least_down_hours,
        }
        for key, values in ours.items():
            assert float(values[index]) == pytest.approx(theirs[key]), (name, key)
        starts = dict(zip(units.start_after_hours[index], units.start_usd[index], strict=True))
        assert starts == pytest.approx({s["lag"]: s["cost"] for s in theirs["startup"]}, abs=0.01)
        # Their MW have two decimals. They price nuclear's last 4 MW, which gen.csv gives free.
        for point in theirs["piecewise_production"][: 1 if "NUCLEAR" in name else None]:
            usd = curves.cost_usd(np.full(len(curves), point["mw"]))[index]
            assert usd == pytest.approx(point["cost"], abs=0.5), name
    blocks, one_bus = in_blocks(plants), build("--plants", folder / "gen.csv")[0].plants
    for column in ("capacity_mw", "cost_per_mwh", "co2e_lb_per_mwh"):
        assert getattr(blocks, column) == pytest.approx(getattr(one_bus, column))


@pytest.mark.slow
def test_each_buss_mw_are_those_of_the_files(build, shared):
    folder = shared / "data/grid/rts_gmlc"
    case, _ = build("--rts-gmlc", folder, *ONE_DAY)

    def rows(name):
        return list(csv.DictReader((folder / f"{name}.csv").read_text().splitlines()))

    def at_noon(name):
        [row] = [r for r in rows(f"DAY_AHEAD_{name}") if [*r.values()][1:4] == ["7", "6", "13"]]
        return {column: float(mw) for column, mw in [*row.items()][4:]}

    numbers = case.network.bus_numbers
    assert (len(numbers), len(case.network.lines), case.storage.power_mw) == (73, 120, 50)
    expected = np.zeros((4, 73))
    load = at_noon("regional_Load")
    expected[0] = [load[bus["Area"]] * float(bus["MW Load"]) / 2850 for bus in rows("bus")]
    for quantity, name in ((1, "wind"), (2, "pv"), (2, "rtpv"), (3, "hydro")):
        for plant, mw in at_noon(name).items():
            expected[quantity, numbers.index(int(plant[:3]))] += mw
    for quantity in range(4):
        own = case.sites.quantity == quantity
        mw = case.sites.weight[12, own] @ case.sites.bus_share[own]
        assert mw == pytest.approx(expected[quantity])
