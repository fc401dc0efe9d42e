import csv
import json
import warnings

import numpy as np
import pytest
from click.testing import CliRunner

from controller.common.errors import InputError
from gridsim.case.matpower.read import read_matpower
from gridsim.case.matpower.script import Script
from gridsim.case.read import read_case
from gridsim.cli import gridsim
from gridsim.grid.calendar import Calendar, mean_day_mw
from gridsim.grid.market import MeritOrder
from tests.grids import write_case

# Equal reactances in a triangle. The cheap plant at bus 7 can send only 50 MW straight to bus 20.
TRIANGLE = """\
function mpc = triangle
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  7 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
  300 2 0 0 0 0 1 1 0 230 1 1.1 0.9;
  20 1 90 5 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
  7 0 0 Inf -Inf 1 100 1 200 0;
  300 0 0 Inf -Inf 1 100 1 210 0;
];
mpc.branch = [
  7 300 0 0.1 0 0 0 0 0 0 1 -360 360;
  300 20 0 0.1 0 0 0 0 0 0 1 0 0;
  7 20 0 0.1 0 50 0 0 0 0 1 -360 360;
];
mpc.gencost = [
  2 0 0 2 10 0;
  2 0 0 2 30 0;
];
"""
DIRECT = "7 20 0 0.1 0 50 0 0 0 0 1 -360 360"
CHEAP, DEAR = "2 0 0 2 10 0", "2 0 0 2 30 0"
END = "30 0;\n];\n"
DC_LINE = END + "mpc.dcline = [7 20 1 0 0 0 0 1 1 -100 100 0 0 0 0 0 0];"


def run(*arguments):
    return CliRunner().invoke(gridsim, ["clear", *map(str, arguments)], catch_exceptions=False)


def figures(*arguments):
    return json.loads(run(*arguments, "--json").stdout)


@pytest.fixture
def triangle(tmp_path):
    def write(changes=None, encoding="utf-8"):
        text = TRIANGLE
        for old, new in (changes or {}).items():
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "case.m").write_bytes(text.encode(encoding))
        return tmp_path / "case.m"

    return write


def test_prices_are_by_bus_number_and_flows_in_the_files_order(triangle):
    found = figures(triangle())
    assert found["cost_usd"] == pytest.approx(1500)
    assert found["price_per_mwh"] == pytest.approx({"7": 10, "300": 30, "20": 50})
    assert found["flow_mw"] == pytest.approx([10, 40, 50])
    assert found["output_mw"] == pytest.approx([60, 30])
    text = " ".join(run(triangle()).stdout.split())
    assert "Cost $1,500.00" in text
    assert "Highest price, at bus 20 50.00 $/MWh" in text
    assert "3 (bus 7 to 20) 50.00 60.00 3,000.00" in text


SAME = {
    "windows": {"\n": "\r\n", "function": "\ufefffunction"},
    "tabs": {" 0 ": "\t0\t"},
    "commas": {DIRECT: DIRECT.replace(" ", ","), CHEAP: CHEAP.replace(" ", ", ")},
    "no semicolons": {";": ""},
    "one line": {";\n  ": "; ", "[\n": "[", ";\n]": "]", ";\nmpc": ", mpc"},
    "continued": {"7 20 0 0.1": "7 20 ... it's [ a line\n 0 0.1"},
    "comments": {"\n  20 1": " % 5 ]; it's ...\n%{\n 1 2\n%}\n # 9\n 20 1"},
    "names": {END: END + "mpc.bus_name = {\n'A%]';\n'O''Neil; ...';\n\"}\"\n};\nend\n"},
    "own name": {"mpc": "grid"},
    "a script": {"function mpc = triangle": "clear; mpc = struct();"},
    "version 1": {
        "mpc.version = '2';": "",
        "mpc =": "[baseMVA, bus, gen, branch, areas, gencost] =",
        "mpc.": "",
        "-360 360": "0.1 0.2",
    },
    "no angle columns": {" -360 360": "", "1 0 0;": "1;"},
    "sums in cells": {" 90 ": " 270/sqrt(9) ", "= 100": "= 200/2", " 50 ": " +.5E2 "},
    "kilowatts": {
        " 90 5 ": " 9e4 5e3 ",
        END: END + "[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, ...\n QD] = idx_bus;\n"
        "k = mpc.bus(1, BASE_KV) / 23; mpc.bus(:, [PD QD]) = mpc.bus(:, [PD, QD]) ./ k^3;",
    },
    "one value set": {" 50 ": " 5 ", END: END + "define_constants\nmpc.branch(3, RATE_A) = 50;"},
    "after return": {END: END + "return\nmpc.baseMVA = f(1)"},
    "shunt": {"90 5 0": "80 5 10"},
    "no most": {"1 210 0": "1 Inf 0"},
    "reactive costs": {END: "30 0;\n2 0 0 2 -5 9;\n2 0 0 2 7 9;\n];"},
    "padded costs": {CHEAP: "2 0 0 4 0 0 10 0", DEAR: DEAR + " 0 0"},
    "points": {CHEAP: "1 0 0 3 10 100 20 200.0001 30 300", DEAR: "1 0 0 2 0 0 1 30"},
    "angle limit": {DIRECT: f"7 20 0 0.1 0 0 0 0 0 0 1 0 {np.degrees(0.05)}"},
    "tap": {"7 20 0 0.1 0 50 0 0 0": "7 20 0 0.08 0 50 0 0 1.25"},
    "idle DC line": {END: DC_LINE},
}


