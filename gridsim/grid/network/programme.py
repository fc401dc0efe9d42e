"""The linear programme of a dispatch, which HiGHS keeps and starts again from its last basis.

It has a column for each block and a row for each island's balance. Few lines ever reach their
limits, so a line gets its row of shift factors only once a dispatch has overloaded it. Likewise,
a block that is no plant's step gets its column only once it has something to give.
"""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from gridsim.case.network import Lines
from gridsim.grid.network.blocks import Blocks
from gridsim.grid.network.quadratic import QuadraticCosts
from gridsim.grid.network.shift_factors import PowerFlow
from gridsim.support.arrays import Array, Positions

_OVERLOAD_MW = 1e-6
# The worst overloads come first, since curing those cures most of the others.
_NEW_ROWS_AT_ONCE = 50
_ROUNDING = 1e-11
_OPTIONS: dict[str, float | str] = {
    "output_flag": False,
    "presolve": "off",
    "dual_feasibility_tolerance": 1e-8,
    "small_matrix_value": 1e-12,
}
_OPTIMAL, _INFEASIBLE = highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible


@dataclass(frozen=True)
class Solution:
    """What each block gives, each line's flow and shadow price, and each bus's price."""

    block_mw: Array
    flow_mw: Array
    shadow_per_mwh: Array
    price_per_mwh: Array


