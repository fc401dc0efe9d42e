"""The whole program: the plants, and the demand, stores and lines that tie them together."""

import numpy as np

from gridsim.grid.commitment.matrix import ABSENT, Matrix, Term, at, earlier
from gridsim.grid.commitment.penalties import LESSER_PENALTY, penalty_per_mwh, spillable_mw
from gridsim.grid.commitment.plants import Plants
from gridsim.grid.commitment.problem import Choices, Problem, Schedule
from gridsim.grid.commitment.starts import total_start_usd
from gridsim.support.arrays import Array, Positions

TOLERANCE_MW = 1e-5
NEARLY_FULL = 0.05  # a line this near its limit gets its row along with the overloaded ones


class Formulation:
    """A problem as a program. Every balance may be missed, at a penalty, so it has a solution.

    Lines have no rows until `watch_lines` finds them overloaded.
    """

    def __init__(self, problem: Problem, choices: Choices) -> None:
        self.problem = problem
        self.matrix = matrix = Matrix()
        self.plants = Plants(matrix, problem, choices)
        self.on = self.plants.on
        self._limits = problem.lines
        self._penalty = penalty_per_mwh(problem)
        self._net_demand_mw = problem.demand_mw - problem.free_least_mw
        self._add_stores()
        self._add_balances()
        lines = (problem.hours, len(self._limits.least_mw))
        self._line_rows = np.full(lines, ABSENT, dtype=np.intp)
        self._overload = np.full((*lines, 2), ABSENT, dtype=np.intp)

    @property
    def slack(self) -> Positions:
        """The columns by which a solution misses what was asked."""
        parts = self._shed, self._spilled, self._short, self._overload
        columns = np.concatenate([part.ravel() for part in parts])
        return np.asarray(columns[columns != ABSENT])

    def watch_lines(self, values: Array) -> bool:
        """Adds rows for the lines that a solution overloads, and says whether there were any."""
        limits = self._limits
        flow_mw = self._injection_mw(values) @ limits.shift_factors.T
        excess_mw = np.maximum(flow_mw - limits.most_mw, limits.least_mw - flow_mw)
        is_unwatched = self._line_rows == ABSENT
        if not (is_unwatched & (excess_mw > TOLERANCE_MW)).any():
            return False
        is_new = is_unwatched & (excess_mw > -NEARLY_FULL * np.abs(flow_mw))
        hour, line = np.nonzero(is_new)
        overload = self.matrix.columns(np.ones((len(hour), 2)), cost=self._penalty)
        self._overload[is_new] = overload
        factors = np.where(np.abs(limits.shift_factors) > 1e-9, limits.shift_factors, 0)[line]
        demand_mw = (factors * self._net_demand_mw[hour]).sum(axis=1)
        self._line_rows[is_new] = self.matrix.rows(
            np.ones(len(hour)),
            *self._weighted_supply(factors, hour),
            (np.array([1, -1]), overload),
            least=limits.least_mw[line] + demand_mw,
            most=limits.most_mw[line] + demand_mw,
        )
        return True

    def first_miss(self, values: Array) -> str | None:
        """Says in which hour a solution first misses what was asked, and by how much."""
        values = np.pad(values, (0, len(self.matrix.cost) - len(values)))  # for newer lines
        columns = {
            "demand is not met": self._shed,
            "reserve is not met": self._short,
            "output exceeds demand": self._spilled,
            "lines are overloaded": self._overload,
        }
        for hour in range(self.problem.hours):
            for what, slack in columns.items():
                if (mw := at(values, slack[hour]).sum()) > TOLERANCE_MW:
                    return f"{what} in hour {hour + 1}, by {mw:,.6g} MW"
        return None

    def prices(self, duals: Array) -> tuple[Array, Array]:
        """The price of energy by hour and bus, and of reserve by hour."""
        congestion = at(duals, self._line_rows) @ self._limits.shift_factors
        balance = at(duals, self._balance_rows)[:, self._limits.island]
        reserve = at(duals, self._reserve_rows)  # whose rows hold the demand too
        return balance + congestion + reserve[:, np.newaxis], reserve

    def schedule(self, values: Array, duals: Array) -> Schedule:
        """Reads a solution in which every plant is either on or off. It knows no bound."""
        problem, limits = self.problem, self.plants.limits
        on = at(values, self.on) > 0.5
        above_mw = on * self.plants.above_mw(values).clip(0, limits.range_mw)
        output_mw = on * problem.curves.least_mw + above_mw
        start_usd = total_start_usd(problem, on)
        penalty_usd = float(self.matrix.cost[self.slack] @ values[self.slack].clip(0))
        if problem.lost_load_per_mwh is None:
            penalty_usd = 0.0
        cost_usd = float(problem.curves.cost_usd(output_mw)[on].sum()) + start_usd + penalty_usd
        return Schedule(
            on=on,
            output_mw=output_mw,
            reserve_mw=(limits.reach_mw(problem, on, above_mw) - above_mw).clip(0),
            charge_mw=at(values, self._charge).clip(0),
            discharge_mw=at(values, self._discharge).clip(0),
            free_mw=problem.free_least_mw + at(values, self._free).clip(0),
            price_per_mwh=self.prices(duals)[0],
            cost_usd=cost_usd,
            start_usd=start_usd,
            penalty_usd=penalty_usd,
            bound_usd=-np.inf,
        )

    def _add_stores(self) -> None:
        matrix, storage, before = self.matrix, self.problem.storage, self.problem.before
        self._store_bus = np.zeros(0, dtype=np.intp) if storage is None else storage.bus
        always = np.ones((self.problem.hours, len(self._store_bus)), dtype=bool)
        power_mw = 0.0 if storage is None else storage.power_mw
        self._charge = matrix.columns(always, most=power_mw)
        self._discharge = matrix.columns(always, most=power_mw)
        if storage is None:
            return
        first_mwh = storage.capacity_mwh / 2 if before is None else before.stored_mwh
        first_mwh = first_mwh.clip(0, storage.capacity_mwh)
        gained = always.copy()
        gained[-1] = False
        gain = matrix.columns(gained, least=-first_mwh, most=storage.capacity_mwh - first_mwh)
        matrix.rows(
            always,
            (1, earlier(gain)),
            (storage.round_trip_efficiency, self._charge),
            (-1, self._discharge),
            (-1, gain),
            least=0,
            most=0,
        )

    def _add_balances(self) -> None:
        matrix, problem = self.matrix, self.problem
        lesser = LESSER_PENALTY * self._penalty
        spare_mw = problem.free_most_mw - problem.free_least_mw
        self._free = matrix.columns(spare_mw > 0, most=spare_mw)
        net_mw = self._net_demand_mw
        self._shed = matrix.columns(net_mw > 0, cost=self._penalty, most=net_mw)
        most_mw = spillable_mw(problem)
        self._spilled = matrix.columns(most_mw > 0, cost=lesser, most=most_mw)
        self._short = matrix.columns(problem.reserve_mw > 0, cost=lesser, most=problem.reserve_mw)

        hours = np.arange(problem.hours)
        always = np.ones(problem.hours, dtype=bool)
        by_island = []
        for island in range(self._limits.island.max() + 1):
            inside = (self._limits.island == island) * 1.0
            supply = self._weighted_supply(inside[np.newaxis], hours)
            demand_mw = net_mw @ inside
            by_island.append(matrix.rows(always, *supply, least=demand_mw, most=demand_mw))
        self._balance_rows = np.stack(by_island, axis=1)
        self._reserve_rows = matrix.rows(
            always,
            *self.plants.available,
            *((sign, columns) for sign, columns, _ in self._other_supply()),
            (1, self._short),
            least=net_mw.sum(axis=1) + problem.reserve_mw,
        )

    def _other_supply(self) -> list[tuple[int, Positions, Positions]]:
        """The sign, the columns and the buses of all that is not a plant."""
        buses = np.arange(self.problem.demand_mw.shape[1])
        return [
            (1, self._free, buses),
            (1, self._shed, buses),
            (-1, self._spilled, buses),
            (1, self._discharge, self._store_bus),
            (-1, self._charge, self._store_bus),
        ]

    def _weighted_supply(self, factors: Array, hour: Positions) -> list[Term]:
        """For each of some rows, the supply in its hour, weighted by its factor for each bus."""
        by_plant = factors[:, self.problem.bus, np.newaxis]
        terms: list[Term] = [(by_plant * mw, columns[hour]) for mw, columns in self.plants.output]
        others = self._other_supply()
        return terms + [(sign * factors[:, bus], columns[hour]) for sign, columns, bus in others]

    def _injection_mw(self, values: Array) -> Array:
        """By hour and bus, supply less demand."""
        problem = self.problem
        output_mw = at(values, self.on) * problem.curves.least_mw + self.plants.above_mw(values)
        injection_mw = -self._net_demand_mw
        np.add.at(injection_mw.T, problem.bus, output_mw.T)
        for sign, columns, bus in self._other_supply():
            np.add.at(injection_mw.T, bus, sign * at(values, columns).T)
        return injection_mw
