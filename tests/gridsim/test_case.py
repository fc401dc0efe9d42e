import numpy as np
import pytest

from controller.common.errors import InputError
from gridsim.case.california import california
from gridsim.case.read import read_case
from gridsim.daily.optimum import optimum
from tests.grids import model, write_case


def test_the_built_in_plants_have_the_real_fleets_totals():
    plants = california().plants
    gas = np.array(plants.fuels) == "Gas"
    capacity_mw, cost = plants.capacity_mw[gas], plants.cost_per_mwh[gas]
    assert (gas.sum(), len(gas)) == (214, 316)
    assert (capacity_mw.sum(), plants.capacity_mw.sum()) == pytest.approx((38_200, 40_184))
    assert np.average(cost / 5, weights=capacity_mw) == pytest.approx(9.73, abs=0.01)
    assert np.average(plants.co2e_lb_per_mwh[gas], weights=capacity_mw) == pytest.approx(
        1142, abs=2
    )
    assert (np.diff(cost) > 0).all()


def test_the_built_in_case_costs_about_what_the_real_plants_do(egrid):
    built_in, real = (optimum(model(case), "iso").cost_usd.sum() for case in (california(), egrid))
    assert built_in == pytest.approx(real, rel=0.015)


def test_a_plants_own_cost_overrides_its_heat_rate(tmp_path):
    path = write_case(tmp_path)
    (tmp_path / "plants.csv").write_text(
        "name,capacity_mw,heat_rate_mmbtu_per_mwh,co2e_lb_per_mwh,cost_per_mwh\n"
        "own,1,10,0,12\nfree,1,10,0,0\ngas,1,10,0,\nno heat rate,1,,0,7\n"
    )
    assert read_case(path).plants.cost_per_mwh.tolist() == [12, 0, 50, 7]


@pytest.mark.parametrize("first", ["utf-8", "cp1252"])
def test_names_keep_their_accents_beside_a_row_from_windows(tmp_path, first):
    path = write_case(tmp_path, "")
    with (tmp_path / "plants.csv").open("ab") as file:
        file.write("Tödö Peña,NG,1,7,8\n".encode(first) + "Café,NG,1,7,8\n".encode("cp1252"))
    assert read_case(path).plants.names == ["Tödö Peña", "Café"]


def test_profile_rows_may_come_in_any_order(tmp_path):
    path = write_case(tmp_path)
    header, *rows = (tmp_path / "profile.csv").read_text().splitlines()
    (tmp_path / "profile.csv").write_text("\n".join([header, *reversed(rows)]))
    assert read_case(path).profile.demand_mw[[0, 23]].tolist() == [27019, 29194]


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("plants.csv", "20000", "-5", "plants.csv, row 3: capacity_mw is -5"),
        ("plants.csv", ",11,", ",,", "plants.csv, row 3: the plant has no cost"),
        ("plants.csv", ",11,", ",11000,", "row 3: heat_rate_mmbtu_per_mwh is 11000"),
        ("plants.csv", "B,", "B,NG,1,1,1\n" * 20_000 + "B,", "20,002 plants"),
        ("plants.csv", "B,", "Total,", "row 3: 'Total' looks like a sum"),
        ("profile.csv", "5,25143,0.275,0.0013\n", "", "profile.csv: no row for hour 5"),
        ("profile.csv", "\n5,", "\n4,", "profile.csv, row 7: hour 4 comes twice"),
        ("profile.csv", "\n0,", "\n24,", "row 2: '24' is not an hour"),
        ("profile.csv", "0.403", "40.3", "row 2: wind_availability is 40.3"),
        ("profile.csv", "0.1525", "0.9", "arrival_share adds up to 1.7"),
        ("case.toml", "wind_mw", "wind_MW", "Did you mean wind_mw"),
        ("case.toml", "hours = 4", "hours = 25", "vehicles.charge_hours"),
        ("case.toml", "= 15000", "= nan", "wind_mw"),
        ("case.toml", "name =", 'plants = "gone.csv"\nname =', "gone.csv: cannot read it"),
    ],
    ids=lambda value: value[:20],
)
def test_an_impossible_case_names_file_row_and_cause(tmp_path, file, old, new, message):
    path = write_case(tmp_path)
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_case(path)
