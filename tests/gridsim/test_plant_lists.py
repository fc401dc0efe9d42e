"""Each plant's own fuel, heat rates and emissions."""

import numpy as np
import pytest

from controller.common.errors import InputError
from gridsim.case.read import read_case
from tests.grids import write_case
from tests.gridsim.downloads import EGRID, GENERATORS, call

PLAIN = "name,fuel,capacity_mw,cost_per_mwh,co2e_lb_per_mwh\nA,gas,100,40,900\n"


@pytest.mark.parametrize(
    ("fuel", "cost_per_mwh", "co2_lb_per_mwh"),
    [("Coal", 22.9, 2275), ("NG", 32.3, 981), ("Oil", 118.9, 1871)],
)
def test_rts_gmlcs_plants_at_full_output(build, shared, fuel, cost_per_mwh, co2_lb_per_mwh):
    plants = build("--plants", shared / "data/grid/rts_gmlc/gen.csv")[0].plants
    weights = plants.capacity_mw * (np.array(plants.fuels) == fuel)
    assert np.average(plants.cost_per_mwh, weights=weights) == pytest.approx(cost_per_mwh, abs=0.05)
    assert np.average(plants.co2e_lb_per_mwh, weights=weights) == pytest.approx(
        co2_lb_per_mwh, abs=0.5
    )
    assert (plants.capacity_mw.sum(), set(plants.fuels)) == (
        pytest.approx(8076),
        {"Coal", "NG", "Oil", "Nuclear"},
    )


def test_a_step_that_cannot_run_alone_joins_the_one_before(build, file):
    case, summary = build("--plants", file(GENERATORS))
    assert case.plants.names == ["coal (block 1)", "coal (block 2)", "turbine"]
    assert case.plants.capacity_mw.tolist() == [80, 20, 50]
    assert case.plants.cost_per_mwh.tolist() == [10 * 2 + 1, 11 * 2 + 1, 9 * 4]
    assert case.plants.co2e_lb_per_mwh.tolist() == [2000, 2200, 1080]
    assert (case.system.must_run_mw, case.system.wind_mw) == (30, 60)
    assert not any("costed" in warning for warning in summary["warnings"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("0.8,1,", "0.8,0.9,", "row 2: .* do not rise to 1"), (",11000", ",NA", "has no heat rate")],
)
def test_faulty_steps_are_named(build, file, old, new, message):
    with pytest.raises(InputError, match=message):
        build("--plants", file(GENERATORS.replace(old, new)))


def test_coal_at_the_price_of_gas_is_said_and_can_be_priced(build, file):
    _, summary = build("--plants", file(EGRID))
    assert "costed at its price: 1 (SUB)" in summary["warnings"][-1]
    case, summary = build("--plants", file(EGRID), "--fuel-price", "sub=2")
    assert case.plants.cost_per_mwh[:2].tolist() == [36, 21.8]
    assert not any("costed" in warning for warning in summary["warnings"])
    with pytest.raises(InputError, match="burns 'coal'"):
        build("--plants", file(EGRID), "--fuel-price", "coal=2")


@pytest.mark.parametrize(
    ("row", "wind_mw"),
    [
        *((f"B,{fuel}", 70) for fuel in ("onwind", "offwind-ac", "Wind Onshore", "WindTurbine")),
        *((f"B,{fuel}", 0) for fuel in ("Solar RTPV", "solar-hsat", "UPV", "CSP", "Photovoltaic")),
        ("309_WIND_1,", 70),
        ("320_PV_1,", 0),
    ],
)
def test_wind_and_solar_are_never_firm_plants(build, file, row, wind_mw):
    case, _ = build("--plants", file(f"{PLAIN}{row},70,0,0\n"))
    assert (case.plants.names, case.system.wind_mw) == (["A"], wind_mw)


def test_an_unknown_fuel_that_is_free_is_refused(build, file):
    with pytest.raises(InputError, match="row 3: 'éolien' is no fuel that we know"):
        build("--plants", file(f"{PLAIN}B,éolien,70,0,0\n"))
    assert build("--plants", file(f"{PLAIN}B,waste,70,0,0\n"))[0].plants.names == ["A", "B"]


def test_a_stored_case_with_firm_solar_opens_with_a_warning(tmp_path, caplog):
    path = write_case(tmp_path, "A,NG,30000,7,800\nB,Solar RTPV,500,0,0\n")
    assert read_case(path).plants.names == ["A", "B"]
    assert "(Solar RTPV) are listed as dispatchable" in caplog.text
    assert any("Solar RTPV" in warning for warning in call("case", "--case", path)["warnings"])
