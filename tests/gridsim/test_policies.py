"""Every policy keeps the one protocol, in the one step, and survives the one file."""

from dataclasses import replace

import numpy as np
import pytest

from gridsim.case.california import california
from gridsim.daily.training import Training
from gridsim.fleet.engine import RepeatingFleet, meter
from gridsim.fleet.sample import FleetAssumptions, sample_fleet
from gridsim.grid.broadcast import Broadcast, SlopeOffer, Timer, from_hour
from gridsim.grid.model import Conditions, Model
from gridsim.grid.outcome import Metered, Outcome
from gridsim.live.signals import signal_fields
from gridsim.policies.baselines import CheapestPolicy, FixedPolicy, TimerPolicy, UncontrolledPolicy
from gridsim.policies.file import load_policy, save_policy
from gridsim.policies.interface import START_OF_DAY
from gridsim.policies.step import GridStep
from gridsim.policies.training import TRAINED_KINDS, train_policy
from protocol import Spread

CASE, CONDITIONS = california(), Conditions(penetration=0.5, deterministic=True)
GRID = Model.of(CASE, CONDITIONS)
FLEET = sample_fleet(CASE, FleetAssumptions.under(CONDITIONS), 200, [0])
SOME_CARS = Metered(2000.0, 0.0)


@pytest.fixture(scope="module", params=TRAINED_KINDS)
def saved(request, tmp_path_factory):
    """A policy that has just been trained, and its file."""
    path = tmp_path_factory.mktemp("policy") / "policy.json"
    policy = train_policy(request.param, CASE, CONDITIONS, Training(iterations=3))
    save_policy(path, policy, CASE, CONDITIONS)
    return policy, path


def signals_of_a_day(policy, silent_hour=None):
    step, signals = GridStep(policy, GRID), []
    for hour in range(24):
        signals.append(signal_fields(step.signal(GRID.mean, hour)))
        step.settle(GRID.mean, hour, None if hour == silent_hour else SOME_CARS)
    return signals


def test_a_loaded_policy_signals_and_learns_as_the_one_that_was_saved(saved):
    policy, path = saved
    loaded = load_policy(path, CASE).policy
    assert loaded.kind == policy.kind
    for _ in range(2):
        assert signals_of_a_day(loaded) == signals_of_a_day(policy)


@pytest.mark.parametrize(("silent_hour", "learns"), [(None, True), (5, False)])
def test_a_policy_learns_only_from_a_day_that_was_metered_whole(saved, silent_hour, learns):
    policy = load_policy(saved[1], CASE).policy
    before = policy.signal(START_OF_DAY).forecast_per_mwh
    signals_of_a_day(policy, silent_hour)
    assert (policy.signal(START_OF_DAY).forecast_per_mwh != before).any() == learns


@pytest.mark.parametrize(
    "policy", [UncontrolledPolicy(), TimerPolicy(16, 2), CheapestPolicy(np.arange(60.0, 36, -1))]
)
def test_hour_by_hour_the_step_clears_as_the_whole_day_does(policy):
    hours = GridStep(policy, GRID).run_day(GRID.mean, RepeatingFleet(FLEET))
    cars = meter(policy.signal(START_OF_DAY), FLEET)
    whole = Outcome(GRID, GRID.mean, cars.net_mw, cars.exported_mw)
    assert [hour.cars.net_mw for hour in hours] == cars.net_mw.tolist()
    assert [hour.price_per_mwh for hour in hours] == whole.price_per_mwh.tolist()


class Witness(FixedPolicy):
    """Keeps all that it is shown."""

    def __init__(self):
        self.seen = []

    def signal(self, now):
        self.seen.append(now)
        return Broadcast()

    def observe(self, hour, cleared):
        self.seen.append(cleared)


def test_a_policy_is_shown_nothing_of_an_hour_before_it_has_passed():
    gale = replace(GRID.mean, wind_availability=GRID.mean.wind_availability.copy())
    gale.wind_availability[10:] = 1
    usual, windy = Witness(), Witness()
    GridStep(usual, GRID).run_day(GRID.mean, RepeatingFleet(FLEET))
    GridStep(windy, GRID).run_day(gale, RepeatingFleet(FLEET))
    until_signal_of_hour_10 = 2 * 10 + 1
    assert usual.seen[:until_signal_of_hour_10] == windy.seen[:until_signal_of_hour_10]
    assert usual.seen[until_signal_of_hour_10 + 1] != windy.seen[until_signal_of_hour_10 + 1]


def test_the_price_is_published_before_the_policy_learns():
    policy = Witness()
    cleared = GridStep(policy, GRID).settle(GRID.mean, 0, SOME_CARS, publish=policy.seen.append)
    assert policy.seen == [cleared.price_per_mwh, cleared]


def test_an_offers_reservation_price_goes_out_unrounded_as_the_first_slope():
    slopes = from_hour(np.array([-1.234, -2.345, -3.456]), 1)
    fields = signal_fields(Broadcast(charge_slopes=slopes, offer=SlopeOffer(0.5, 2.0, 2.3456)))
    assert fields["charge_slopes_per_mwh"] == [-2.3456, -3.46, *[None] * 21, -1.23]
    assert (fields["start_share"], fields["charge_offer_per_mwh"]) == (0.5, 2.0)


def test_a_forecast_keeps_the_digits_that_its_spread_needs():
    plain = Broadcast(np.array([30.1234567]))
    spread = replace(plain, spread=Spread(additive_per_mwh=0.001))
    assert signal_fields(plain)["forecast_per_mwh"] == [30.12]
    assert signal_fields(spread)["forecast_per_mwh"] == [30.123457]
    assert signal_fields(spread)["export_forecast_per_mwh"] == [30.115457]
    assert signal_fields(replace(spread, buys_exports=False))["export_forecast_per_mwh"] == [None]


def test_a_timer_is_never_dropped_silently_from_a_signal():
    with pytest.raises(ValueError, match="timer"):
        signal_fields(Broadcast(timer=Timer(16, 2)))
