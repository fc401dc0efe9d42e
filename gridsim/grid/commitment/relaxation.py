"""The program in HiGHS, with plants allowed to be partly on."""

from typing import Any

import highspy
import numpy as np

from gridsim.grid.commitment.formulation import Formulation
from gridsim.grid.commitment.matrix import ABSENT, at
from gridsim.support.arrays import Array
from gridsim.support.lp import Infeasible


class Relaxation:
    """A linear program whose plants can be held on or off. It solves from its last solution."""

    def __init__(self, formulation: Formulation, **options: Any) -> None:
        self.formulation = formulation
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in {"output_flag": False, **options}.items():
            self._highs.setOptionValue(name, value)
        self.values: Array = np.zeros(0)
        self.cost_usd = np.inf
        self.least_on = at(formulation.matrix.least, formulation.on)
        self.most_on = at(formulation.matrix.most, formulation.on)
        self._catch_up()

    @property
    def on(self) -> Array:
        """By hour and plant, how far it is on."""
        return at(self.values, self.formulation.on)

    @property
    def duals(self) -> Array:
        """Each row's dual value."""
        return np.array(self._highs.getSolution().row_dual)

    def hold(self, least_on: Array, most_on: Array) -> None:
        """Replaces the bounds on how far each plant is on."""
        columns = self.formulation.on
        changes = (columns != ABSENT) & ((least_on != self.least_on) | (most_on != self.most_on))
        changed = columns[changes].astype(np.int32)
        self._highs.changeColsBounds(len(changed), changed, least_on[changes], most_on[changes])
        self.least_on, self.most_on = least_on, most_on

    def solve(self) -> None:
        """Finds the cheapest solution that overloads no line unnoticed."""
        while True:
            self._catch_up()
            self._highs.run()
            status = self._highs.getModelStatus()
            if status != highspy.HighsModelStatus.kOptimal:
                raise Infeasible(f"HiGHS stopped with: {self._highs.modelStatusToString(status)}")
            self.values = np.array(self._highs.getSolution().col_value)
            self.cost_usd = float(self._highs.getObjectiveValue())
            if not self.formulation.watch_lines(self.values):
                return

    def _catch_up(self) -> None:
        """Gives HiGHS the columns and rows that it has not seen."""
        highs, matrix = self._highs, self.formulation.matrix
        if highs.getNumRow() == matrix.row_count:
            return
        new = np.arange(highs.getNumCol(), len(matrix.cost), dtype=np.int32)
        highs.addVars(len(new), matrix.least[new], matrix.most[new])
        highs.changeColsCost(len(new), new, matrix.cost[new])
        rows = matrix.rows_from(highs.getNumRow())
        weights = rows.weights
        entries = weights.nnz, weights.indptr[:-1], weights.indices, weights.data
        highs.addRows(len(rows.least), rows.least, rows.most, *entries)
