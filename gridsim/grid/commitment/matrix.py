"""A linear program, written an array of columns or rows at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from gridsim.support.arrays import Array, Flags, Positions

ABSENT = -1
"""In place of a column or a row that the program does not have. Such a column counts as 0."""

Term = tuple[NDArray[np.number[Any]] | float, Positions]  # weights, columns


@dataclass(frozen=True)
class Rows:
    """Constraints: `least <= weights @ values <= most`."""

    weights: sparse.csr_array
    least: Array
    most: Array


class Matrix:
    """The columns and rows so far."""

    def __init__(self) -> None:
        self.cost: Array = np.zeros(0)
        self.least: Array = np.zeros(0)
        self.most: Array = np.zeros(0)
        self.row_count = 0
        self._blocks: list[Rows] = []

    def columns(
        self,
        where: ArrayLike,
        *,
        cost: ArrayLike = 0.0,
        least: ArrayLike = 0.0,
        most: ArrayLike = np.inf,
    ) -> Positions:
        """Adds a variable wherever `where` is true, and returns their indices in its shape."""
        wanted = np.asarray(where, dtype=bool)
        indices = _numbered(wanted, len(self.cost))
        self.cost = np.append(self.cost, _picked(cost, wanted))
        self.least = np.append(self.least, _picked(least, wanted))
        self.most = np.append(self.most, _picked(most, wanted))
        return indices

    def rows(
        self, where: ArrayLike, *terms: Term, least: ArrayLike = -np.inf, most: ArrayLike = np.inf
    ) -> Positions:
        """Bounds the sum of the terms wherever `where` is true, and returns the rows' indices.

        A term's first axes are those of `where`. Any further ones are summed over.
        """
        wanted = np.asarray(where, dtype=bool)
        count = int(wanted.sum())
        entries = [_entries(term, wanted) for term in terms]
        row, column, weight = (np.concatenate(part) for part in zip(*entries, strict=True))
        weights = sparse.csr_array((weight, (row, column)), shape=(count, len(self.cost)))
        self._blocks.append(Rows(weights, _picked(least, wanted), _picked(most, wanted)))
        self.row_count += count
        return _numbered(wanted, self.row_count - count)

    def rows_from(self, first: int) -> Rows:
        """The rows that were added since there were `first` of them."""
        for block in self._blocks:
            block.weights.resize((len(block.least), len(self.cost)))
        weights = sparse.vstack([block.weights for block in self._blocks], format="csr")
        least = np.concatenate([block.least for block in self._blocks])
        most = np.concatenate([block.most for block in self._blocks])
        self._blocks = [Rows(weights, least, most)]
        return Rows(weights[first:], least[first:], most[first:])


def at(values: Array, indices: Positions) -> Array:
    """The values of some columns or rows, with 0 for the absent."""
    return np.where(indices == ABSENT, 0.0, values[indices])


def earlier(columns: Positions, hours: int = 1) -> Positions:
    """For each hour, the columns of so many hours before it. Negative `hours` look ahead."""
    hour = np.arange(len(columns)) - hours
    shifted = columns[hour.clip(0, len(columns) - 1)]
    shifted[(hour < 0) | (hour >= len(columns))] = ABSENT
    return np.asarray(shifted)


def _numbered(wanted: Flags, first: int) -> Positions:
    indices = np.full(wanted.shape, ABSENT, dtype=np.intp)
    indices[wanted] = first + np.arange(wanted.sum())
    return indices


def _picked(values: ArrayLike, wanted: Flags) -> Array:
    return np.broadcast_to(np.asarray(values, dtype=float), wanted.shape)[wanted]


def _entries(term: Term, wanted: Flags) -> tuple[Positions, Positions, Array]:
    weights, columns = np.broadcast_arrays(np.asarray(term[0], dtype=float), term[1])
    weights, columns = weights[wanted], columns[wanted]
    counts = (weights != 0) & (columns != ABSENT)
    return np.nonzero(counts)[0], columns[counts], weights[counts]