@pytest.mark.parametrize("changes", SAME.values(), ids=SAME)
def test_the_same_case_written_another_way(triangle, changes):
    found = figures(triangle(changes))
    assert found["cost_usd"] == pytest.approx(1500)
    assert found["price_per_mwh"] == pytest.approx({"7": 10, "300": 30, "20": 50}, rel=1e-5)


@pytest.mark.parametrize("encoding", ["latin-1", "utf-16"])
def test_other_encodings(triangle, encoding):
    path = triangle({"mpc.version": "% Besançon\nmpc.version"}, encoding)
    assert figures(path)["cost_usd"] == pytest.approx(1500)


OTHER = {
    "line out": ({DIRECT: "7 20 0 0 0 50 0 0 0 0 0 0 0"}, 900, [90, 90, 0]),
    "generator out": ({"1 200 0": "0 200 0", CHEAP: "2 0 0 3 -1 0 99"}, 2700, [-30, 60, 30]),
    "constant cost": ({DEAR: "2 0 0 1 77"}, 77, [-30, 60, 30]),
    "quadratic": ({CHEAP: "2 0 0 3 0.25 10 4", "1 200 0": "1 200 5"}, 2304, None),
    "kinked": ({CHEAP: "1 0 0 3 0 0 45 450 200 6650"}, 1800, [0, 45, 45]),
    "flexible load": ({"1 210 0": "1 0 -50", " 50 0": " 0 0"}, -100, None),
    "series capacitor": ({"7 300 0 0.1": "7 300 0 -0.05"}, 900, [60, 60, 30]),
    "phase shifter": ({"50 0 0 0 0": f"50 0 0 0 {np.degrees(0.06)}"}, 900, [50, 50, 40]),
    "isolated bus": ({"300 2 0": "300 4 25", " 90 ": " 45 "}, 450, [0, 0, 45]),
}


@pytest.mark.parametrize(("changes", "cost_usd", "flow_mw"), OTHER.values(), ids=OTHER)
def test_what_changes_the_answer(triangle, changes, cost_usd, flow_mw):
    found = figures(triangle(changes))
    assert found["cost_usd"] == pytest.approx(cost_usd)
    assert flow_mw is None or found["flow_mw"] == pytest.approx(flow_mw)


def test_islands_have_their_own_prices(triangle):
    apart = {"0 1 -360 360": "0 0 -360 360", "7 3 0": "7 3 15"}
    found = figures(triangle(apart))
    assert found["price_per_mwh"] == pytest.approx({"7": 10, "300": 30, "20": 30})
    assert "2 islands" in found["notes"][0]


def test_what_is_left_out_is_noted(triangle):
    found = figures(triangle({"300 2 0": "300 4 25", " 90 ": " 45 ", END: DC_LINE}))
    assert found["price_per_mwh"]["300"] is None
    assert "DC lines carry nothing" in found["notes"][0]
    assert "25 MW of demand at isolated buses" in found["notes"][1]
    assert "several reference buses" in figures(triangle({"300 2 0": "300 3 0"}))["notes"][0]


