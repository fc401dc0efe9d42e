"""What a home learns of its own load and sun."""

import math
import random
from datetime import UTC, datetime, timedelta
from statistics import fmean, pstdev
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.core.model import HOUR
from controller.core.whole_home.forecast.fit import Fit
from controller.core.whole_home.forecast.learner import HomeMemory, Learner
from tests.controller.whole_home.problems import START

DAY = timedelta(days=1)
NOON = 24


def clear_kw(hour):
    return max(5 * math.sin(math.pi * (hour % 24 - 5.5) / 12), 0)


def teach(learner, skies, start=START, outside=None):
    """A day for each sky's clearness. `outside` gives what is forecast for such a day."""
    for day, sky in enumerate(skies):
        midnight = start + day * DAY
        if outside:
            learner.hear(midnight, forecast_of(midnight, outside(sky)))
        for hour in range(24):
            since = midnight + hour * HOUR
            learner.learn(since, since + HOUR, 0.5, sky * clear_kw(hour))
    return start + len(skies) * DAY


def forecast_of(midnight, sky):
    return [(midnight + h * HOUR, midnight + (h + 1) * HOUR, sky * clear_kw(h)) for h in range(24)]


def noons(learner, now):
    return [sun[NOON] / clear_kw(12) for sun in learner.forecast(now, now + DAY, 0.5, 0).solar_kw]


def test_a_new_home_expects_its_present_load_and_only_an_outside_forecasts_sun():
    learner = Learner(UTC)
    scenarios = learner.forecast(START, START + DAY, 0.7, 0)
    assert scenarios.load_kw[0] == pytest.approx([0.7] * 49)
    assert scenarios.solar_kw == ((0,) * 49,)
    learner.hear(START, forecast_of(START, 0.6))
    assert noons(learner, START) == pytest.approx([0.6], abs=1e-3)


@pytest.mark.parametrize(("hour", "noon_kw"), [(9.5, 3 / math.sin(math.pi / 4)), (7, 6)])
def test_on_its_first_day_the_sun_that_is_seen_goes_on_until_the_evening(hour, noon_kw):
    now = START + hour * HOUR
    [sun_kw] = Learner(UTC).forecast(now, now + DAY, 0.5, 3).solar_kw
    assert (len(sun_kw), sun_kw[0]) == (49, 3)
    assert max(sun_kw) == sun_kw[round(2 * (12.5 - hour))] == pytest.approx(noon_kw)
    assert not any(sun_kw[round(2 * (18.5 - hour)) : -1])


@pytest.mark.parametrize(
    ("pattern", "is_dull"), [((1, 1, 1, 1, 0.2, 0.2, 0.2, 0.2), True), ((1, 0.2), False)]
)
def test_it_learns_what_a_dark_day_means_for_the_next(pattern, is_dull):
    """Weather comes in spells in one home, and alternates in the other. Both end on a dark day."""
    learner = Learner(UTC)
    now = teach(learner, (pattern * 16)[:32])
    assert (fmean(noons(learner, now)) < 0.5) if is_dull else (fmean(noons(learner, now)) > 0.75)


def test_an_outside_forecast_earns_its_weight_and_loses_its_bias():
    rng = random.Random(1)
    skies = [rng.uniform(0.2, 1) for _ in range(20)]
    right, useless = Learner(UTC), Learner(UTC)
    now = teach(right, skies, outside=lambda sky: 2 * sky)
    teach(useless, skies, outside=lambda _: rng.uniform(0.2, 1))
    right.hear(now, forecast_of(now, 2 * 0.3))
    useless.hear(now, forecast_of(now, 0.05))
    assert fmean(noons(right, now)) == pytest.approx(0.3, abs=0.04)
    assert fmean(noons(useless, now)) > 0.35
    assert pstdev(noons(right, now)) < 0.2 * pstdev(noons(useless, now))


def test_the_load_keeps_to_the_clock_when_it_is_changed_and_the_sun_does_not():
    zone, start = ZoneInfo("Europe/Berlin"), datetime(2026, 3, 20, tzinfo=UTC)
    learner = Learner(zone)
    for hour in range(10 * 24):
        since = start + hour * HOUR
        learner.learn(
            since, since + HOUR, 1.5 * (since.astimezone(zone).hour == 19), clear_kw(hour)
        )
    now = start + 10 * DAY
    scenarios = learner.forecast(now, now + DAY, 0, 0)
    assert {load.index(max(load)) // 2 for load in scenarios.load_kw} == {17}
    assert all(sun[NOON] == pytest.approx(clear_kw(12), abs=1e-3) for sun in scenarios.solar_kw)


@pytest.mark.slow
def test_its_memory_is_small_and_comes_back_whole():
    learner, rng = Learner(UTC), random.Random(2)
    now = teach(learner, [rng.random() for _ in range(62)], outside=None)
    learner.hear(now, forecast_of(now, 0.5))
    learner.learn(now, now + HOUR / 3, 2, 0)
    stored = learner.memory.model_dump_json(by_alias=True)
    assert len(stored) < 45_000
    again = Learner(UTC, HomeMemory.model_validate_json(stored))
    later = (now + HOUR, now + DAY, None, None)
    assert again.forecast(*later) == learner.forecast(*later)


@pytest.mark.parametrize("jump", [-30 * 365 * DAY, -2 * DAY, 3 * DAY, 400 * DAY])
def test_it_goes_on_after_the_clock_jumps(jump):
    learner = Learner(UTC)
    now = teach(learner, [1] * 3, teach(learner, [1] * 4) + jump)
    assert noons(learner, now) == pytest.approx([1] * len(noons(learner, now)), abs=1e-3)


def test_the_running_fit_is_least_squares():
    rng = np.random.default_rng(3)
    clues, outcomes = rng.normal(size=(40, 3)), rng.normal(size=40)
    fit = Fit()
    for case, outcome in zip(clues.tolist(), outcomes.tolist(), strict=True):
        fit = fit.add(case, outcome, math.inf)
    weights, (error,), *_ = np.linalg.lstsq(clues, outcomes)
    assert fit.weights([0, 0, 0], 0) == pytest.approx(weights, abs=1e-6)
    assert fit.squared_error(weights) == pytest.approx(error)
