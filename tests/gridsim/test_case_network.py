"""A case's network, cost curves, start-ups and storage, in its files."""

import re
import shutil
import zipfile
from dataclasses import asdict, replace
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from controller.common.errors import InputError
from gridsim.case.blocks import in_blocks
from gridsim.case.read import read_case
from gridsim.case.write import write_case
from gridsim.cli import gridsim
from gridsim.sweep.inputs import Inputs
from tests.gridsim.downloads import EGRID, call

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples/three-buses"
PLANT = "name,bus,capacity_mw,cost_per_mwh,co2e_lb_per_mwh"
STARTS = [f"2024-06-0{1 + hour // 24}T{hour % 24:02}:00" for hour in range(48)]


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(EXAMPLE, tmp_path / "case"))


@pytest.fixture
def with_sites(folder):
    """The example with two real days, in which the wind moves from bus 1 to bus 2."""
    keys = 'series = "series.csv"\nsites = "sites.csv"\ntimezone = "UTC"\nname ='
    edit(folder / "case.toml", "name =", keys)
    rows = [f"{start},700,100" for start in STARTS]
    (folder / "series.csv").write_text("\n".join(["start,demand_mw,wind_mw", *rows]))
    header = "start,wind_bus_1,Wind bus 2,demand_zone_hills,demand_zone_city,remarks"
    rows = [f"{start},{100 - n},{n},{100 + n},{600 - n},ok" for n, start in enumerate(STARTS)]
    (folder / "sites.csv").write_text("\n".join([header, *reversed(rows)]))
    return folder


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def plants_with(folder, columns, *rows):
    lines = [f"p{number},1,100,20,900,{row}" for number, row in enumerate(rows)]
    (folder / "plants.csv").write_text("\n".join([f"{PLANT},{columns}", *lines]))
    return read_case(folder).plants


def placed(case, quantity):
    """Each bus's share of a quantity, by slot."""
    own = case.sites.quantity == quantity
    mw = case.sites.weight[:, own] @ case.sites.bus_share[own]
    return mw / mw.sum(axis=1, keepdims=True)


def assert_same(one, other):
    if isinstance(one, dict):
        assert one.keys() == other.keys()
        for key in one:
            assert_same(one[key], other[key])
    elif isinstance(one, np.ndarray):
        np.testing.assert_allclose(one, other, rtol=1e-9)
    else:
        assert one == other


def test_the_example_reads_as_it_is_written():
    case = read_case(EXAMPLE)
    network, plants = case.network, case.plants
    assert (network.zones, network.zone_of_bus.tolist()) == (["hills", "city"], [0, 1, 1])
    assert network.lines.mw_per_radian.tolist() == [1000] * 3
    assert network.lines.least_mw.tolist() == [-200, -130, -400]
    assert case.sites.mean_shares()[:3].tolist() == [[0.2, 0.3, 0.5], [1, 0, 0], [0.2, 0.3, 0.5]]
    assert (plants.bus.tolist(), case.storage.bus.tolist()) == ([1, 2, 2, 1], [2])
    assert plants.curves.step_mw.tolist() == [[100, 70], [130, 80], [120, 0], [200, 0]]
    assert plants.cost_per_mwh[0] == (180 * 22 + 70 * 27) / 250
    assert plants.units.ramp_down_mw.tolist() == [100, 200, 150, 200]
    assert plants.units.start_after_hours.tolist() == [[6], [3], [1], [1]]


def test_the_docs_show_the_examples_own_tables():
    docs = (ROOT / "docs/reference/cases.md").read_text(encoding="utf-8")
    for name in ("buses.csv", "lines.csv"):
        assert (EXAMPLE / name).read_text() in docs


