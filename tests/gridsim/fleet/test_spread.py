import json
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from controller.common.errors import InputError
from controller.settings import BrokerSettings
from gridsim.case.california import california
from gridsim.fleet.cars_file import read_cars
from gridsim.fleet.engine import RepeatingFleet, meter
from gridsim.fleet.optimum import fleet_optimum
from gridsim.fleet.sample import FleetAssumptions, sample_fleet
from gridsim.grid.broadcast import UNCONTROLLED
from gridsim.grid.seeds import unseen_days
from gridsim.live.households import distinct_homes
from gridsim.policies.spread import train_spread
from gridsim.policies.step import GridStep
from gridsim.studies import fleet as study
from gridsim.studies.demo import run_live
from tests.grids import model, random_case
from tests.support import run, running, slow_but_first


def settle(case, penetration, days=60, cars=None, believed=None, deterministic=True, **assumptions):
    """The figures after the operator has read a fleet's meters for some days."""
    grid = model(case, penetration, deterministic=deterministic)
    fleet = sample_fleet(
        case, FleetAssumptions(penetration=penetration, **assumptions), 5000, [1], cars
    )
    belief = FleetAssumptions(
        penetration=believed or penetration, v2g_share=assumptions.get("v2g_share", 0)
    )
    policy = train_spread(case, grid, belief, 0)
    for _ in range(days):
        GridStep(policy, grid).run_day(grid.mean, RepeatingFleet(fleet))
    trial_days = unseen_days(grid, 0, 100)
    flat = study.repeated(grid, trial_days, meter(UNCONTROLLED, fleet))
    best = fleet_optimum(grid, trial_days, fleet)
    trial = study.try_policy(policy, fleet, grid, trial_days)
    return study.summarise_trial(trial, flat, best) | {"best": best}


def assert_matches_the_optimum(figures):
    assert 0.99 <= figures["saving_share"] <= 1 + 1e-6
    assert figures["peak_mw"] <= 1.02 * figures["best"].load_mw.max()
    assert figures["missed_departures"] == 0


@pytest.mark.parametrize("penetration", slow_but_first([0.2, 1]))
def test_one_broadcast_matches_central_control(egrid, penetration):
    figures = settle(egrid, penetration)
    assert_matches_the_optimum(figures)
    assert -1e-9 <= figures["above_best_reply"] <= 0.02


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_same_defaults_serve_other_grids(seed):
    assert_matches_the_optimum(settle(random_case(seed), 1))


@pytest.mark.slow
def test_it_matches_central_control_on_a_real_charging_log(egrid, shared):
    cars, notes = read_cars(shared / "data/grid/ev/norway_residential_sessions.csv", 3.3, None)
    assert len(cars.arrives) == 6878 - 34 - 17  # never unplugged, or within the same minute
    assert "51 rows left out" in notes[0]
    assert_matches_the_optimum(settle(egrid, 1, cars=cars))


@pytest.mark.slow
@pytest.mark.parametrize("wrong", [{"later_hours": 2, "need_factor": 1.3}, {"believed": 0.4}])
def test_a_wrong_model_is_mended_within_30_days(wrong):
    assert settle(california(), 1, days=1, **wrong)["saving_share"] < 0.97
    assert settle(california(), 1, days=30, **wrong)["saving_share"] > 0.97


@pytest.mark.slow
def test_under_random_wind_it_stays_near_hindsight(egrid):
    figures = settle(egrid, 1, days=30, deterministic=False)
    assert 0 < figures["gap_to_hindsight"] < 0.005
    assert figures["lost_load_mwh"] == 0


@pytest.mark.slow
def test_v2g_lowers_the_cost_with_no_spike():
    without, figures = (settle(california(), 0.2, days=30, v2g_share=share) for share in (0, 0.5))
    assert figures["cost_usd"] < without["cost_usd"]
    assert figures["peak_export_mw"] > 100
    assert (
        np.abs(np.array(figures["load_mw"]) / np.roll(figures["best"].load_mw[:, 0], 7) - 1).max()
        < 0.03
    )
    assert_matches_the_optimum(figures)