class Programme:
    """Finds the cheapest blocks that balance every island and overload no line."""

    def __init__(
        self, blocks: Blocks, quadratic_usd: Array, lines: Lines, power_flow: PowerFlow
    ) -> None:
        self._blocks, self._lines, self._power_flow = blocks, lines, power_flow
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        for option, value in _OPTIONS.items():
            self._highs.setOptionValue(option, value)
        steps = len(blocks.plant)
        self._columns: Any = np.arange(steps, dtype=np.int32)
        self._block_of_column: Positions = np.arange(steps)
        self._lacks_column = np.arange(len(blocks)) >= steps
        self._highs.addVars(steps, np.zeros(steps), np.zeros(steps))
        self._highs.changeColsCost(steps, self._columns, blocks.per_mwh[blocks.steps])
        self._quadratic = QuadraticCosts(self._highs, blocks, quadratic_usd)
        self._first_row: int = self._highs.getNumRow()
        self._island = power_flow.island
        self._islands = int(self._island.max()) + 1
        self._in_island = sparse.eye_array(self._islands, format="csc")[:, self._island]
        self._add_rows(self._in_island)
        self._watched: Positions = np.zeros(0, dtype=np.intp)
        self._factors: Array = power_flow.shift_factors(self._watched)
        self._least_mw = np.where(lines.in_service, lines.least_mw, -np.inf)
        self._most_mw = np.where(lines.in_service, lines.most_mw, np.inf)

    def flow_mw(self, block_mw: Array, need_mw: Array) -> Array:
        """Each line's flow, when the blocks give this much and each bus takes `need_mw`."""
        return self._power_flow.flow_mw(np.bincount(self._blocks.bus, block_mw) - need_mw)

    def overload_mw(self, flow_mw: Array) -> Array:
        """How far each line is past its limit, beyond rounding. Negative for one that is not."""
        return np.maximum(flow_mw - self._most_mw, self._least_mw - flow_mw) - _OVERLOAD_MW

    def solve(self, width_mw: Array, need_mw: Array, taken_mw: Array) -> Solution | None:
        """The cheapest dispatch, or None if there is none.

        `taken_mw` is how much of each step is in use already, and so is not in `width_mw`.
        """
        if width_mw[self._lacks_column].any():
            self._add_columns(np.flatnonzero(self._lacks_column & (width_mw > 0)))
        count, blocks = len(self._columns), self._block_of_column
        self._highs.changeColsBounds(count, self._columns, np.zeros(count), width_mw[blocks])
        self._quadratic.start(taken_mw)
        self._bound_rows(need_mw)
        if not count:
            return self._without_blocks(need_mw)
        while self._run():
            solution = self._highs.getSolution()
            block_mw: Array = np.zeros(len(width_mw))
            block_mw[blocks] = np.array(solution.col_value)[self._columns]
            block_mw = np.minimum(np.maximum(block_mw, 0), width_mw)
            flow_mw = self.flow_mw(block_mw, need_mw)
            if self._watch_overloads(flow_mw):
                self._bound_rows(need_mw)
            elif not self._quadratic.refine(block_mw):
                return Solution(block_mw, flow_mw, *self._prices(np.array(solution.row_dual)))
        return None

    def _without_blocks(self, need_mw: Array) -> Solution | None:
        """The one dispatch there is when nothing can vary. HiGHS takes no empty programme."""
        nothing = np.zeros(len(self._blocks))
        flow_mw = self.flow_mw(nothing, need_mw)
        is_balanced = (abs(self._in_island @ need_mw) < _OVERLOAD_MW).all()
        if not is_balanced or (self.overload_mw(flow_mw) > 0).any():
            return None
        return Solution(nothing, flow_mw, np.zeros(len(flow_mw)), np.zeros(len(need_mw)))

    def _run(self) -> bool:
        self._highs.run()
        if self._highs.getModelStatus() == _OPTIMAL:
            return True
        # An old basis can be too badly conditioned to go on from, and the simplex method can
        # fail to prove that a large programme is infeasible.
        for solver in ("simplex", "ipm"):
            self._highs.clearSolver()
            self._highs.setOptionValue("solver", solver)
            self._highs.run()
            self._highs.setOptionValue("solver", "choose")
            status = self._highs.getModelStatus()
            if status in (_OPTIMAL, _INFEASIBLE):
                return bool(status == _OPTIMAL)
        raise RuntimeError(f"HiGHS ended with: {self._highs.modelStatusToString(status)}")

    def _prices(self, row_duals: Array) -> tuple[Array, Array]:
        of_islands = row_duals[self._first_row :]
        of_lines = of_islands[self._islands :]
        shadow_per_mwh = np.zeros(len(self._lines))
        shadow_per_mwh[self._watched] = abs(of_lines)
        return shadow_per_mwh, of_islands[self._island] + of_lines @ self._factors

    def _watch_overloads(self, flow_mw: Array) -> bool:
        overload_mw = self.overload_mw(flow_mw)
        overload_mw[self._watched] = 0
        lines = np.flatnonzero(overload_mw > 0)
        if not len(lines):
            return False
        lines = lines[np.argsort(-overload_mw[lines])[:_NEW_ROWS_AT_ONCE]]
        factors = self._power_flow.shift_factors(lines)
        factors[abs(factors) < _ROUNDING] = 0
        self._add_rows(factors)
        self._watched = np.concatenate([self._watched, lines])
        self._factors = np.vstack([self._factors, factors])
        return True

    def _add_rows(self, by_row_and_bus: Any) -> None:
        rows = sparse.csr_array(by_row_and_bus[:, self._blocks.bus[self._block_of_column]])
        entries = rows.nnz, rows.indptr[:-1], self._columns[rows.indices], rows.data
        bounds = np.zeros(rows.shape[0])
        self._highs.addRows(len(bounds), bounds, bounds, *entries)

    def _add_columns(self, blocks: Positions) -> None:
        bus = self._blocks.bus[blocks]
        columns = sparse.vstack([self._in_island[:, bus], self._factors[:, bus]], format="csc")
        entries = columns.nnz, columns.indptr[:-1], self._first_row + columns.indices, columns.data
        new = self._highs.getNumCol() + np.arange(len(blocks), dtype=np.int32)
        bounds = np.zeros(len(blocks))
        self._highs.addCols(len(blocks), self._blocks.per_mwh[blocks], bounds, bounds, *entries)
        self._columns = np.concatenate([self._columns, new])
        self._block_of_column = np.concatenate([self._block_of_column, blocks])
        self._lacks_column[blocks] = False

    def _bound_rows(self, need_mw: Array) -> None:
        island_mw = np.bincount(self._island, need_mw)
        watched = self._watched
        without_blocks_mw = self._power_flow.phase_shift_flow_mw[watched] - self._factors @ need_mw
        lower = np.concatenate([island_mw, self._least_mw[watched] - without_blocks_mw])
        upper = np.concatenate([island_mw, self._most_mw[watched] - without_blocks_mw])
        for row, bounds in enumerate(zip(lower.tolist(), upper.tolist(), strict=True)):
            self._highs.changeRowBounds(self._first_row + row, *bounds)