def test_every_part_survives_writing_and_names_stay_text(with_sites, tmp_path):
    (with_sites / "lines.csv").write_text(
        "name,from_bus,to_bus,reactance,limit_mw,reverse_limit_mw,shift_degrees,in_service\n"
        "=1+1,1,2,-0.1,,,3,TRUE\n,1,3,0.2,50,20,,no\n"
    )
    edit(with_sites / "storage.csv", "battery", "@cell")
    edit(with_sites / "case.toml", "name =", "reserve_share = 0.1\nname =")
    columns = "min_mw,cost_at_min_usd,quadratic_usd,must_run,cold_after_hours,cold_start_usd"
    plants_with(with_sites, columns, "10,500,0.01,yes,5,70", ",,,,,")
    case = read_case(with_sites)
    write_case(tmp_path / "copy", case)
    assert_same(asdict(case), asdict(read_case(tmp_path / "copy")))
    assert case.network.lines.names == ["=1+1", "line 2"]
    assert case.network.lines.least_mw.tolist() == [-np.inf, -20]
    assert "\n'=1+1," in (tmp_path / "copy/lines.csv").read_text()
    assert "\n'@cell," in (tmp_path / "copy/storage.csv").read_text()


def test_sites_place_each_slot_and_are_cut_with_the_series(with_sites, build):
    case = read_case(with_sites)
    assert placed(case, 1)[30] == pytest.approx([0.7, 0.3, 0])
    assert placed(case, 0)[30] * 700 == pytest.approx([130, 570 * 3 / 8, 570 * 5 / 8])
    cut, _ = build("--case", with_sites, "--from", "2024-06-02")
    for quantity in range(4):
        assert placed(cut, quantity) == pytest.approx(placed(case, quantity)[24:])
    assert_same(asdict(cut.plants), asdict(case.plants))
    assert cut.storage.names == ["battery"]


def test_new_demand_keeps_the_network_with_mean_shares(with_sites, build, file):
    demand = file("\n".join(["start,demand", *(f"{start},500" for start in STARTS[:24])]))
    case, _ = build("--case", with_sites, "--demand", demand)
    assert placed(case, 1) == pytest.approx(np.array([[0.765, 0.235, 0]]))


def test_new_plants_drop_the_network_with_a_note_and_keep_the_storage(build, file):
    case, summary = build("--case", EXAMPLE, "--plants", file(EGRID))
    assert (case.network, case.storage.bus.tolist()) == (None, [0])
    assert any(n["verdict"] == "dropped" and "network" in n["why"] for n in summary["notes"])


def test_start_ups_and_storage_need_no_network(folder, tmp_path):
    edit(folder / "case.toml", 'buses = "buses.csv"\nlines = "lines.csv"\n', "")
    write_case(tmp_path / "copy", read_case(folder))
    case = read_case(tmp_path / "copy")
    assert (case.network, case.sites, case.plants.bus) == (None, None, None)
    assert (case.storage.bus.tolist(), case.plants.units.start_usd[0, 0]) == ([0], 9000)


def test_version_1_reads_as_it_did_and_is_written_where_it_will_do(folder, tmp_path, caplog):
    text = (folder / "case.toml").read_text()
    (folder / "case.toml").write_text(re.sub(r"(?m)^(version|buses|lines|storage) .*", "", text))
    case = read_case(folder)
    assert (case.plants.curves, case.plants.cost_per_mwh[0]) == (None, 22)
    assert "version = 2" in caplog.text
    write_case(tmp_path / "plain", replace(case, system=read_case(EXAMPLE).system))
    written = (tmp_path / "plain/case.toml").read_text()
    assert written.startswith('version = 1\nname = "Three buses"\nmust_run_mw')
    assert "reserve" not in written


def test_a_curve_with_a_heat_rate_follows_the_gas_price(folder, build):
    header = f"{PLANT},heat_rate_mmbtu_per_mwh,min_mw"
    (folder / "plants.csv").write_text(f"{header}\ngas,1,100,,900,8,40\ncoal,1,100,20,900,,40")
    plants = build("--case", folder, "--set", "gas_price_per_mmbtu=10")[0].plants
    assert plants.curves.cost_usd(np.array([50, 50])).tolist() == [4000, 1000]
    cheaper = plants.at_gas_price(1)
    assert cheaper.curves.cost_usd(np.array([50, 50])).tolist() == [400, 1000]
    assert cheaper.cost_per_mwh.tolist() == [8, 20]


