"""Narrows a commitment to the plants and hours that are in doubt, by Lagrangian relaxation.

Prices rise where the plants' responses leave a shortage, and fall where they leave a surplus.
A plant that then runs in some hour under all the later prices, or under none, is settled there.
"""

from dataclasses import dataclass

import numpy as np

from gridsim.grid.commitment.penalties import LESSER_PENALTY, penalty_per_mwh
from gridsim.grid.commitment.problem import Choices, Problem
from gridsim.grid.commitment.response import PriceTakers, Response
from gridsim.support.arrays import Array, Flags

FIRST_STEP, LAST_STEP = 0.3, 0.03  # as shares of the price
UNHEEDED_ROUNDS = 8  # while the prices are still far off
MANY_PLANTS = 200  # among more, each matters so little that half the rounds can go unheeded
SCARCITY = 3  # times the prices, for a stand-in to want to run
STAND_INS, STAND_IN_HOURS = 30, 4  # how many at most, and their longest least time up


@dataclass(frozen=True)
class Shortlist:
    """The commitments worth a search."""

    choices: Choices
    example: Flags
    """One of them that keeps to every plant's own limits."""


def shortlist(problem: Problem, plants: PriceTakers, rounds: int) -> Shortlist:
    """Adjusts the prices for so many rounds, by steps that shrink."""
    market = _Market(problem)
    multipliers = market.first_multipliers()
    trend, square = np.zeros_like(multipliers), np.zeros_like(multipliers)
    commitments, tried = [], []
    for step in np.geomspace(FIRST_STEP, LAST_STEP, rounds):
        energy, reserve = market.prices(multipliers)
        response = plants.respond(energy[:, problem.bus], reserve)
        commitments.append(response.on)
        tried.append(multipliers.copy())

        shortage_mw = market.shortage_mw(response, energy)
        shortage_mw[(multipliers <= market.least) & (shortage_mw < 0)] = 0
        trend = 0.5 * trend + 0.5 * shortage_mw
        square = np.where(square > 0, 0.8 * square + 0.2 * shortage_mw**2, shortage_mw**2)
        stride = step * np.maximum(market.usual_per_mwh, np.abs(multipliers))
        multipliers += stride * trend / np.sqrt(square + 1e-9)
        multipliers = multipliers.clip(market.least, market.most)
    is_large = len(problem.curves) > MANY_PLANTS
    heeded = np.array(commitments[rounds // 2 if is_large else UNHEEDED_ROUNDS :])
    choices = Choices(np.asarray(heeded.all(axis=0)), np.asarray(heeded.any(axis=0)))
    energy, reserve = market.prices(SCARCITY * np.mean(tried[-rounds // 3 :], axis=0))
    choices = _with_stand_ins(problem, choices, plants.respond(energy[:, problem.bus], reserve))
    return Shortlist(choices, heeded[-1])


def _with_stand_ins(problem: Problem, choices: Choices, in_scarcity: Response) -> Choices:
    """Adds peakers. No relaxation wants them, but one may be cheaper than a whole large plant."""
    is_peaker = problem.units.least_up_hours <= STAND_IN_HOURS
    candidates = np.flatnonzero(is_peaker & (in_scarcity.on & ~choices.may_run).any(axis=0))
    keenest = candidates[in_scarcity.loss_usd[candidates].argsort(kind="stable")[:STAND_INS]]
    may_run = choices.may_run.copy()
    may_run[:, keenest] |= in_scarcity.on[:, keenest]
    return Choices(choices.must_run, may_run)


class _Market:
    """All that ties the plants together.

    Its multipliers are by hour, and then for reserve, each island, and each finite line limit.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        lines = problem.lines
        self._in_island = np.eye(lines.island.max() + 1)[lines.island]
        limit_mw = np.concatenate([lines.most_mw, -lines.least_mw])
        is_finite = np.isfinite(limit_mw)
        self._limit_mw = limit_mw[is_finite]
        self._factors = np.vstack([lines.shift_factors, -lines.shift_factors])[is_finite]
        self._first_line = 1 + self._in_island.shape[1]
        penalty = penalty_per_mwh(problem)
        self.most = np.full(self._first_line + len(self._limit_mw), penalty)
        self.most[0] *= LESSER_PENALTY
        self.least = np.zeros_like(self.most)
        self.least[1 : self._first_line] = -LESSER_PENALTY * penalty
        curves = problem.curves
        self._mean_per_mwh = curves.cost_usd(curves.most_mw) / curves.most_mw.clip(1e-9)
        marginal = np.median(self._merit_order_price(problem.demand_mw.sum(axis=1)))
        middling = np.median(np.abs(self._mean_per_mwh))
        self.usual_per_mwh = float(max(abs(marginal), 0.1 * middling)) or 1.0

    def first_multipliers(self) -> Array:
        """Those of a merit order."""
        problem = self._problem
        needed_mw = (problem.demand_mw - problem.free_most_mw).sum(axis=1) + problem.reserve_mw
        multipliers = np.zeros((problem.hours, len(self.most)))
        multipliers[:, 1 : self._first_line] = self._merit_order_price(needed_mw)[:, np.newaxis]
        return multipliers

    def prices(self, multipliers: Array) -> tuple[Array, Array]:
        """The price of energy by hour and bus, and of reserve by hour."""
        reserve, islands, lines = np.split(multipliers, [1, self._first_line], axis=1)
        return reserve + islands @ self._in_island.T - lines @ self._factors, reserve[:, 0]

    def shortage_mw(self, response: Response, energy_per_mwh: Array) -> Array:
        """By how much a response misses what each multiplier is the price of."""
        problem = self._problem
        # Renewables give way by degrees as the price falls below 0, or it would never settle.
        taken = (1 + energy_per_mwh / (0.2 * self.usual_per_mwh)).clip(0, 1)
        free_mw = problem.free_least_mw + taken * (problem.free_most_mw - problem.free_least_mw)
        injection_mw = free_mw - problem.demand_mw
        np.add.at(injection_mw.T, problem.bus, response.output_mw.T)
        islands_mw = -injection_mw @ self._in_island
        held_mw = (response.available_mw - response.output_mw).sum(axis=1)
        reserve_mw = islands_mw.sum(axis=1) + problem.reserve_mw - held_mw

        # The flows are those left when each island's shortage is taken off its demand.
        load_mw = np.abs(problem.demand_mw) + 1e-9
        injection_mw += load_mw * (islands_mw / (load_mw @ self._in_island) @ self._in_island.T)
        lines_mw = injection_mw @ self._factors.T - self._limit_mw
        return np.column_stack([reserve_mw, islands_mw, lines_mw])

    def _merit_order_price(self, needed_mw: Array) -> Array:
        curves, per_mwh = self._problem.curves, self._mean_per_mwh
        order = per_mwh.argsort(kind="stable")
        marginal = np.searchsorted(curves.most_mw[order].cumsum(), needed_mw)
        return np.asarray(per_mwh[order][marginal.clip(max=len(order) - 1)])
