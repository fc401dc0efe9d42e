"""The program in HiGHS: relaxed, so that plants may be partly on, or exact."""

import time
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from gridsim.grid.commitment.formulation import Formulation
from gridsim.grid.commitment.matrix import ABSENT, Matrix, at
from gridsim.grid.commitment.problem import Choices
from gridsim.support.arrays import Array, Flags

WHOLE = 1e-6  # a plant this near to on, or to off, is so
Status = highspy.HighsModelStatus
MISHAPS = Status.kUnknown, Status.kSolveError, Status.kNotset  # which a cold start may avoid


@dataclass(frozen=True)
class Solution:
    """The relaxation's optimum among some choices."""

    choices: Choices
    cost_usd: float
    on: Array
    """By hour and plant, from 0 to 1."""
    values: Array


class _Solver:
    """A HiGHS that keeps up with a formulation, and stops at `deadline` on the monotonic clock."""

    def __init__(self, formulation: Formulation, deadline: float = np.inf) -> None:
        self.formulation = formulation
        self.deadline = deadline
        self._highs = _quiet_highs()
        self._has_on = formulation.on != ABSENT
        self._catch_up()

    def _run(self) -> Any:
        seconds = max(self.deadline - time.monotonic(), 0)
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + seconds)
        self._highs.run()
        if self._highs.getModelStatus() in MISHAPS:
            self._highs.clearSolver()
            self._highs.run()
        return self._highs.getModelStatus()

    def _values(self) -> Array:
        return np.array(self._highs.getSolution().col_value)

    def _catch_up(self) -> None:
        _load(self._highs, self.formulation.matrix)


class Relaxation(_Solver):
    """The linear program. Each solve starts from the one before."""

    def __init__(self, formulation: Formulation, deadline: float = np.inf) -> None:
        super().__init__(formulation, deadline)
        self.solves = 0

    @property
    def duals(self) -> Array:
        """Each row's dual value in the last solution."""
        return np.array(self._highs.getSolution().row_dual)

    def solve(self, choices: Choices, under_usd: float = np.inf) -> Solution | None:
        """The optimum among some of the formulation's choices.

        It is None if there is none that costs less than `under_usd`, or if time runs out.
        """
        self.solves += 1
        columns = self.formulation.on[self._has_on].astype(np.int32)
        least, most = choices.must_run[self._has_on] * 1.0, choices.may_run[self._has_on] * 1.0
        self._highs.changeColsBounds(len(columns), columns, least, most)
        self._highs.setOptionValue("objective_bound", under_usd)
        while self._run() == Status.kOptimal and self._highs.getObjectiveValue() < under_usd:
            values = self._values()
            if not self.formulation.watch_lines(values):
                cost_usd = self._highs.getObjectiveValue()
                return Solution(choices, cost_usd, at(values, self.formulation.on), values)
            self._catch_up()
        return None


class BranchAndCut(_Solver):
    """HiGHS's own search of the mixed-integer program."""

    def solve(self, start: Flags, gap: float) -> tuple[Flags | None, float]:
        """The best commitment that it finds, and a bound, which is infinite if none exists."""
        highs, formulation = self._highs, self.formulation
        columns = formulation.on[self._has_on].astype(np.int32)
        highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), dtype=np.uint8))
        highs.setOptionValue("mip_rel_gap", gap / (1 + gap))  # its gap is a share of the cost
        highs.setOptionValue("mip_find_analytic_centre", False)
        while True:
            if formulation.problem.lost_load_per_mwh is None:
                slack = formulation.slack.astype(np.int32)
                highs.changeColsBounds(len(slack), slack, 0.0 * slack, 0.0 * slack)
            highs.setSolution(len(columns), columns, start[self._has_on] * 1.0)
            status, info = self._run(), highs.getInfo()
            if status == Status.kInfeasible:
                return None, np.inf
            if status not in (Status.kOptimal, Status.kTimeLimit) or not len(columns):
                return None, -np.inf
            if info.primal_solution_status != highspy.kSolutionStatusFeasible:
                return None, info.mip_dual_bound
            values = self._values()
            if status == Status.kTimeLimit or not formulation.watch_lines(values):
                return at(values, formulation.on) > 0.5, info.mip_dual_bound
            self._catch_up()


def least_cost(matrix: Matrix) -> float:
    """A linear program's optimum, or minus infinity if HiGHS finds none."""
    highs = _quiet_highs()
    _load(highs, matrix)
    highs.run()
    is_solved = highs.getModelStatus() == Status.kOptimal
    return float(highs.getObjectiveValue()) if is_solved else -np.inf


def _quiet_highs() -> Any:
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    return highs


def _load(highs: Any, matrix: Matrix) -> None:
    """Gives HiGHS the columns and rows that it has not seen."""
    new = np.arange(highs.getNumCol(), len(matrix.cost), dtype=np.int32)
    highs.addVars(len(new), matrix.least[new], matrix.most[new])
    highs.changeColsCost(len(new), new, matrix.cost[new])
    rows = matrix.rows_from(highs.getNumRow())
    weights = rows.weights
    entries = weights.nnz, weights.indptr[:-1], weights.indices, weights.data
    highs.addRows(len(rows.least), rows.least, rows.most, *entries)
