"""A case stretched over the years. Its days lie along two last axes: year, then month."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from gridsim.case.blocks import in_blocks
from gridsim.case.model import Case
from gridsim.grid.market import MeritOrder
from gridsim.grid.model import Conditions, Days, Model
from gridsim.grid.outcome import Outcome
from gridsim.studies.expansion.assumptions import Assumptions
from gridsim.studies.expansion.market import MarketWithNewGas
from gridsim.support.arrays import HOURS, Array, Values

DAYS_IN_MONTH = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
HOUSEHOLDS_PER_CAR = 12.2 / 13.464  # as Table 4.1 implies
MOST_WIND_PER_PEAK = 1000  # no plan considers more wind than this many times the peak load


class CapacityPlan(NamedTuple):
    """The capacity in service in each year: all wind, and new gas."""

    wind_mw: Array
    gas_mw: Array


@dataclass(frozen=True)
class Horizon:
    """The years to plan for, each as twelve representative days, one for each month."""

    assumptions: Assumptions
    grid: Model
    """Before any investment."""
    plants_mw: float
    households: float

    @classmethod
    def of(cls, case: Case, assumptions: Assumptions, conditions: Conditions) -> Self:
        """Grows the case's day through the years, with any carbon tax in its plants' costs."""
        day = Model.of(case, conditions.model_copy(update={"penetration": 1}))
        blocks = in_blocks(case.plants)
        tax_per_mwh = assumptions.dispatch_tax_per_lb * blocks.co2e_lb_per_mwh
        plants = replace(blocks, cost_per_mwh=blocks.cost_per_mwh + tax_per_mwh)
        market = MeritOrder(plants, case.system.lost_load_per_mwh)
        grid = replace(
            day,
            market=market,
            mean=_representative_days(day.mean, case, assumptions),
            wind_mw=assumptions.existing_wind_mw,
        )
        households = assumptions.households or HOUSEHOLDS_PER_CAR * case.system.vehicles.per_day
        return cls(assumptions, grid, market.capacity_mw, households)

    @property
    def nothing_built(self) -> CapacityPlan:
        """The plan that keeps the existing wind and adds nothing."""
        zeros = np.zeros(self.assumptions.years)
        return CapacityPlan(zeros + self.assumptions.existing_wind_mw, zeros)

    @property
    def scale_mw(self) -> float:
        """The grid's size: about the highest peak that any policy could bring."""
        mean = self.grid.mean
        return max(float((mean.demand_mw + mean.arrivals_mw.sum(axis=0)).max()), 1e-3)

    @property
    def most_wind_mw(self) -> float:
        """The upper end of every search for wind capacity."""
        return self.assumptions.existing_wind_mw + MOST_WIND_PER_PEAK * self.scale_mw

    def model(self, plan: CapacityPlan, years: Values = slice(None)) -> Model:
        """The daily model of every representative day, or of those in some years."""
        market = MarketWithNewGas(
            self.grid.market,
            plan.gas_mw[years, np.newaxis],
            self.assumptions.new_gas_per_mwh,
            self.assumptions.gas_co2e_lb_per_mwh,
        )
        mean = Days(**{name: hourly[:, years] for name, hourly in vars(self.grid.mean).items()})
        return replace(self.grid, market=market, mean=mean, wind_mw=plan.wind_mw[years, np.newaxis])

    def with_mean_wind(self) -> Self:
        """The same years without randomness in wind and arrivals."""
        return replace(self, grid=replace(self.grid, deterministic=True))

    def capital_usd(self, plan: CapacityPlan) -> Array:
        """Each year's annualised cost of what the plan has built, as in (4.3)."""
        costs = self.assumptions
        wind_usd = costs.wind_cost_per_mw_year * (plan.wind_mw - costs.existing_wind_mw)
        return np.asarray(wind_usd + costs.gas_cost_per_mw_year * plan.gas_mw)


def yearly(hourly: Values) -> Array:
    """Totals an hourly quantity by year, weighting each month's day by the month's length."""
    return np.asarray((hourly.sum(axis=0) * DAYS_IN_MONTH).sum(axis=-1))


def mean_days(model: Model) -> Days:
    """The model's mean days, shaped as a single sample."""
    return Days(**{name: hourly[:, np.newaxis] for name, hourly in vars(model.mean).items()})


def room_for_wind_mw(outcome: Outcome) -> Array:
    """The load that wind could serve. Must-run output above demand is curtailed first."""
    demand_mw = np.maximum(outcome.days.demand_mw - outcome.model.must_run_mw, 0)
    return np.asarray(np.maximum(demand_mw + outcome.cars_mw, 0))


def _representative_days(day: Days, case: Case, assumptions: Assumptions) -> Days:
    months = case.system.months
    elapsed = np.arange(assumptions.years)[:, np.newaxis]
    growth = (1 + assumptions.demand_growth) ** elapsed
    penetration = assumptions.first_penetration + assumptions.penetration_growth * elapsed

    def scaled(hourly: Array, factors: Values) -> Array:
        everywhere = np.broadcast_to(factors, (assumptions.years, len(DAYS_IN_MONTH)))
        return np.asarray(hourly.reshape(HOURS, 1, 1) * everywhere)

    return Days(
        demand_mw=scaled(day.demand_mw, growth * months.demand),
        wind_availability=scaled(day.wind_availability, months.wind).clip(0, 1),
        arrivals_mw=scaled(day.arrivals_mw, penetration.clip(0, 1)),
    )
