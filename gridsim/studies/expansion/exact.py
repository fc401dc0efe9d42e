"""The LP of 4.2, without a column for each plant and hour.

An hour's cost is convex in its net load and the new gas, so the merit order's price at any point
gives a plane that lies under that cost everywhere. The LP holds only such cuts, and gains more
wherever it underestimates the cost of its own solution, until it no longer does.
"""

from collections.abc import Callable

import numpy as np

from gridsim.daily.cars import START_ALL
from gridsim.daily.rule import Kind
from gridsim.daily.simulate import simulate
from gridsim.grid.outcome import Outcome
from gridsim.studies.expansion.floors import wind_floor_mw
from gridsim.studies.expansion.study import (
    DAYS_IN_MONTH,
    Plan,
    Study,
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
    study: Study, kind: Kind, on_round: Callable[[], None] = lambda: None
) -> tuple[Plan, Outcome]:
    problem = _Problem(study, flexible=kind == "iso")
    while True:
        plan, outcome, is_optimal = problem.refine()
        if is_optimal:
            return plan, outcome
        on_round()


class _Problem:
    """Power is in units of the grid's own scale, and the objective is per hour of a year."""

    def __init__(self, study: Study, flexible: bool) -> None:
        self._study, self._flexible, self._unit_mw = study, flexible, study.scale_mw
        self._program = Program(simplex_dual_edge_weight_strategy=1)  # Devex: cheap to restart
        self._flat = simulate(study.grid, mean_days(study.grid), lambda _: START_ALL)
        self._shape = self._flat.cars_mw.shape
        given = study.assumptions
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

    def refine(self) -> tuple[Plan, Outcome, bool]:
        values = self._solve()
        wind_mw, gas_mw = (
            np.maximum.accumulate(values[columns].clip(0)) * self._unit_mw
            for columns in (self._wind, self._gas)
        )
        plan = Plan(wind_mw + self._study.assumptions.existing_wind_mw, gas_mw)
        shift_mw = self._unit_mw * sum(sign * values[cars] for sign, cars in self._shift)
        flat = self._flat
        outcome = Outcome(
            self._study.model(plan), flat.days, flat.cars_mw + shift_mw, flat.exported_mw
        )
        costs = self._by_estimate(outcome.cost_usd) / self._unit_mw
        missed = costs - values[self._estimates]
        wrong = missed > LEAST_VIOLATION
        if (missed * self._weights)[wrong].sum() <= TOLERANCE * self._program.objective:
            return plan, outcome, True
        self._add_cuts(outcome.price_per_mwh, costs, values, wrong)
        return plan, outcome, False

    def _solve(self) -> Array:
        try:
            return self._program.solve()
        except Infeasible:
            # Only the mandate can be at fault, and the search for its floor says why.
            model = self._study.model(self._study.nothing_built, self._mandated)
            flat = simulate(model, mean_days(model), lambda _: START_ALL)
            wind_floor_mw(self._study, flat, self._mandated)
            raise

    def _add_cuts(self, prices: Array, costs: Array, values: Array, wrong: Values) -> None:
        wind_saves = prices * self._flat.days.wind_availability
        gas_saves = (prices - self._study.assumptions.new_gas_per_mwh).clip(0)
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
        """What is new: none in the first year, and never less than the year before."""
        study, discounts = self._study, self._study.assumptions.discounts
        most = (study.most_wind_mw - study.assumptions.existing_wind_mw) / self._unit_mw
        built = self._program.columns(
            len(discounts),
            cost=discounts * cost_per_mw_year / HOURS_A_YEAR,
            most=most * (np.arange(len(discounts)) > 0),
        )
        self._program.rows((1, built[1:]), (-1, built[:-1]), least=0)
        return built

    def _add_waiting_cars(self) -> list[tuple[int, Indices]]:
        """Each hour's load differs from Flat's by the backlog L hours ago less the backlog now."""
        grid = self._study.grid
        lag, arrivals = grid.charge_hours, self._flat.days.arrivals_mw / self._unit_mw
        most = np.zeros((lag + HOURS, *self._shape[1:]))
        most[lag:HOURS] = arrivals.cumsum(axis=0)[: grid.free_hours]
        waiting = self._program.columns(most.shape, most=most)
        now, before = waiting[lag:HOURS], waiting[lag - 1 : HOURS - 1]
        self._program.rows((1, now), (-1, before), most=arrivals[: grid.free_hours])
        return [(1, waiting[:HOURS]), (-1, waiting[lag:])]

    def _add_mandate(self, year: int) -> None:
        given, flat, program = self._study.assumptions, self._flat, self._program
        availability = flat.days.wind_availability[:, 0, year]
        used = program.columns(availability.shape)
        existing = availability * given.existing_wind_mw / self._unit_mw
        program.rows((1, used), (-availability, self._wind[year]), most=existing)
        shift: list[Term] = [(-sign, cars[:, 0, year]) for sign, cars in self._shift]
        program.rows((1, used), *shift, most=room_for_wind_mw(flat)[:, 0, year] / self._unit_mw)
        least = given.mandate_by_year[year] * yearly(flat.load_mw)[0, year] / self._unit_mw
        program.row((DAYS_IN_MONTH, used), least=least)