def test_a_start_that_is_over_within_the_time_down_never_applies(folder):
    columns = "min_down_hours,start_usd,warm_after_hours,warm_start_usd"
    columns += ",cold_after_hours,cold_start_usd"
    units = plants_with(folder, columns, "2,10,4,20,9,30", "4.5,10,4,20,9,30", ",10,,,9,30").units
    assert units.start_after_hours.tolist() == [[2, 4, 9], [5, 9, 9], [1, 9, 9]]
    assert units.start_usd.tolist() == [[10, 20, 30], [20, 30, 30], [10, 30, 30]]


def test_blocks_never_offer_a_cheap_step_without_the_dear_minimum(folder):
    columns = "min_mw,cost_at_min_usd,step_2_from_mw,step_2_cost_per_mwh,quadratic_usd"
    plants = plants_with(folder, columns, "40,1600,80,50,", ",100,,,0.1")
    blocks = in_blocks(plants)
    assert blocks.capacity_mw[:2].tolist() == [80, 20]
    assert blocks.cost_per_mwh[:2].tolist() == [30, 50]
    assert blocks.capacity_mw[2:] @ blocks.cost_per_mwh[2:] == pytest.approx(100 + 2000 + 1000)
    assert blocks.capacity_mw @ blocks.co2e_lb_per_mwh == pytest.approx(200 * 900)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("buses.csv", "2,city", "1,city", "row 3: bus 1 comes twice"),
        ("buses.csv", "2,city", "2.5,city", "row 3: the bus is not a whole number"),
        ("buses.csv", "hills", "a/#", "row 2: zone 'a/#' cannot stand in a topic"),
        ("buses.csv", "hills", "", "row 2: it has no zone"),
        ("buses.csv", "3,city", "3,City", "row 4: zone City is also written city"),
        ("buses.csv", "wind_share", "wind_shares", "Name it wind_share"),
        ("buses.csv", "3,city,0.5,0", "3,city,0.5,0\n" * 20_000, "List from 1 to 20,000"),
        ("lines.csv", "1,3,", "1,4,", "row 3: there is no bus 4"),
        ("lines.csv", "1,3,", "3,3,", "row 3: the line joins a bus to itself"),
        ("lines.csv", "0.1,130", "0,130", "row 3: the line has no reactance"),
        ("lines.csv", "130", "0", "row 3: its limit is 0"),
        ("lines.csv", "limit_mw", "limit", "Name it limit_mw"),
        ("lines.csv", "limit_mw", "in_service", "row 2: in_service is '200'. Write yes or no"),
        ("plants.csv", "coal,2", "coal,7", "row 2: there is no bus 7"),
        ("plants.csv", "180,27", "180,21", "row 2: .* not convex"),
        ("plants.csv", "180,27", "180,", "row 2: it has only one of"),
        ("plants.csv", "180,27", "60,27", "row 2: step_2_from_mw is not between"),
        ("plants.csv", "2100,80", "2100,260", "row 2: min_mw is above capacity_mw"),
        ("plants.csv", "step_2_from", "step_1_from", "step_2_from_mw"),
        ("plants.csv", "cost_per_mwh", "heat_rate_mmbtu_per_mwh", "row 2: its heat rate follows"),
        ("plants.csv", "min_up_hours", "start_limit_mw", "row 2: start_limit_mw is below min_mw"),
        ("storage.csv", "0.85", "85", "row 2: round_trip_efficiency is 85"),
        ("storage.csv", "battery,3", "battery,9", "row 2: there is no bus 9"),
        ("sites.csv", "wind_bus_1", "wind_bus_8", "there is no bus 8"),
        ("sites.csv", "wind_bus_1", "wind_bus_2", "this site comes twice"),
        ("sites.csv", "wind_bus_1", "farm", "column 'farm': not a site"),
        ("sites.csv", "wind_bus_1", "wind_zone_city", "no bus in that zone has a wind_share"),
        ("sites.csv", "23:00,53,", "23:00,3,", "row 2: its wind sites add up to 50 MW, .* 100"),
        ("sites.csv", "23:00,53,", "23:00,nan,", "row 2: wind_bus_1 has no value"),
        ("sites.csv", "06-02T23", "06-03T23", "no row for 2024-06-02 23:00"),
        ("series.csv", "wind_mw", "solar_mw", "wind sites, but the series has no wind_mw"),
        ("case.toml", 'buses = "buses.csv"', "", "lines needs buses too"),
        ("case.toml", "version = 2", "version = 3\nnew = 1", "version 3, is a later release's"),
    ],
    ids=lambda value: value[:24],
)
def test_a_fault_is_named(with_sites, name, old, new, message):
    edit(with_sites / name, old, new)
    with pytest.raises(InputError, match=message):
        read_case(with_sites)


