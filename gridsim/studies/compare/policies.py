"""Every policy and trainer at one penetration, on the same days: Tables 2.6 to 2.8 and 3.3."""

from collections.abc import Iterator
from itertools import islice
from typing import get_args

import numpy as np

from gridsim.daily import dissertation
from gridsim.daily.optimum import hindsight, optimum
from gridsim.daily.rule import KINDS, PRICE_STEP, SLOPE_STEP, Kind
from gridsim.daily.simulate import simulate
from gridsim.daily.training import Trainer, Training, train
from gridsim.grid.model import Days, Model
from gridsim.grid.outcome import Outcome
from gridsim.grid.seeds import training_rng, unseen_days
from gridsim.grid.summary import daily_totals, gap, half_width
from gridsim.studies.compare.study import TAILPIPE_GRAMS_PER_MILE, Comparison, Row, Tables, Weather
from gridsim.support.arrays import HOURS

MEASURES = ("cost_usd", "co2e_lb", "payment_usd")


def compare_policies(study: Comparison, weather: Weather, penetration: float) -> Tables:
    """The tables of every policy's totals and hours, in one weather and at one penetration."""
    model = study.model(weather, penetration)
    trials = _on_mean_day if weather == "mean" else _on_unseen_days
    tailpipe = {
        f"tailpipe_{rate}_lb": study.tailpipe_lb(penetration, grams)
        for rate, grams in TAILPIPE_GRAMS_PER_MILE.items()
    }
    tables: Tables = {"policies": [], "hourly": []}
    for kind, method, outcome, best in trials(study, model, weather):
        label = {"weather": weather, "penetration": penetration, "policy": kind, "method": method}
        tables["policies"].append(label | _totals(outcome) | _gaps(outcome, best) | tailpipe)
        tables["hourly"] += (label | hour for hour in _hours(outcome))
    return tables


# The policy, the method, its outcome, and the outcome that it is set against.
_Entry = tuple[Kind, str, Outcome, Outcome]


def _on_mean_day(study: Comparison, model: Model, _: Weather) -> Iterator[_Entry]:
    """Each policy is set against its own optimum."""
    for kind in KINDS:
        best = optimum(model, kind)
        yield kind, "exact", best, best
        if kind != "flat":
            for trainer in get_args(Trainer):
                yield kind, trainer, _frozen(study, model, kind, trainer, model.mean), best
            yield kind, "dissertation-best", _best_iteration(study, model, kind), best


def _best_iteration(study: Comparison, model: Model, kind: Kind) -> Outcome:
    """The cheapest day that the dissertation's trainer passes through, as its tables report."""
    steps = dissertation.iterate(model, kind, training_rng(study.seed), SLOPE_STEP, PRICE_STEP)
    days = (day for _, day in islice(steps, dissertation.ITERATIONS))
    return min(days, key=lambda day: day.cost_usd.sum())


def _on_unseen_days(study: Comparison, model: Model, weather: Weather) -> Iterator[_Entry]:
    """Each policy is set against hindsight."""
    days = unseen_days(model, study.seed, study.days)
    best = hindsight(model, days)
    yield "iso", "hindsight", best, best
    kinds: tuple[Kind, ...] = KINDS if weather == "random" else ("iso",)
    for kind in kinds:
        yield kind, "default", _frozen(study, model, kind, "default", days), best
        if kind != "flat":
            yield kind, "dissertation", _frozen(study, model, kind, "dissertation", days), best


def _frozen(study: Comparison, model: Model, kind: Kind, trainer: Trainer, days: Days) -> Outcome:
    rule = train(model, kind, Training(trainer=trainer, seed=study.seed))
    return simulate(model, days, rule.choose)


def _totals(outcome: Outcome) -> Row:
    row: Row = {}
    for name, by_day in daily_totals(outcome).items():
        row |= {name: float(by_day.mean()), f"{name}_ci95": half_width(by_day)}
    return row


def _gaps(outcome: Outcome, best: Outcome) -> Row:
    """The gap between the means, and the mean and deviation of each day's own gap (2.46)."""
    ours, theirs = daily_totals(outcome), daily_totals(best)
    above, within = gap(ours["cost_usd"], theirs["cost_usd"])
    row: Row = {"gap": above, "gap_ci95": within}
    for name in MEASURES:
        counted = theirs[name] > 0
        by_day = ours[name][counted] / theirs[name][counted] - 1
        row[f"{name}_daily_gap"] = float(by_day.mean()) if len(by_day) else None
        row[f"{name}_daily_gap_sd"] = float(by_day.std(ddof=1)) if len(by_day) > 1 else None
        row[f"{name}_daily_gap_ci95"] = half_width(by_day)
    return row


def _hours(outcome: Outcome) -> Iterator[Row]:
    series = {
        "demand_mw": outcome.days.demand_mw,
        "load_mw": outcome.load_mw,
        "price_per_mwh": outcome.price_per_mwh,
    }
    for hour in range(HOURS):
        row: Row = {"hour": (outcome.model.day_starts_at + hour) % HOURS}
        for name, values in series.items():
            by_day = np.ravel(values[hour])
            row |= {name: float(by_day.mean()), f"{name}_ci95": half_width(by_day)}
        del row["demand_mw_ci95"]
        yield row
