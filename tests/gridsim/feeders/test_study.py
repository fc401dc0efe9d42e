"""What each policy does to a feeder, and what its operator and central control make of it."""

import csv
import json
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.optimize import linprog

from controller.common.errors import InputError
from gridsim.case.california import california
from gridsim.cli import gridsim
from gridsim.feeders.central import CentralControl
from gridsim.feeders.homes import FeederHomes
from gridsim.feeders.houses import STEPS_PER_HOUR, LoggedHouses, MadeUpHouses, read_houses
from gridsim.feeders.log import LoadLog
from gridsim.feeders.model import POWER_FACTOR, Feeder
from gridsim.fleet.array_homes import ArrayHomes
from gridsim.fleet.trips import Sessions
from gridsim.grid.broadcast import UNCONTROLLED, Broadcast, Timer
from gridsim.studies.feeders import FeederStudy
from gridsim.studies.feeders_options import FeederOptions
from tests.gridsim.calendar.days import rows
from tests.gridsim.feeders.towns import town_of
from tests.support import run


def live_through(homes, town, broadcast=UNCONTROLLED):
    load_mw = []
    for slot in range(len(town.calendar)):
        homes.hear(slot, broadcast)
        load_mw.append(homes.read_meters().net_mw)
    return load_mw


def test_a_short_overload_is_not_averaged_away():
    """Ten cars of 11 kW each take a quarter of an hour, so the hour's mean is only 27.5 kW."""
    town = town_of(10, 100, log=rows((18.5, 3, 2.75, 11)), house_kwh=0, days=1)
    log = LoadLog(town, 0.9)
    live_through(FeederHomes(town, log), town)
    assert log.totals()["overload_hours"] == pytest.approx(0.25)
    assert log.totals()["highest_transformer_loading"] == pytest.approx(1.1 / POWER_FACTOR)
    assert np.flatnonzero(log.is_overloaded)[0] == 18.5 * STEPS_PER_HOUR


@pytest.mark.parametrize(
    "broadcast",
    [Broadcast(steady=True), Broadcast(timer=Timer(3, 2)), Broadcast(np.cos(np.arange(96.0)))],
)
def test_the_feeder_carries_just_what_the_grid_is_told(broadcast):
    town = town_of(20, 100, house_kwh=0, days=2, minutes=30)
    log = LoadLog(town, 0.9)
    load_mw = live_through(FeederHomes(town, log), town, broadcast)
    assert load_mw == pytest.approx(live_through(ArrayHomes(town.trips), town, broadcast))
    slots_kw = log.stress.transformer.reshape(len(load_mw), -1).mean(axis=1) * 100 * POWER_FACTOR
    mw_per_kw = town.trips.on(town.trips.days[1]).mw_per_kw[0]
    assert slots_kw * mw_per_kw == pytest.approx(load_mw, rel=1e-4, abs=1e-3)


def test_no_home_has_two_cars_at_once_and_the_fleet_keeps_its_energy():
    log = rows((0.5, 9, 10, 7), (18, 13, 10, 7), (20, 8, 10, 7))
    trips = town_of(50, 100, log=log, days=5).trips
    cars = Sessions.joined(map(trips.on, trips.days))
    for home in range(50):
        own = cars.only(trips.home_of(cars) == home)
        assert len(own) >= 3
        assert (np.sort(own.arrives)[1:] >= np.sort(own.leaves)[:-1]).all()
    assert trips.on(trips.days[2]).mw_per_kw.sum() == pytest.approx(13_464)


@pytest.mark.parametrize("rating_kva", [9, 30])
def test_central_control_is_the_cheapest_within_the_capacity(rating_kva):
    """The same problem, stated anew with every plant. On 9 kVA a car cannot be filled."""
    sessions = (1, 4, 20, 7), (2, 4, 15, 7), (2, 3, 12, 11)
    town = town_of(3, rating_kva, log=rows(*sessions), house_kwh=0, days=1)
    calendar, capacity_kw = town.calendar, POWER_FACTOR * rating_kva
    control, log = CentralControl(town, capacity_kw), LoadLog(town, 0.9)
    cars, lacking_kwh = control.run(log)
    market, weight = calendar.market, cars.mw_per_kw[0]
    cost_usd = market.cost_usd(calendar.net_mw + control.cars_mw)[:6].sum()
    cost_usd += lacking_kwh.sum() * weight * market.lost_load_per_mwh

    prices = np.array([*market.step_per_mwh, market.lost_load_per_mwh])
    hours, no_plants = np.eye(6), np.zeros((6, 6 * len(prices)))
    cars_bounds = [
        (0, kw * (at <= h < at + stay)) for at, stay, _, kw in sessions for h in range(6)
    ]
    best = linprog(
        [*[-weight * market.lost_load_per_mwh] * 18, *np.tile(prices, 6)],
        np.block(
            [
                [np.tile(hours, 3), no_plants],
                [np.kron(np.eye(3), np.ones(6)), no_plants[:3]],
                [weight * np.tile(hours, 3), -np.kron(hours, np.ones(len(prices)))],
            ]
        ),
        [*[capacity_kw] * 6, 20, 15, 12, *-calendar.net_mw[:6]],
        bounds=cars_bounds + [(0, mw) for mw in (*market.step_mw, None)] * 6,
    )
    assert cost_usd == pytest.approx(best.fun + 47 * weight * market.lost_load_per_mwh, rel=2e-3)
    assert not log.is_overloaded.any()
    assert (lacking_kwh.sum() > 1) == (rating_kva == 9)


