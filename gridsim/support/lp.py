"""A thin layer over HiGHS: columns in arrays, rows as sums of weighted columns."""

from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridsim.support.arrays import Array

Indices = NDArray[np.int32]
Term = tuple[ArrayLike, ArrayLike]  # weights, columns


class Infeasible(Exception):
    """HiGHS found no optimal solution."""


class Program:
    """A linear or mixed-integer minimisation. After a change, it solves from the last solution."""

    def __init__(self, **options: Any) -> None:
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in {"output_flag": False, "mip_rel_gap": 1e-8, **options}.items():
            self._highs.setOptionValue(name, value)

    def columns(
        self,
        shape: int | tuple[int, ...],
        *,
        cost: ArrayLike = 0.0,
        least: ArrayLike = 0.0,
        most: ArrayLike = np.inf,
        whole: bool = False,
    ) -> Indices:
        """Adds an array of variables, integer if `whole`, and returns their indices."""
        costs, lower, upper = (_broadcast(values, shape) for values in (cost, least, most))
        count = len(costs)
        indices = np.arange(count, dtype=np.int32) + self._highs.getNumCol()
        self._highs.addVars(count, lower, upper)
        self._highs.changeColsCost(count, indices, costs)
        if whole:
            self._highs.changeColsIntegrality(count, indices, np.ones(count, dtype=np.uint8))
        return np.asarray(indices.reshape(shape))

    def column(self, rows: list[int], weights: Array, cost: float) -> int:
        """Adds one non-negative variable to existing rows, and returns its index."""
        self._highs.addCol(cost, 0, np.inf, len(rows), np.array(rows, dtype=np.int32), weights)
        return int(self._highs.getNumCol()) - 1

    def row(self, *terms: Term, least: float = -np.inf, most: float = np.inf) -> int:
        """Bounds the sum of all the terms, and returns the new row's index."""
        columns = np.concatenate([[], *(np.ravel(of) for _, of in terms)]).astype(np.int32)
        weights = np.concatenate([[], *(_broadcast(weight, np.shape(of)) for weight, of in terms)])
        self._highs.addRow(least, most, len(columns), columns, weights)
        return int(self._highs.getNumRow()) - 1

    def rows(self, *terms: Term, least: ArrayLike = -np.inf, most: ArrayLike = np.inf) -> Indices:
        """Adds and returns a row for each of the first term's columns. All else is broadcast."""
        first = self._highs.getNumRow()
        shape = np.shape(terms[0][1])
        weights = np.stack([_broadcast(weight, shape) for weight, _ in terms], axis=1)
        by_term = [_broadcast(indices, shape) for _, indices in terms]
        columns = np.stack(by_term, axis=1).astype(np.int32)
        starts = np.arange(len(columns), dtype=np.int32) * len(terms)
        bounds = _broadcast(least, shape), _broadcast(most, shape)
        self._highs.addRows(
            len(starts), *bounds, columns.size, starts, columns.ravel(), weights.ravel()
        )
        return np.asarray(first + np.arange(len(starts), dtype=np.int32).reshape(shape))

    def bound_rows(self, rows: list[int], least: ArrayLike, most: ArrayLike = np.inf) -> None:
        """Replaces the bounds of existing rows."""
        lower = _broadcast(least, len(rows))
        upper = _broadcast(most, len(rows))
        for row, low, high in zip(rows, lower, upper, strict=True):
            self._highs.changeRowBounds(row, low, high)

    def solve(self) -> Array:
        """The optimal value of every column. Raises `Infeasible` if there is none."""
        self._highs.run()
        status = self._highs.getModelStatus()
        if status != highspy.HighsModelStatus.kOptimal:
            raise Infeasible(f"HiGHS stopped with: {self._highs.modelStatusToString(status)}")
        return np.array(self._highs.getSolution().col_value)

    @property
    def duals(self) -> Array:
        """Each row's dual value in the last solution."""
        return np.array(self._highs.getSolution().row_dual)

    @property
    def objective(self) -> float:
        """The cost of the last solution."""
        return float(self._highs.getObjectiveValue())


def _broadcast(values: ArrayLike, shape: int | tuple[int, ...]) -> Array:
    return np.broadcast_to(np.asarray(values, dtype=float), shape).ravel()