@pytest.mark.slow
def test_live_controllers_flatten_the_load_and_teach_the_operator(mosquitto):
    case = california()
    grid = model(case, deterministic=True)
    fleet = sample_fleet(case, FleetAssumptions(), 30, [1])
    policy = train_spread(case, grid, FleetAssumptions(), 0)
    days = replace(grid, deterministic=True).sample(np.random.default_rng(0), 3)
    broker = BrokerSettings(url=mosquitto.start().url)
    loop = run_live(
        broker, grid, days, policy, distinct_homes(case, fleet), fleet.mw_per_kwh * 1000
    )
    flat = study.repeated(grid, days, meter(UNCONTROLLED, fleet))
    assert (loop.departures >= 60, loop.missed_departures) == (True, 0)
    assert loop.outcome.load_mw[:, -1].max() < 0.9 * flat.load_mw.max()
    assert loop.outcome.net_mw[:, -1].std() < loop.outcome.net_mw[:, 0].std()
    assert policy.last_day.net_mw == pytest.approx(loop.outcome.cars_mw[:, -1])


@pytest.mark.slow
def test_two_hosts_share_a_broker_with_a_saved_policy(mosquitto, tmp_path):
    saved = tmp_path / "policy.json"
    assert run("gridsim", "train", "--policy", "spread", "--out", saved).returncode == 0
    before = json.loads(saved.read_text())
    common = ("--broker", mosquitto.start().url, "--controllers", 20)
    with (
        running("gridsim", "host", *common, "--part", "1/2", stderr=subprocess.DEVNULL),
        running("gridsim", "host", *common, "--part", "2/2", stderr=subprocess.DEVNULL),
    ):
        files = ("--trained", saved, "--save", saved)
        served = run("gridsim", "serve", *common, *files, "--days", 1, "--deadline", 30, "--json")
    result = json.loads(served.stdout)
    assert (result["policy"], result["controllers"], result["estimated_hours"]) == (
        "spread",
        20,
        {},
    )
    assert json.loads(saved.read_text())["imported_mw"] != before["imported_mw"]


@pytest.mark.slow
def test_the_command_runs_a_cars_file_and_reports(tmp_path):
    cars = tmp_path / "<cars>.csv"
    cars.write_text("arrival,departure,energy_kwh,power_kw\n18:00,07:00,13.2,3.3\n,,1,\n")
    options = ("--cars", cars, "--deterministic", "--households", 2000, "--policy", "flat")
    finished = run("gridsim", "fleet", *options, "--report", tmp_path / "r.html", "--json")
    result = json.loads(finished.stdout)
    cars_mw = result["load_mw"] - california().profile.demand_mw
    assert cars_mw == pytest.approx([0] * 18 + [13_464 * 3.3] * 4 + [0] * 2)
    policies = result["policies"]
    assert policies["spread"]["saving_share"] > 0.99
    assert policies["cheapest"]["peak_mw"] > 1.4 * policies["spread"]["peak_mw"]
    assert "&lt;cars&gt;.csv: 1 rows left out" in (tmp_path / "r.html").read_text()


def cars_from(tmp_path, rows, header="arrival,departure,energy_kwh,power_kw"):
    (tmp_path / "cars.csv").write_text(f"{header}\n{rows}\n")
    return read_cars(tmp_path / "cars.csv", 3.3, None)[0]


@pytest.mark.parametrize(
    "row",
    [
        "18:30,07:00,10,7.4",
        "6:30 PM,7:00 AM,10,7.4",
        "2026-01-05 18:30,2026-01-06 07:00,10,7.4",
        "2026-01-05T18:30-08:00,2026-01-06T15:00Z,10,7.4",
    ],
)
def test_clock_times_and_dates_give_the_same_car(tmp_path, row):
    cars = cars_from(tmp_path, row)
    assert [cars.arrives, cars.duration_hours, cars.energy_kwh, cars.power_kw] == [
        18.5,
        12.5,
        10,
        7.4,
    ]


def test_a_real_departure_and_v2g_may_be_given(tmp_path):
    cars = cars_from(
        tmp_path, "18:00,07:00,10,05:00,yes", "arrival,departure,energy_kwh,real_departure,v2g"
    )
    assert [cars.real_duration_hours, cars.discharges, cars.power_kw] == [11, 1, 3.3]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("18:00,07:00,-1,3", "row 2: energy_kwh is -1"),
        ("18:00,07:00,1,0", "row 2: power_kw is 0"),
        ("25:00,07:00,1,3", "row 2"),
        ("18:00,2026-01-06 07:00,1,3", "row 2: its times are written in different ways"),
        ("2026-01-07 18:00,2026-01-06 07:00,1,3", "row 2: the departure is before"),
        ("01/02/2026 18:00,01/02/2026 19:00,1,3", "--date-order"),
        ("", "no row has"),
    ],
)
def test_a_bad_cars_file_names_row_and_cause(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        cars_from(tmp_path, row)
