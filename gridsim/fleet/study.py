"""Every policy on the same cars and the same days, beside the optimum."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from gridsim.fleet.cohort import Fleet
from gridsim.fleet.curves import Curves
from gridsim.fleet.engine import Broadcast, Metered, Plan, at_once, follow_prices, meter
from gridsim.fleet.households import Bills, bills, departures
from gridsim.fleet.spread import SpreadPolicy
from gridsim.grid.model import Days, Model
from gridsim.grid.outcome import Outcome
from gridsim.grid.summary import gap, summarise
from gridsim.support.arrays import HOURS, Array

FleetKind = Literal["flat", "cheapest", "timer", "spread"]


@dataclass(frozen=True)
class Trial:
    outcome: Outcome
    departures: dict[str, int]
    bills: Bills


def cheapest_hours(fleet: Fleet, curves: Curves) -> Plan:
    """Today's home controllers: all plan on one forecast, of the prices that Flat brings about."""
    forecast = curves.price_of(curves.level_at(meter(at_once, fleet).net_mw))
    return follow_prices(Broadcast(forecast), fleet)


def live_with(policy: SpreadPolicy, fleet: Fleet, days: int) -> Iterator[SpreadPolicy]:
    """The policy after each day on which the operator reads the fleet's meters."""
    for _ in range(days):
        yield (policy := policy.learn(meter(follow_prices(policy.broadcast, fleet), fleet)))


def repeated(model: Model, days: Days, cars: Metered) -> Outcome:
    """No policy here reacts to the wind, so the cars do the same on every day."""

    def each_day(hourly: Array) -> Array:
        return np.broadcast_to(hourly[:, np.newaxis], (HOURS, days.demand_mw.shape[1]))

    return Outcome(model, days, each_day(cars.net_mw), each_day(cars.exported_mw))


def try_plan(plan: Plan, fleet: Fleet, model: Model, days: Days) -> Trial:
    outcome = repeated(model, days, meter(plan, fleet))
    return Trial(outcome, departures(plan, fleet), bills(plan, fleet, outcome.price_per_mwh))


def saving_share(outcome: Outcome, flat: Outcome, best: Outcome) -> float | None:
    """Of the optimum's saving over Flat."""
    flat_usd = flat.cost_usd.sum()
    most_usd = flat_usd - best.cost_usd.sum()
    return (
        float((flat_usd - outcome.cost_usd.sum()) / most_usd)
        if most_usd > 1e-9 * flat_usd
        else None
    )


def summarise_trial(trial: Trial, flat: Outcome, best: Outcome) -> dict[str, Any]:
    outcome = trial.outcome
    above, within = gap(outcome.cost_usd.sum(axis=0), best.cost_usd.sum(axis=0))
    beside = {"gap_to_hindsight": above, "gap_ci95": within}
    beside["saving_share"] = saving_share(outcome, flat, best)
    beside["peak_export_mw"] = float(outcome.exported_mw.max())
    return summarise(outcome) | beside | trial.departures | trial.bills.summary()