def test_the_summary_has_the_zones_and_warns_of_an_island(folder):
    summary = call("case", "--case", folder)
    city = {"zone": "city", "buses": 2, "demand_share": 0.8, "capacity_mw": 900}
    assert (summary["network"]["zones"][1], summary["warnings"]) == (city, [])
    assert (summary["storage"]["capacity_mwh"], summary["commitment"]["min_mw"]) == (120, 200)
    (folder / "lines.csv").write_text("from_bus,to_bus,reactance,in_service\n1,2,1,no\n2,3,1,")
    [warning] = call("case", "--case", folder)["warnings"]
    assert "2 islands" in warning
    assert "bus 1 " in warning


def test_a_table_of_the_users_own_is_replaced_only_with_force(tmp_path):
    (tmp_path / "lines.csv").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        call("case", "--case", EXAMPLE, "--out", tmp_path)
    call("case", "--out", tmp_path)
    assert (tmp_path / "lines.csv").read_text() == "mine"


def test_a_sweep_copies_every_table_and_notices_a_change(with_sites, tmp_path):
    (with_sites / "lines.csv").rename(tmp_path / "elsewhere.csv")
    edit(with_sites / "case.toml", '"lines.csv"', '"../elsewhere.csv"')
    inputs = Inputs()
    copy = Path(inputs.add_case(with_sites))
    zipfile.ZipFile(BytesIO(inputs.packed())).extractall(tmp_path / "copies")
    copied = read_case(tmp_path / "copies" / copy.parent.name)
    assert_same(asdict(replace(read_case(with_sites), system=copied.system)), asdict(copied))
    edit(tmp_path / "elsewhere.csv", "130", "131")
    assert Path(Inputs().add_case(with_sites)) != copy


@pytest.mark.parametrize("study", ["optimum", "run --policy flat --deterministic"])
@pytest.mark.parametrize(("case", "is_told"), [(EXAMPLE, True), (ROOT / "examples/island", False)])
def test_a_study_on_one_bus_says_that_it_leaves_a_network_out(study, case, is_told):
    done = CliRunner().invoke(gridsim, [*study.split(), "--case", str(case), "--json"])
    assert done.stdout.startswith("{")
    assert ("clears on one bus" in done.stderr) == is_told


@pytest.mark.parametrize(("policy", "clock"), [("spread", "UTC"), ("iso", "None")])
def test_hosted_homes_keep_the_clock_of_a_networks_made_up_days(monkeypatch, policy, clock):
    homes = []
    monkeypatch.setattr(
        "gridsim.commands.host.host_forever", lambda given, **_: homes.extend(given)
    )
    arguments = ["host", "--case", str(EXAMPLE), "--controllers", "1", "--policy", policy]
    CliRunner().invoke(gridsim, arguments, catch_exceptions=False)
    assert [str(home["timezone"]) for home in homes] == [clock]
