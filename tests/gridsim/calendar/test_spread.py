"""The operator in calendar time: its forecasts, what it learns, and what it wins."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from controller.common.errors import InputError
from gridsim.case.read import read_case
from gridsim.daily.dissertation import SlopeRule
from gridsim.daily.forecast import PriceForecast
from gridsim.daily.training import Training
from gridsim.fleet.session_log import read_log
from gridsim.grid.calendar import Calendar
from gridsim.grid.forecast import Forecaster
from gridsim.grid.model import Conditions
from gridsim.policies.calendar.response import CANDIDATES, SPREAD_TICKS, Response
from gridsim.policies.calendar.spread import CalendarSpread, charge_slopes
from gridsim.policies.file import load_policy, save_policy
from gridsim.policies.interface import GridFacts
from gridsim.policies.training import train_policy
from gridsim.studies.calendar import Part
from tests.grids import model, random_case
from tests.gridsim.calendar.days import POLICIES, finish, rows, study_of, sunny_case

SPREAD = {"spread": [Part(CalendarSpread)]}


def test_the_forecast_beats_yesterdays_value_at_every_lead():
    case = sunny_case(days=12)
    calendar = Calendar.of(case, case.series, date(2026, 6, 8))
    forecaster, net_mw = Forecaster(calendar), calendar.net_mw
    errors = [forecaster.net_mw(slot)[:24] - net_mw[slot : slot + 24] for slot in range(96)]
    by_lead = np.sqrt(np.mean(np.square(errors), axis=0))
    assert by_lead.max() < np.std(net_mw[24:] - net_mw[:-24])
    assert by_lead[0] < by_lead[-1] / 2
    with pytest.raises(ValueError, match="back in time"):
        forecaster.net_mw(0)


def test_the_odds_of_charging_now_are_those_of_homes_with_real_draws():
    rng = np.random.default_rng(0)
    later, candidate = rng.integers(-20, 20, 9), 32
    seen = np.append(CANDIDATES[candidate], later) + rng.logistic(
        0, SPREAD_TICKS, size=(40_000, 10)
    )
    cheaper = (seen[:, 1:] < seen[:, :1]).cumsum(axis=1)
    following, ignoring = Response(later, 4).odds(candidate)
    counted = (cheaper[..., np.newaxis] <= np.arange(4)).mean(axis=0)
    assert following[1:] == pytest.approx(counted, abs=0.01)
    assert ignoring[-1].tolist() == [(later < CANDIDATES[candidate]).sum() <= n for n in range(4)]


def test_the_slopes_are_the_dissertations_on_the_prices_of_the_day_at_hand():
    today, tomorrow = np.random.default_rng(0).uniform(20, 60, (2, 24))
    slopes = charge_slopes(np.concatenate([today[5:], tomorrow, today[:5]]), 5, 4)
    wanted = [PriceForecast.from_prices(model(), day).charge_slopes for day in (today, tomorrow)]
    assert slopes[:15] == pytest.approx(wanted[0][5:])
    assert np.isnan(slopes[15:19]).all()
    assert slopes[19:39] == pytest.approx(wanted[1])


def test_it_wins_most_of_the_saving_from_its_first_days():
    comparison = study_of(sunny_case(days=3), households=2000).run(SPREAD)
    assert 0.95 < comparison.saving_share("spread") < 1
    assert comparison.totals("spread")["missed_departures"] == 0


def test_rounding_to_a_tenth_changes_nothing_even_for_homes_that_ignore_the_spread():
    case = sunny_case(days=2)
    exact, rounded = (
        finish(study_of(case, households=100, price_step=step), "spread", ignoring=0.5)
        for step in (None, 0.1)
    )
    assert rounded.cars_mw == pytest.approx(exact.cars_mw)


@pytest.mark.slow
def test_it_finds_the_share_of_homes_that_ignore_the_spread_and_works_around_them():
    study = study_of(sunny_case(days=14), households=4000)
    policy = CalendarSpread(GridFacts.of(study.trips.calendar.case, 1, 1))
    comparison = study.run({"spread": [Part(lambda _: policy, ignoring_spread=0.3)]})
    assert comparison.saving_share("spread") > 0.95
    assert policy.fleet.ignoring_share == pytest.approx(0.3, abs=0.1)


@pytest.mark.slow
def test_it_learns_a_fleet_that_is_nothing_like_its_belief():
    at_work = rows((8, 9, 20, 7), (9.5, 6, 10, 7), (7.25, 10, 30, 11), (13, 8, 12, 3.6))
    comparison = study_of(sunny_case(days=21), at_work, 4000).run(SPREAD)
    assert comparison.saving_share("spread", slice(14 * 24, None)) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "minutes"), [(0, 60), (1, 60), (2, 60), (3, 60), (4, 15)])
def test_the_same_defaults_serve_other_grids(seed, minutes):
    case = sunny_case(days=14, minutes=minutes, case=random_case(seed))
    # These are its first two weeks, and one of the grids has under 1% of its cost to save.
    assert 0.9 < study_of(case, households=5000).run(SPREAD).saving_share("spread") <= 1


def test_with_no_cars_there_is_no_saving_to_share():
    comparison = study_of(sunny_case(days=1), households=5, penetration=0).run(SPREAD)
    assert comparison.saving_share("spread") is None


def test_homes_with_their_own_forecast_errors_make_a_lower_peak_than_a_herd():
    study = study_of(sunny_case(days=4), households=1000)
    grid = GridFacts.of(study.trips.calendar.case, 1, 1)
    herd = type(POLICIES["cheapest"](grid))(grid, forecast_error=0)
    assert finish(study, "cheapest").cars_mw.max() < 0.85 * finish(study, herd).cars_mw.max()


def test_what_it_has_learnt_is_saved_and_a_case_with_no_series_is_refused(tmp_path):
    case, path = sunny_case(days=1), tmp_path / "policy.json"
    policy = CalendarSpread(GridFacts.of(case, 1, 1))
    finish(study_of(case, households=20), policy)
    save_policy(path, policy, case, Conditions())
    assert policy.fleet.logs.any()
    assert load_policy(path, case).policy.fleet.logs.tolist() == policy.fleet.logs.tolist()
    with pytest.raises(InputError, match="series"):
        load_policy(path, replace(case, series=None))


def test_a_subclass_is_refused_rather_than_saved_as_its_parent(tmp_path):
    class Mine(CalendarSpread):
        pass

    class MyRule(SlopeRule):
        pass

    case = sunny_case(days=1)
    daily = train_policy("emc", case, Conditions(), Training(trainer="dissertation", iterations=1))
    daily.rule = MyRule(daily.rule.model, daily.rule.kind, daily.rule.forecast)
    for policy in (Mine(GridFacts.of(case, 1, 1)), daily):
        with pytest.raises(InputError, match="read back as another policy"):
            save_policy(tmp_path / "policy.json", policy, case, Conditions())
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("penetration", "flat_usd", "steady_usd", "hindsight_usd"),
    [
        (0.4, 2_793_981_157, 2_721_678_000, 2_586_108_780),
        (1, 4_327_588_100, 3_921_502_164, 3_595_365_307),
    ],
)
def test_a_real_year_in_california(shared, penetration, flat_usd, steady_usd, hindsight_usd):
    folder = shared / "cases" / "california-2017"
    log, _ = read_log(folder / "cars.csv", 3.3, None)
    study = study_of(read_case(folder), log, 20_000, penetration=penetration)
    comparison = study.run(SPREAD | {"steady": [Part(POLICIES["steady"])]})
    flat, steady, spread, best = map(comparison.totals, ("flat", "steady", "spread", "hindsight"))
    costs = [figures["total_cost_usd"] for figures in (flat, steady, best)]
    assert costs == pytest.approx([flat_usd, steady_usd, hindsight_usd], rel=1e-5)
    assert spread["saving_share"] >= 0.99
    assert min(spread["saving_share_by_month"].values()) >= 0.97
    assert spread["mean_daily_peak_net_load_mw"] <= 1.05 * best["mean_daily_peak_net_load_mw"]
    assert spread["lost_load_mwh"] <= best["lost_load_mwh"]
    assert (spread["missed_departures"], spread["undelivered_mwh"]) == (0, 0)
