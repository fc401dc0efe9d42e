import json

import pytest

from controller.common.errors import InputError
from gridsim.case.pglib_uc import read_pglib_uc
from tests.gridsim.commitment.instances import instance, plant, running, save


def curve(*points):
    return {"piecewise_production": [{"mw": mw, "cost": cost} for mw, cost in points]}


def starts(*kinds):
    return {"startup": [{"lag": lag, "cost": cost} for lag, cost in kinds]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ramp_up_limt": 1}, "ramp_up_limt: unknown.*Did you mean ramp_up_limit"),
        ({"ramp_up_limit": float("nan")}, "ramp_up_limit: .*finite"),
        ({"ramp_up_limit": -1}, "ramp_up_limit: .*greater"),
        ({"time_up_minimum": 1.5}, "time_up_minimum: .*integer"),
        ({"unit_on_t0": 2}, "unit_on_t0"),
        ({"power_output_minimum": 101}, "above power_output_maximum"),
        (curve((10, 100), (50, 900), (100, 1000)), "not convex: 50 MW costs 900, above the 500"),
        (curve((100, 1000), (10, 100)), "Sort it"),
        (curve((10, 100), (90, 1000)), "runs from 10.0 to 90.0"),
        (starts((1, 9), (3, 5)), "hottest first"),
        (starts((2, 5), (3, 9)), "Make the first lag 1"),
        (starts(), "startup: .*at least 1"),
        ({"power_output_t0": 50}, "unit_on_t0 is 0, so make power_output_t0 0"),
        (running(50) | {"time_down_t0": 3}, "make time_down_t0 0"),
        (running(5), "between 10.0 and 100.0"),
        ({"must_run": 1, "time_down_minimum": 10}, "keeps it off"),
        ({"must_run": 1, "ramp_startup_limit": 9}, "cannot start"),
    ],
)
def test_a_plants_fault_is_named(tmp_path, changes, message):
    with pytest.raises(InputError, match=rf"instance.json: thermal_generators\.coal.*{message}"):
        read_pglib_uc(save(tmp_path, instance([50], coal=plant(**changes))))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"demand": [1, 2]}, "demand: 2 values, but time_periods is 1"),
        ({"demand": [None]}, r"demand\[1\]"),
        ({"demand": [True]}, r"demand\[1\]: give a number"),
        ({"reserves": []}, "reserves: 0 values"),
        ({"reserve": [0]}, "Did you mean reserves"),
        ({"time_periods": 169}, "time_periods: .*168"),
        ({"thermal_generators": {}}, "thermal_generators: .*at least 1"),
        ({"thermal_generators": {"coal": {}}}, "coal.must_run: missing"),
        (instance([50], wind=[1, 2], a=plant()), "wind.power_output_maximum: 2 values"),
        (
            {
                "renewable_generators": {
                    "sun": {"power_output_minimum": [2], "power_output_maximum": [1]}
                }
            },
            "sun: power_output_minimum is above power_output_maximum in hour 1",
        ),
        (instance([1] * 168, **dict.fromkeys(map(str, range(1200)), plant())), "over the limit"),
    ],
)
def test_a_fault_outside_the_plants_is_named(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        read_pglib_uc(save(tmp_path, instance([50], coal=plant()) | changes))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"demand": [1,\n]}', "not valid JSON.*line"),
        ("[" * 100_000, "not valid JSON"),
        ("[]", "not a pglib-uc instance"),
        ('{"bus": {}}', "not a pglib-uc instance"),
        ('{"thermal_generators": {"coal": {}, "coal": {}}}', "coal is given twice"),
    ],
    ids=range(5),
)
def test_another_kind_of_file_is_refused(file, text, message):
    with pytest.raises(InputError, match=message):
        read_pglib_uc(file(text, "other.json"))


def test_rounding_and_repeated_points_leave_a_convex_curve(tmp_path):
    rounded = curve((10, 100), (40, 400.01), (70, 700), (70, 700), (100.00000001, 1300))
    fixed = plant(30, 30, **curve((30, 450)))
    curves = read_pglib_uc(save(tmp_path, instance([50], a=plant(**rounded), b=fixed))).curves
    assert curves.step_mw.ravel() == pytest.approx([60, 30, 0, 0])
    assert curves.step_per_mwh[0] == pytest.approx([10, 20])
    assert curves.least_usd.tolist() == [100, 450]


def test_reserves_and_renewables_may_be_left_out_and_windows_may_have_saved_it(tmp_path):
    document = {"time_periods": 2, "demand": [50, 60], "thermal_generators": {"Süd": plant()}}
    path = tmp_path / "saved.json"
    path.write_text(json.dumps(document, indent=1, ensure_ascii=False), "utf-16", newline="\r\n")
    read = read_pglib_uc(path)
    assert (read.names, read.reserve_mw.tolist()) == (["Süd"], [0, 0])
    assert read.renewable_most_mw.shape == (2, 0)