@pytest.mark.slow
def test_the_signal_ends_the_overloads_that_the_spread_leaves():
    study = FeederStudy(town_of(50, 150, copies=12, charger_kw=7.4, days=5))
    totals = study.run(["share", "signal"]).figures()["policies"]
    assert totals["spread"]["overload_hours"] > 0
    assert (totals["signal"]["overload_hours"], totals["signal"]["missed_departures"]) == (0, 0)
    assert totals["signal"]["saving_kept"] > 0.95
    assert totals["share"]["missed_departures"] > 0


@pytest.mark.slow
def test_no_car_is_missed_where_the_feeder_needs_the_whole_night():
    """In its first nights the grid's operator has cars wait far longer than this feeder allows."""
    days = FeederOptions(first=date(2025, 1, 1), last=date(2025, 1, 3), charger_kw=7.4)
    study, _ = days.study(california(), Feeder.plain(57, 153))
    totals = study.run(["signal"]).totals("signal")
    assert totals["missed_departures"] == 0
    assert totals["overload_hours"] == 0


def test_a_feeder_with_room_to_spare_holds_no_car_back():
    town = town_of(20, 1000, days=2, minutes=30)
    broadcast = Broadcast(np.cos(np.arange(96.0)))
    steered = live_through(FeederStudy(town)._homes("signal"), town, broadcast)
    assert steered == pytest.approx(live_through(ArrayHomes(town.trips), town, broadcast), abs=0.1)


def test_houses_that_overload_by_themselves_are_counted_under_every_policy():
    town = town_of(5, 10, days=1, log=rows((1, 5, 1, 3)))
    town = replace(town, houses=LoggedHouses(5, np.full((1, 288, 1), 2.5), [0]))
    totals = FeederStudy(town).run(["signal", "central"]).figures()["policies"]
    assert {one["overload_hours"] for one in totals.values()} == {24}
    assert totals["central"]["missed_departures"] == 5


def test_made_up_houses_use_their_energy_and_peak_in_the_evening():
    houses = MadeUpHouses(200, 16, [1])
    days_kw = np.array([houses.day_kw(day) for day in range(20)])
    assert days_kw.mean() * 24 == pytest.approx(16, rel=0.08)
    assert 17 < days_kw.mean(axis=(0, 2)).argmax() / STEPS_PER_HOUR < 20
    assert days_kw.max(axis=1).mean() > 3 * days_kw.mean(axis=2).max(axis=1).mean()
    assert (houses.day_kw(3) == days_kw[3]).all()


def write_houses(path, lines=None, header="start,a_kw,b_kw,solar_kw"):
    usual = [f"2026-01-0{1 + n // 24} {n % 24:02}:00,{n % 24 / 10},3,9" for n in range(60)]
    path.write_text("\n".join([header, *(lines or usual)]))
    return path


def test_a_file_of_houses_gives_its_whole_days(tmp_path):
    logged_kw, notes = read_houses(write_houses(tmp_path / "houses.csv"), None)
    assert logged_kw.shape == (2, 288, 2) and notes[0].endswith("left out: 1")
    at_18_30 = LoggedHouses(20, logged_kw, [0]).day_kw(7)[222]
    assert np.unique(at_18_30) == pytest.approx([1.8, 3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ({"lines": ["2026-01-01 00:00,,1,1"]}, "a_kw has no values"),
        ({"header": "start,a,b,c"}, "ends in _kw"),
        ({"lines": ["2026-01-01 00:00,450,1,1"]}, "row 2: a load is not between"),
        ({"lines": ["2026-01-01 00:00,1,1,1", "2026-01-01 00:07,1,1,1"]}, "minutes apart"),
        ({"lines": ["2026-01-01 00:00,1,1,1", "2026-01-01 01:00,1,1,1"]}, "no day is whole"),
    ],
)
def test_a_bad_file_of_houses_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_houses(write_houses(tmp_path / "houses.csv", **text), None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--homes 5", "Add --rating-kva"),
        ("--homes 5 --rating-kva 9 --network european-lv", "either --network or --homes"),
        ("--network kerber", "or one of european-lv"),
        ("--from 2025-01-01 --to 2027-01-01", "400 days at most"),
        ("--homes 5 --rating-kva 9 --from 2025-02-01 --to 2025-01-01", "Swap them"),
    ],
)
def test_bad_options_name_their_cure(options, message):
    result = CliRunner().invoke(gridsim, ["feeders", *options.split()])
    assert message in f"{result.output}{result.exception}"


@pytest.mark.slow
def test_the_command_writes_figures_tables_and_a_report(tmp_path):
    houses = write_houses(tmp_path / "houses.csv")
    options = "--homes 10 --rating-kva 50 --households 30 --to 2025-03-02 --from 2025-03-01 --json"
    files = ("--houses", houses, "--out", tmp_path, "--report", tmp_path / "r.html")
    done = run("gridsim", "feeders", *options.split(), *files)
    [feeder] = json.loads(done.stdout)["feeders"]
    assert (feeder["copies"], feeder["capacity_kw"], len(feeder["policies"])) == (3, 49, 8)
    assert feeder["policies"]["flat"]["low_voltage_hours"] is None
    steps = list(csv.DictReader((tmp_path / "steps.csv").read_text().splitlines()))
    assert (len(steps), steps[1]["start"]) == (576, "2025-03-01T00:05:00+00:00")
    assert "10 homes on 50 kVA" in (tmp_path / "r.html").read_text()
