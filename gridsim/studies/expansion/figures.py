"""The figures of a plan in operation, as they are printed, reported and stored."""

from typing import Any

import numpy as np

from gridsim.grid.outcome import Outcome
from gridsim.grid.summary import half_width
from gridsim.studies.expansion.horizon import CapacityPlan, Horizon, room_for_wind_mw, yearly
from gridsim.support.arrays import Array

PlanResult = dict[str, Any]
YearlyFigures = dict[str, Array]  # each by sample and year


def yearly_figures(horizon: Horizon, outcome: Outcome) -> YearlyFigures:
    """Totals the days of an outcome, for each sample and year."""
    given = horizon.assumptions
    model = outcome.model
    available_mw = model.wind_mw * outcome.days.wind_availability
    used_mw = np.minimum(available_mw, room_for_wind_mw(outcome))
    tax_in_cost_usd = given.dispatch_tax_per_lb * model.market.co2e_lb(outcome.net_mw)
    return {
        "dispatch_cost_usd": yearly(outcome.cost_usd - tax_in_cost_usd),
        "co2e_lb": yearly(outcome.co2e_lb),
        "load_mwh": yearly(outcome.load_mw),
        "wind_mwh": yearly(used_mw),
        "spilled_wind_mwh": yearly(available_mw - used_mw),
        "lost_load_mwh": yearly(outcome.lost_load_mw),
        "payment_usd": yearly(outcome.payment_usd),
    }


def joined(batches: list[YearlyFigures]) -> YearlyFigures:
    """The samples of several batches as one."""
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


def summarise(
    horizon: Horizon, plan: CapacityPlan, figures: YearlyFigures, final: YearlyFigures
) -> PlanResult:
    """A plan's result. Totals in dollars are discounted, and figures by year are not.

    `final` has more samples of the last year, for wind's share in it.
    """
    given = horizon.assumptions
    discounts = given.discounts
    means = {name: by_sample.mean(axis=0) for name, by_sample in figures.items()}
    shares = _wind_shares(figures).mean(axis=0)
    final_shares = _wind_shares(final)[:, -1]
    shares[-1] = final_shares.mean()
    costs = {
        "capital_cost_usd": horizon.capital_usd(plan),
        "dispatch_cost_usd": means["dispatch_cost_usd"],
        "carbon_tax_usd": given.carbon_tax_per_lb * means["co2e_lb"],
    }
    totals = {name: float(by_year @ discounts) for name, by_year in costs.items()}
    return {
        "total_cost_usd": totals["capital_cost_usd"] + totals["dispatch_cost_usd"],
        "total_cost_ci95_usd": half_width(figures["dispatch_cost_usd"] @ discounts),
        **totals,
        "total_with_carbon_usd": sum(totals.values()),
        "co2e_lb": float(means["co2e_lb"].sum()),
        "spilled_wind_mwh": float(means["spilled_wind_mwh"].sum()),
        "lost_load_mwh": float(means["lost_load_mwh"].sum()),
        "final_wind_share": float(shares[-1]),
        "final_wind_share_ci95": half_width(final_shares),
        **plan._asdict(),
        "by_year": costs | means | {"wind_share": shares, "mandate": given.mandate_by_year},
    }


def _wind_shares(figures: YearlyFigures) -> Array:
    return np.asarray(figures["wind_mwh"] / np.maximum(figures["load_mwh"].mean(axis=0), 1e-12))
