import json
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from benchmarks.linprog_adp import train_with_linprog
from controller.common.errors import InputError
from gridsim.case.california import california
from gridsim.daily import dissertation
from gridsim.daily.forecast import PriceForecast
from gridsim.daily.offers import obey
from gridsim.daily.rule import KINDS
from gridsim.daily.simulate import simulate
from gridsim.daily.training import Training, train
from gridsim.grid.model import Conditions
from gridsim.grid.seeds import training_rng, unseen_days
from gridsim.policies.daily import DailyPolicy
from gridsim.policies.file import load_policy, save_policy
from tests.grids import model, random_case

EVERY_POLICY = pytest.mark.parametrize(
    ("kind", "trainer"),
    [(kind, trainer) for kind in KINDS for trainer in ("default", "dissertation")],
)


def quickly(grid, kind, trainer):
    return train(grid, kind, Training(trainer=trainer, iterations=15))


def test_wind_errors_have_the_stated_drift_and_deviation():
    grid = model()
    wind, mean = (
        grid.sample(np.random.default_rng(0), 20_000).wind_availability,
        grid.mean.wind_availability,
    )
    errors = (wind[1] - wind[0] - (mean[1] - mean[0])) / (0.2 * wind[0] + 0.02)
    assert (errors.mean(), errors.std()) == pytest.approx((0, 1), abs=0.02)
    assert (wind.min(), wind.max()) == (0, 1)


def test_arrivals_are_poisson_in_thousands_of_cars():
    grid = model()
    thousands = grid.sample(np.random.default_rng(0), 20_000).arrivals_mw[9] / 3.3
    assert thousands == pytest.approx(thousands.round())
    assert (thousands.mean(), thousands.var()) == pytest.approx((13_464 * 0.1525,) * 2, rel=0.03)


def test_slopes_follow_equations_2_35_and_3_55():
    prices = np.random.default_rng(0).uniform(10, 90, 24)
    forecast = PriceForecast.from_prices(model(), prices)
    run = [prices[start : start + 4].sum() for start in range(21)]
    charge = [prices[h + 1 : h + 4].sum() - min(run[h + 1 :]) for h in range(20)]
    discharge = [min(run[h + 4 :]) - prices[h + 1 : h + 4].sum() for h in range(17)]
    assert forecast.charge_slopes == pytest.approx(charge)
    assert forecast.discharge_slopes == pytest.approx(discharge)


def test_the_trainer_equals_the_algorithm_with_an_lp_for_each_dispatch():
    case = california()
    grid = model(case)
    days = list(islice(dissertation.days(grid, np.random.default_rng(0)), 5))
    *_, (policy, _) = islice(
        dissertation.iterate(grid, "iso", np.random.default_rng(0), 0.5, 0.1), 5
    )
    assert policy.forecast.charge_slopes == pytest.approx(train_with_linprog(case, grid, days))


def test_the_declining_step_averages_all_prices_seen():
    steps = dissertation.iterate(
        model(), "iso", np.random.default_rng(0), 0.5, dissertation.DECLINING
    )
    policies, days = zip(*islice(steps, 10), strict=True)
    mean = np.mean([day.price_per_mwh for day in days], axis=0)
    assert policies[-1].forecast.price_per_mwh == pytest.approx(mean)


@EVERY_POLICY
@pytest.mark.parametrize("hours", [1, 4, 13, 24])
def test_every_car_that_arrives_is_filled_and_no_other(kind, trainer, hours):
    grid = model(random_case(1, charge_hours=hours))
    days = unseen_days(grid, 0, 20)
    outcome = simulate(grid, days, quickly(grid, kind, trainer).choose)
    assert outcome.cars_mw.sum(axis=0) == pytest.approx(hours * days.arrivals_mw.sum(axis=0))


@EVERY_POLICY
def test_no_policy_sees_the_future(kind, trainer):
    grid = model()
    days = unseen_days(grid, 0, 20)
    wind, arrivals = days.wind_availability.copy(), days.arrivals_mw.copy()
    wind[12:] = 1 - wind[12:]
    arrivals[13:20] *= 3
    other = replace(days, wind_availability=wind, arrivals_mw=arrivals)
    policy = quickly(grid, kind, trainer)
    one, two = (simulate(grid, future, policy.choose).cars_mw[:13] for future in (days, other))
    assert (one == two).all()


@pytest.mark.parametrize("trainer", ["default", "dissertation"])
def test_households_that_obey_the_broadcast_do_what_iso_wants(trainer):
    grid = model(deterministic=True)
    policy = train(grid, "iso", Training(trainer=trainer))
    central = simulate(grid, grid.mean, policy.choose)
    obeying = simulate(grid, grid.mean, lambda now: obey(policy.offer(now)))
    assert obeying.cars_mw == pytest.approx(central.cars_mw, abs=0.01)


@pytest.mark.parametrize("kind", ["emc", "v2g"])
def test_obeying_the_offers_is_the_best_of_the_four_ways(kind):
    grid = model(deterministic=True)
    chosen = set()

    def choose(now):
        hour, slopes = now.hour, policy.forecast
        waiting, full = now.cars.waiting_mw + grid.mean.arrivals_mw[hour], now.cars.full_mw
        may_sell = kind == "v2g" and hour < grid.discharge_hours
        net = grid.mean_net_mw[hour] + now.carried_mw[hour] + now.cars.running_mw(1)

        def value(start, sell):
            kept = slopes.discharge_slopes[hour] * full * (1 - sell) if may_sell else 0
            cost = grid.market.cost_usd(net + start * waiting - sell * full)
            return slopes.charge_slopes[hour] * waiting * (1 - start) + kept - cost

        choice = policy.choose(now)
        best = max(value(start, sell) for start in (0, 1) for sell in range(1 + may_sell))
        assert value(choice.start, choice.discharge) == pytest.approx(best, abs=0.01)
        chosen.add((float(choice.start), float(choice.discharge)))
        return choice

    for prices in np.random.default_rng(0).uniform(20, 80, (20, 24)):
        policy = dissertation.SlopeRule(grid, kind, PriceForecast.from_prices(grid, prices))
        simulate(grid, grid.mean, choose)
    assert len(chosen) == (4 if kind == "v2g" else 2)


@EVERY_POLICY
def test_a_saved_policy_decides_as_it_did(tmp_path, kind, trainer):
    case, conditions = california(), Conditions(penetration=0.6)
    grid = model(case, 0.6)
    policy = quickly(grid, kind, trainer)
    save_policy(tmp_path / "policy.json", DailyPolicy(policy, training_rng(0)), case, conditions)
    loaded, loaded_conditions, _ = load_policy(tmp_path / "policy.json", case)
    before, after = (
        simulate(grid, unseen_days(grid, 0, 5), p.choose) for p in (policy, loaded.rule)
    )
    assert (before.cars_mw == after.cars_mw).all()
    assert loaded_conditions.penetration == 0.6


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "policy format 2"),
        ({"format": "other"}, "not a trained policy"),
        ({"charge_hours": 5}, "another length"),
        ({"price_per_mwh": [1.0]}, "price_per_mwh has the wrong length"),
        ({"arrivals_mw": [float("nan")] * 24}, "arrivals_mw"),
    ],
)
def test_a_policy_that_does_not_fit_is_refused(tmp_path, change, message):
    path = tmp_path / "policy.json"
    policy = DailyPolicy(quickly(model(), "emc", "default"), training_rng(0))
    save_policy(path, policy, california(), Conditions())
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=message):
        load_policy(path, california())
