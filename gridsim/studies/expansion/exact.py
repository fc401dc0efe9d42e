"""The LP of 4.2, without a column for each plant and hour.

An hour's cost is convex in its net load and the new gas, so the merit order's price at any point
gives a plane that lies under that cost everywhere. The LP holds only such cuts, and gains more
wherever it underestimates the cost of its own solution, until it no longer does.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridsim.daily.cars import START_ALL
from gridsim.daily.rule import Kind
from gridsim.daily.simulate import simulate
from gridsim.grid.model import Model
from gridsim.grid.outcome import Outcome
from gridsim.studies.expansion.floors import wind_floor_mw
from gridsim.studies.expansion.horizon import (
    DAYS_IN_MONTH,
    CapacityPlan,
    Horizon,
    mean_days,
    room_for_wind_mw,
    yearly,
)
from gridsim.support.arrays import HOURS, Array, Values
from gridsim.support.lp import Indices, Infeasible, Program, Term

EXACT_KINDS: tuple[Kind, ...] = ("flat", "iso")
HOURS_A_YEAR = HOURS * int(DAYS_IN_MONTH.sum())
TOLERANCE = 1e-8  # of the total cost
LEAST_VIOLATION = 1e-6  # HiGHS would take a cut that is nearer than 1e-7 as met


def exact_plan(
    horizon: Horizon, kind: Kind, on_round: Callable[[], None] = lambda: None
) -> tuple[CapacityPlan, Outcome]:
    """The cheapest plan for mean wind, and the days that it leads to."""
    problem = _CuttingPlanes(horizon, flexible=kind == "iso")
    while True:
        plan, outcome, is_optimal = problem.refine()
        if is_optimal:
            return plan, outcome
        on_round()


def _charge_on_arrival(model: Model) -> Outcome:
    return simulate(model, mean_days(model), lambda _: START_ALL)


class _CuttingPlanes:
    """The LP with its cuts so far.

    Power is in units of the grid's own scale, and the objective is per hour of a year.
    """

    def __init__(self, horizon: Horizon, flexible: bool) -> None:
        self._horizon = horizon
        self._flexible = flexible
        self._unit_mw = horizon.scale_mw
        self._program = Program(simplex_dual_edge_weight_strategy=1)  # Devex: cheap to restart
        self._uncontrolled = _charge_on_arrival(horizon.grid)
        self._shape = self._uncontrolled.cars_mw.shape
        given = horizon.assumptions
        self._wind = self._add_capacity(given.wind_cost_per_mw_year)
        self._gas = self._add_capacity(given.gas_cost_per_mw_year)
        self._shift = self._add_waiting_cars() if flexible else []
        # With the cars' load fixed, one estimate of the cost serves a whole year.
        weights = given.discounts
        if flexible:
            weights = np.broadcast_to(np.outer(weights, DAYS_IN_MONTH) / HOURS_A_YEAR, self._shape)
        self._weights = weights
        self._estimates = self._program.columns(weights.shape, cost=weights)
        self._mandated = np.flatnonzero(given.mandate_by_year)
        for year in self._mandated.tolist():
            self._add_mandate(year)

    def refine(self) -> tuple[CapacityPlan, Outcome, bool]:
        """Solves the LP and cuts off its underestimates. Also says whether there were none."""
        values = self._solve()
        plan = self._plan(values)
        outcome = self._outcome(plan, values)
        costs = self._by_estimate(outcome.cost_usd) / self._unit_mw
        missed = costs - values[self._estimates]
        wrong = missed > LEAST_VIOLATION
        if (missed * self._weights)[wrong].sum() <= TOLERANCE * self._program.objective:
            return plan, outcome, True
        self._add_cuts(outcome.price_per_mwh, costs, values, wrong)
        return plan, outcome, False

    def _plan(self, values: Array) -> CapacityPlan:
        def built_mw(columns: Indices) -> Array:
            return np.maximum.accumulate(values[columns].clip(0)) * self._unit_mw

        wind_mw = built_mw(self._wind) + self._horizon.assumptions.existing_wind_mw
        return CapacityPlan(wind_mw, built_mw(self._gas))

    def _outcome(self, plan: CapacityPlan, values: Array) -> Outcome:
        shift_mw = self._unit_mw * sum(sign * values[cars] for sign, cars in self._shift)
        cars_mw = self._uncontrolled.cars_mw + shift_mw
        return replace(self._uncontrolled, model=self._horizon.model(plan), cars_mw=cars_mw)

    def _solve(self) -> Array:
        try:
            return self._program.solve()
        except Infeasible:
            # Only the mandate can be at fault, and the search for its floor says why.
            model = self._horizon.model(self._horizon.nothing_built, self._mandated)
            wind_floor_mw(self._horizon, _charge_on_arrival(model), self._mandated)
            raise

    def _add_cuts(self, prices: Array, costs: Array, values: Array, wrong: Values) -> None:
        wind_saves = prices * self._uncontrolled.days.wind_availability
        gas_saves = (prices - self._horizon.assumptions.new_gas_per_mwh).clip(0)
        terms = [
            (self._by_estimate(saves), self._for_each_estimate(columns))
            for saves, columns in ((wind_saves, self._wind), (gas_saves, self._gas))
        ]
        terms += [(-sign * prices, cars) for sign, cars in self._shift]
        least = costs + sum(weights * values[columns] for weights, columns in terms)
        chosen = [(weights[wrong], columns[wrong]) for weights, columns in terms]
        self._program.rows((1, self._estimates[wrong]), *chosen, least=least[wrong])

    def _by_estimate(self, hourly: Array) -> Array:
        return hourly if self._flexible else yearly(hourly)[0] / HOURS_A_YEAR

    def _for_each_estimate(self, by_year: Indices) -> Indices:
        return np.broadcast_to(by_year[:, np.newaxis], self._shape) if self._flexible else by_year

    def _add_capacity(self, cost_per_mw_year: float) -> Indices:
        """Columns for what is new: none in the first year, and never less than the year before."""
        horizon = self._horizon
        discounts = horizon.assumptions.discounts
        most = (horizon.most_wind_mw - horizon.assumptions.existing_wind_mw) / self._unit_mw
        built = self._program.columns(
            len(discounts),
            cost=discounts * cost_per_mw_year / HOURS_A_YEAR,
            most=most * (np.arange(len(discounts)) > 0),
        )
        self._program.rows((1, built[1:]), (-1, built[:-1]), least=0)
        return built

    def _add_waiting_cars(self) -> list[tuple[int, Indices]]:
        """Columns for the backlog of cars, with the signs by which they shift each hour's load.

        The shift from uncontrolled charging is the backlog one charge's length ago, less that now.
        """
        grid = self._horizon.grid
        lag = grid.charge_hours
        arrivals = self._uncontrolled.days.arrivals_mw / self._unit_mw
        most = np.zeros((lag + HOURS, *self._shape[1:]))
        most[lag:HOURS] = arrivals.cumsum(axis=0)[: grid.free_hours]
        waiting = self._program.columns(most.shape, most=most)
        now, before = waiting[lag:HOURS], waiting[lag - 1 : HOURS - 1]
        self._program.rows((1, now), (-1, before), most=arrivals[: grid.free_hours])
        return [(1, waiting[:HOURS]), (-1, waiting[lag:])]

    def _add_mandate(self, year: int) -> None:
        """Rows that hold the wind used in this year to its share of the load."""
        given = self._horizon.assumptions
        uncontrolled = self._uncontrolled
        program = self._program
        availability = uncontrolled.days.wind_availability[:, 0, year]
        used = program.columns(availability.shape)
        existing = availability * given.existing_wind_mw / self._unit_mw
        program.rows((1, used), (-availability, self._wind[year]), most=existing)
        shift: list[Term] = [(-sign, cars[:, 0, year]) for sign, cars in self._shift]
        room = room_for_wind_mw(uncontrolled)[:, 0, year] / self._unit_mw
        program.rows((1, used), *shift, most=room)
        load_mwh = yearly(uncontrolled.load_mw)[0, year]
        least = given.mandate_by_year[year] * load_mwh / self._unit_mw
        program.row((DAYS_IN_MONTH, used), least=least)
