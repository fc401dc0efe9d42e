"""A policy answers for the energy that it fails to deliver."""

import numpy as np
import pytest

from gridsim.case.california import california
from gridsim.fleet.engine import meter
from gridsim.fleet.households import shortfall
from gridsim.fleet.optimum import fleet_optimum
from gridsim.fleet.sample import FleetAssumptions, sample_fleet
from gridsim.fleet.shortfall import declared_hours
from gridsim.grid.broadcast import UNCONTROLLED, Broadcast
from gridsim.grid.seeds import unseen_days
from tests.grids import model
from tests.gridsim.downloads import call
from tests.gridsim.fleet.test_engine import fleet_of

QUICK = ("fleet", "--deterministic", "--households", 300, "--learning-days", 2)
FALLING = Broadcast(np.arange(60.0, 36, -1))
MWH_PER_KWH = 13_464


@pytest.fixture(autouse=True)
def brief_training(monkeypatch):
    monkeypatch.setattr("gridsim.policies.spread.MODEL_HOUSEHOLDS", 3)


def assert_nothing_beats_the_optimum(result):
    policies = result["policies"]
    best = policies.pop("optimum")
    assert best["undelivered_mwh"] == policies["flat"]["undelivered_mwh"] == 0
    assert min(policy["cost_usd"] for policy in policies.values()) >= best["cost_usd"]
    assert max(policy["saving_share"] for policy in policies.values()) <= 1
    assert max(result["saving_share_by_day"]) <= 1


def test_short_cars_are_no_saving():
    result = call(*QUICK, "--early-share", 0.3)
    assert result["undelivered_usd"] == 2000 * result["undelivered_mwh"] > 0
    flat = result["policies"]["flat"]
    lacking_mwh = sum(flat["load_mw"]) - sum(result["load_mw"])
    assert result["undelivered_mwh"] == pytest.approx(lacking_mwh, rel=1e-4)
    assert_nothing_beats_the_optimum(result)


def test_energy_that_v2g_never_repays_is_undelivered(tmp_path):
    cars = tmp_path / "cars.csv"
    cars.write_text("arrival,departure,real_departure,energy_kwh,v2g\n17:00,07:00,21:00,10,yes\n")
    result = call(*QUICK, "--cars", cars)
    net_mwh = sum(result["load_mw"]) - california().profile.demand_mw.sum()
    assert net_mwh < 0
    assert result["undelivered_mwh"] == pytest.approx(10 * MWH_PER_KWH - net_mwh)
    assert_nothing_beats_the_optimum(result)


def test_what_the_stay_was_too_short_for_is_not_the_policys_fault():
    short = shortfall(FALLING, fleet_of([(18, 13, 10, 3)], real_duration_hours=2))
    assert short.undelivered_mwh == pytest.approx(6 * MWH_PER_KWH)
    assert short.undeliverable_mwh == pytest.approx(4 * MWH_PER_KWH)


def test_the_optimum_knows_that_a_car_stays_longer_than_declared():
    grid = model(deterministic=True)
    days = unseen_days(grid, 0, 1)
    fleets = (fleet_of([(17, stay, 10, 3.3)], real_duration_hours=14) for stay in (5, 14))
    misdeclared, honest = (fleet_optimum(grid, days, fleet).cars_mw for fleet in fleets)
    assert misdeclared == pytest.approx(honest)
    assert grid.by_clock_hour(misdeclared)[:7].sum() > 0.5 * misdeclared.sum()


@pytest.mark.parametrize("broadcast", [UNCONTROLLED, FALLING])
def test_a_car_that_is_not_full_at_its_declared_time_charges_on(broadcast):
    fleet = fleet_of([(17, 1.5, 10, 3.3)], real_duration_hours=14)
    kwh = meter(broadcast, fleet).net_mw / MWH_PER_KWH
    assert kwh[10:15] == pytest.approx([3.3, 3.3, 3.3, 0.1, 0], abs=1e-5)


def test_drivers_err_either_way_by_the_mean_that_is_asked_for():
    errors = declared_hours(np.full(20_000, 20.0), 1.5, np.random.default_rng(0)) - 20
    assert (errors.mean(), np.abs(errors).mean()) == pytest.approx((0, 1.5), abs=0.05)


def test_an_error_moves_the_declared_departure_and_not_the_real_one():
    rows = [(18, 13, 13.2, 3.3)] * 50
    [cars] = fleet_of(rows, departure_error_hours=1).cohorts()
    assert (set(cars.leaves), len(set(cars.declared))) == ({24}, 50)
    [told] = fleet_of(rows, real_duration_hours=12, departure_error_hours=1).cohorts()
    assert (set(told.leaves), set(told.declared)) == ({23}, {24})
    drawn = sample_fleet(california(), FleetAssumptions(), 100, [0])
    assert all((cars.leaves == cars.declared).all() for cars in drawn.cohorts())


def test_a_logs_foresight_is_said_and_can_be_taken_away(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("arrival,departure,energy_kwh\n2026-01-05 18:30,2026-01-06 07:00,10\n")
    result = call(*QUICK, "--cars", log, "--departure-error-hours", 2)
    assert "--departure-error-hours" in result["notes"][-1]
    assert result["undelivered_mwh"] > 0
    assert_nothing_beats_the_optimum(result)