def test_powermodels_limits_an_unset_angle_to_60_degrees(triangle):
    path = triangle({"7 300 0 0.1": "7 300 0.1 0.1"})
    lines = read_matpower(path, "powermodels").network.lines
    assert lines.most_mw == pytest.approx([500 * np.pi / 3, 1000 * np.pi / 3, 50])
    with pytest.raises(InputError, match="a DC line is in service"):
        read_matpower(triangle({END: DC_LINE}), "powermodels")


def test_in_powermodels_a_resistor_carries_nothing_and_limits_the_angle(triangle):
    path = triangle({DIRECT: f"7 20 0.1 0 0 50 0 0 0 0 1 -30 {np.degrees(0.13)}"})
    found = figures(path, "--dc-model", "powermodels")
    assert found["flow_mw"] == pytest.approx([40, 90, 0], abs=0.01)


REFUSED = {
    "the network has 500 MW of demand, and its generators can give at most 410 MW": {
        " 90 ": " 500 "
    },
    "the network has 90 MW of demand, and its generators must give at least 120 MW": {
        "200 0": "200 120"
    },
    "the island of bus 20 has 90 MW of demand, and its generators can give at most 0 MW": {
        "1 0 0;": "0 0 0;",
        "50 0 0 0 0 1": "50 0 0 0 0 0",
    },
    "line 3 (bus 7 to 20) keep 10 MW of demand from being met at bus 20": {" 90 ": " 160 "},
    "line 3 (bus 7 to 20) keep 20 MW of least output from being used at bus 7": {"200 0": "200 80"},
    "line 19: in row 1 of gencost, the cost is not convex: its quadratic": {
        CHEAP: "2 0 0 3 -0.1 10 0"
    },
    "not convex: at 50 MW its slope falls from 20 to 10": {CHEAP: "1 0 0 3 0 0 50 1000 60 1100"},
    "the cost is cubic": {CHEAP: "2 0 0 4 1 0 10 0"},
    "points do not rise": {CHEAP: "1 0 0 2 50 0 40 10"},
    "NCOST does not count": {CHEAP: "2 0 0 3 10 0"},
    "MODEL is 3": {CHEAP: "3 0 0 2 10 0"},
    "gen has 2 rows, and gencost has 1": {CHEAP + ";": ""},
    "it has no mpc.gencost": {"gencost": "costs"},
    "no positive baseMVA": {"= 100": "= 0"},
    "line 16: in row 3 of branch, the reactance BR_X is 0": {"7 20 0 0.1": "7 20 0 0"},
    "reactances of opposite sign cancel": {"7 20 0 0.1": "7 20 0 -0.2"},
    "T_BUS is 21, and there is no such bus": {"7 20 0": "7 21 0"},
    "bus 7 comes a second time": {"300 2 0": "7 2 0"},
    "RATE_A is negative": {" 50 ": " -50 "},
    "no flow keeps both": {DIRECT: "7 20 0 0.1 0 50 0 0 0 0 1 20 30"},
    "PMAX is below PMIN": {"200 0": "200 201"},
    "PMIN is beyond": {"200 0": "200 -Inf"},
    "PD is NaN": {" 90 ": " NaN "},
    "ends before column 10, PMIN": {"200 0;": "200;", "210 0;": "210;"},
    "line 7: in row 3 of bus, there are not 13 values": {" 90 5 ": " 90 "},
    "line 14: a comma between digits": {" 0.1 ": " 0,1 "},
    "line 7: '-' is not a number": {" 90 5": " 95 - 5"},
    "line 18: a bracket that opens here is never closed": {END: "30 0;"},
    '"\'" follows the matrix gencost': {END: "30 0]';"},
    "'* 2' follows the matrix": {END: "30 0] * 2;"},
    "line 22: 'mpc = scale_load(2, mpc)' is neither": {END: END + "mpc = scale_load(2, mpc);"},
    "'if 0' is neither": {END: END + "if 0, mpc.baseMVA = 1; end"},
    "'mpc.gen(2, :) = []' is neither": {END: END + "mpc.gen(2, :) = [];"},
    "'mpc.bus(1:2, PD) = 1' is neither": {END: END + "mpc.bus(1:2, PD) = 1;"},
    "'mpc.baseMVA = 2^3^2' is neither": {END: END + "mpc.baseMVA = 2^3^2;"},
    "'mpc.bus(:, PD) *= 2' is neither": {END: END + "mpc.bus(:, PD) *= 2;"},
    "A gives the case constraints": {END: END + "mpc.A = sparse(1, 2, 3);"},
    "more than 5,000 statements": {END: END + "end;" * 5000},
}


