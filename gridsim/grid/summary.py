"""An outcome as the figures that commands print and reports show."""

from typing import Any

import numpy as np

from gridsim.grid.outcome import Outcome
from gridsim.support.arrays import HOURS, Array

Z_95 = 1.96


def daily_totals(outcome: Outcome) -> dict[str, Array]:
    """Each figure for each day."""
    totals = {
        "cost_usd": outcome.cost_usd.sum(axis=0),
        "peak_mw": outcome.load_mw.max(axis=0),
        "lost_load_mwh": outcome.lost_load_mw.sum(axis=0),
        "spilled_wind_mwh": outcome.curtailed_wind_mw.sum(axis=0),
        "co2e_lb": outcome.co2e_lb.sum(axis=0),
        "payment_usd": outcome.payment_usd.sum(axis=0),
    }
    return {name: np.ravel(by_day) for name, by_day in totals.items()}


def summarise(outcome: Outcome) -> dict[str, Any]:
    """Means per day, with lists by clock hour."""
    totals = daily_totals(outcome)
    hourly = {"load_mw": outcome.load_mw, "price_per_mwh": outcome.price_per_mwh}
    return (
        {name: float(by_day.mean()) for name, by_day in totals.items()}
        | {"cost_ci95_usd": half_width(totals["cost_usd"])}
        | {
            name: outcome.model.by_clock_hour(values.reshape(HOURS, -1).mean(axis=1)).tolist()
            for name, values in hourly.items()
        }
    )


def half_width(by_day: Array) -> float | None:
    """The half-width of the mean's 95% confidence interval. One day has none."""
    if len(by_day) < 2:
        return None
    return float(Z_95 * by_day.std(ddof=1) / np.sqrt(len(by_day)))


def gap(by_day: Array, best_by_day: Array) -> tuple[float | None, float | None]:
    """How far the mean is above the best's, as a fraction, and its paired half-width."""
    best = float(best_by_day.mean())
    if best == 0:
        return (None if by_day.any() else 0.0), None
    ratio = float(by_day.mean()) / best
    return ratio - 1, half_width((by_day - ratio * best_by_day) / best)
