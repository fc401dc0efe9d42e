"""Quadratic costs in a linear programme, as chords that are shortest round the last answer.

The chords lie above the parabola and touch it at that answer, so each round is cheaper than the
one before. When no plant moves any more, the chords beside it have its true marginal cost.
"""

from typing import Any

import numpy as np
from scipy import sparse

from gridsim.grid.network.blocks import Blocks
from gridsim.support.arrays import Array

# Where the chords end, on each side of the last answer, as shares of a plant's range.
_REACH = 4.0 ** -np.arange(13)
_ENDS = np.concatenate([-_REACH, [0], _REACH[::-1]])
_SETTLED_PER_MWH = 1e-7
_MOST_ROUNDS = 200


class QuadraticCosts:
    """Adds columns for each such plant's chords, and a row that ties them to its steps."""

    def __init__(self, highs: Any, blocks: Blocks, quadratic_usd: Array) -> None:
        self._highs = highs
        plants = np.intersect1d(np.flatnonzero(quadratic_usd), blocks.plant)
        self._quadratic_usd = quadratic_usd[plants]
        self._steps_of = sparse.eye_array(len(quadratic_usd), format="csr")[plants][:, blocks.plant]
        self._range_mw = self._steps_of @ blocks.step_mw
        self._taken_mw = np.zeros(len(plants))
        self._rounds = 0
        chords = len(_ENDS) - 1
        self._columns = len(blocks.plant) + np.arange(len(plants) * chords, dtype=np.int32)
        self._nothing = np.zeros(len(self._columns))
        self._centre_mw = self._range_mw / 2
        if not len(plants):
            return
        chords_of = sparse.kron(sparse.eye_array(len(plants)), np.ones((1, chords)))
        rows = sparse.hstack([-self._steps_of, chords_of], format="csr")
        highs.addVars(len(self._columns), self._nothing, self._nothing)
        bounds = self._taken_mw
        highs.addRows(
            len(plants), bounds, bounds, rows.nnz, rows.indptr[:-1], rows.indices, rows.data
        )
        self._draw_chords()

    def start(self, taken_mw: Array) -> None:
        """Begins a dispatch in which this much of each step is in use already."""
        if not len(self._columns):
            return
        self._rounds = 0
        self._taken_mw = self._steps_of @ taken_mw
        for row, mw in enumerate(self._taken_mw.tolist()):
            self._highs.changeRowBounds(row, mw, mw)

    def refine(self, block_mw: Array) -> bool:
        """Draws the chords round this answer. False if it has settled, and so there is no need."""
        if not len(self._columns):
            return False
        output_mw = self._taken_mw + self._steps_of @ block_mw[: self._steps_of.shape[1]]
        moved_mw = abs(output_mw - self._centre_mw) - 2 * _REACH[-1] * self._range_mw
        if (moved_mw * self._quadratic_usd).max() < _SETTLED_PER_MWH:
            return False
        self._rounds += 1
        if self._rounds > _MOST_ROUNDS:
            raise RuntimeError("the quadratic costs did not settle")
        self._centre_mw = output_mw
        self._draw_chords()
        return True

    def _draw_chords(self) -> None:
        range_mw = self._range_mw[:, np.newaxis]
        ends_mw = np.clip(self._centre_mw[:, np.newaxis] + range_mw * _ENDS, 0, range_mw)
        per_mwh = self._quadratic_usd[:, np.newaxis] * (ends_mw[:, :-1] + ends_mw[:, 1:])
        count = len(self._columns)
        self._highs.changeColsBounds(count, self._columns, self._nothing, np.diff(ends_mw).ravel())
        self._highs.changeColsCost(count, self._columns, per_mwh.ravel())