@pytest.mark.parametrize(("message", "changes"), REFUSED.items(), ids=REFUSED)
def test_a_refusal_names_the_file_and_the_cause(triangle, message, changes):
    with pytest.raises(InputError, match=r"case\.m") as error:
        run(triangle(changes))
    assert message in str(error.value)


def test_options_for_another_kind_of_file_are_refused(triangle, tmp_path):
    case = write_case(tmp_path)
    for message, arguments in {
        "--from is for a case": [triangle(), "--from", "2020-01-01"],
        "--dc-model is for a MATPOWER file": [case, "--dc-model", "matpower"],
        "only a mean day": [case, "--to", "2020-01-01"],
        "not a kind of file": [tmp_path / "plants.csv"],
        "cannot read it": [tmp_path / "no such case"],
    }.items():
        with pytest.raises(InputError, match=message):
            run(*arguments)


@pytest.mark.parametrize(
    ("dc_model", "column"),
    [("matpower", "ours_matpower_convention"), ("powermodels", "reproduced_dc")],
)
def test_the_costs_of_pglib_opf(shared, dc_model, column):
    folder = shared / "data" / "grid" / "pglib_opf"
    rows = list(csv.DictReader((folder / "dc_baseline.csv").read_text().splitlines()))
    assert len(rows) == 9
    for row in rows:
        found = figures(folder / f"{row['case']}.m", "--dc-model", dc_model)
        assert found["cost_usd"] == pytest.approx(float(row[column]), abs=0.011)
        assert len(found["flow_mw"]) == int(row["branches"])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case5_pjm", "case24_ieee_rts__api", "case300_ieee"])
def test_costs_and_prices_equal_pandapowers(shared, name):
    path = shared / "data" / "grid" / "pglib_opf" / f"pglib_opf_{name}.m"
    script = Script(path.read_text(), name)
    tables = {key: script.matrix(key).values for key in ("bus", "gen", "branch", "gencost")}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import pandapower
        from pandapower.converter.pypower import from_ppc

        net = from_ppc({"baseMVA": script.base_mva, "version": "2", **tables})
        pandapower.rundcopp(net, trafo_model="pi")
    found = figures(path)
    assert found["cost_usd"] == pytest.approx(net.res_cost, rel=1e-6)
    prices = list(found["price_per_mwh"].values())
    assert prices == pytest.approx(net.res_bus.lam_p.tolist(), abs=0.01)


def test_a_case_with_no_series_clears_its_mean_day_on_one_bus(tmp_path):
    case = read_case(write_case(tmp_path))
    demand_mw, *free_mw = mean_day_mw(case)
    net_mw, market = demand_mw - sum(free_mw), MeritOrder(case.plants, 2000)
    found = figures(tmp_path)
    assert found["cost_usd"] == pytest.approx(market.cost_usd(net_mw).sum())
    assert found["price_per_mwh"] == {"1": market.price_per_mwh(net_mw).tolist()}
    assert (found["start"][13], found["flow_mw"]) == ("13:00", [])


@pytest.mark.slow
def test_a_case_with_a_network_clears_each_slot(shared, build, tmp_path):
    case, _ = build("--rts-gmlc", shared / "data" / "grid" / "rts_gmlc")
    dates = [tmp_path / "new", "--from", "2020-01-01", "--to", "2020-01-02"]
    found = figures(*dates)
    flow_mw, prices = np.array(found["flow_mw"]), np.array(list(found["price_per_mwh"].values()))
    assert (flow_mw.shape, prices.shape, len(found["start"])) == ((120, 48), (73, 48), 48)
    assert found["demand_mwh"] == pytest.approx(Calendar.of(case, case.series).demand_mw[:48].sum())
    lines = case.network.lines
    assert (abs(flow_mw.T) <= lines.most_mw + 1e-5).all()
    # What the buses pay beyond what they earn is the lines' rent.
    paid_usd = ((prices[lines.to_bus] - prices[lines.from_bus]) * flow_mw).sum()
    assert paid_usd > 1000
    assert sum(line["rent_usd"] for line in found["congested_lines"]) == pytest.approx(paid_usd)
    assert "Hours" in run(*dates).stdout
