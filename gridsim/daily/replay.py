"""Real days of demand and wind, each with a model made from what was known as it began."""

from collections import deque
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta, tzinfo

import numpy as np

from controller.common.errors import InputError
from gridsim.case.downloads.hourly import Hourly
from gridsim.case.downloads.reading_times import HOUR, clock_skipped
from gridsim.daily.rollouts import RolloutRule
from gridsim.daily.rule import DecisionRule, Kind
from gridsim.daily.shares import ShareRule
from gridsim.daily.training import Training, progress
from gridsim.grid.model import Days, Model
from gridsim.grid.seeds import training_rng, trial_rng
from gridsim.support.arrays import HOURS, Array

MAX_DAYS = 3660
# The usual wind is a running mean that gives the last day this weight, so it recalls two weeks.
USUAL_WIND_STEP = 1 / 14
WIND_PERSISTENCE = 0.95  # how much of a departure from the usual wind is left an hour later

# Every day has a policy of its own to train, so each gets a smaller search than a lone day would.
SHARE_ITERATIONS, SHARE_SAMPLES = 150, 16
GENERATIONS, ISLANDS, CHILDREN = 30, 6, 12


@dataclass(frozen=True)
class RealDays:
    """Whole operating days along the second axis, named by the date on which they begin."""

    dates: list[date]
    demand_mw: Array
    wind_availability: Array
    skipped: dict[date, str]


def whole_days(
    demand: Hourly, wind: Hourly, day_starts_at: int, zone: tzinfo | None, most: int | None = None
) -> RealDays:
    """The first `most` days that have every hour, within the time that both series cover."""
    first, last = max(min(demand), min(wind)), min(max(demand), max(wind))
    if first > last:
        raise InputError(
            f"demand runs {_span(demand)}, and wind {_span(wind)}. Give files for the same time."
        )
    day, last_day = ((hour - day_starts_at * HOUR).date() for hour in (first, last))
    kept: dict[date, Array] = {}
    skipped = {}
    while day <= last_day and len(kept) != most:
        hours = [datetime.combine(day, time(day_starts_at)) + n * HOUR for n in range(HOURS)]
        values = np.array(
            [[_at(series, hour, zone) for hour in hours] for series in (demand, wind)]
        )
        if len(gaps := np.argwhere(np.isnan(values))):
            part, hour = gaps[0]
            skipped[day] = f"no {('demand', 'wind')[part]} for {hours[hour]:%Y-%m-%d %H:%M}"
        else:
            kept[day] = values
        if len(kept) > MAX_DAYS:
            raise InputError(f"a replay takes at most {MAX_DAYS:,} days. Give --days.")
        day += timedelta(days=1)
    if not kept:
        cause = next(iter(skipped.values()))
        raise InputError(f"no day has all 24 hours: the first has {cause}. Give longer files.")
    demand_mw, availability = np.stack(list(kept.values()), axis=-1)
    return RealDays(list(kept), demand_mw, availability, skipped)


def replay_model(model: Model, history: RealDays) -> Model:
    """`model` with an axis of days. Each knows its own demand, and the wind of earlier days."""
    mean = Days(
        demand_mw=history.demand_mw,
        wind_availability=_wind_forecasts(model.mean.wind_availability, history),
        arrivals_mw=np.repeat(model.mean.arrivals_mw[:, np.newaxis], len(history.dates), axis=1),
    )
    return replace(model, mean=mean)


def real_days(model: Model, history: RealDays, seed: int) -> Days:
    """The days to replay: real demand and wind, with arrivals still drawn from the case."""
    return replace(model.sample(trial_rng(seed)), wind_availability=history.wind_availability)


def train_each_day(model: Model, kind: Kind, training: Training) -> DecisionRule:
    """Trains one rule with an axis of days, for a model from `replay_model`."""
    rng, iterations = training_rng(training.seed), training.iterations
    if kind == "flat" or training.trainer == "dissertation":
        steps = progress(model, kind, training)
    elif kind == "iso":
        shares = ShareRule.untrained(model)
        steps = shares.improvements(rng, iterations or SHARE_ITERATIONS, SHARE_SAMPLES)
    else:
        rollouts = RolloutRule.untrained(model, kind)
        steps = rollouts.improvements(rng, iterations or GENERATIONS, ISLANDS, CHILDREN)
    return deque(steps, maxlen=1)[0]


def _wind_forecasts(usual: Array, history: RealDays) -> Array:
    fading = WIND_PERSISTENCE ** np.arange(1, HOURS + 1)
    forecasts, departure, last_day = [], 0.0, history.dates[0]
    for day, wind in zip(history.dates, history.wind_availability.T, strict=True):
        departure *= fading[-1] ** max((day - last_day).days - 1, 0)
        forecasts.append((usual + departure * fading).clip(0, 1))
        usual = usual + USUAL_WIND_STEP * (wind - usual)
        departure, last_day = wind[-1] - usual[-1], day
    return np.stack(forecasts, axis=1)


def _at(series: Hourly, hour: datetime, zone: tzinfo | None) -> float:
    """The model's day always has 24 hours, so one that the clock skipped repeats the one before."""
    return series.get(hour - HOUR * clock_skipped(hour, zone), np.nan)


def _span(series: Hourly) -> str:
    return f"from {min(series):%Y-%m-%d} to {max(series):%Y-%m-%d}"
