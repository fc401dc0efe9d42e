"""Plans the level of net load in each coming hour, for a fleet that the operator has estimated.

Each car fills the lowest hours of its stay, but softly: an hour that is one unit higher is e times
less likely to be used. The plan is the set of levels that this response bears out. Soft filling
makes the response smooth, so Newton's method finds the levels in a few steps from the last plan.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridsim.support.arrays import Array, Values

MOST_STEPS, MOST_HALVINGS = 8, 4
TOLERANCE = 0.3  # units
# A car's waterline is looked for at these distances from each hour's level.
_WATERLINES = np.array([-7, -2.5, -0.8, 0.8, 2.5, 7])


class Stays(NamedTuple):
    """Groups of like cars. A stay covers the hours from `first` up to, but not including, `end`."""

    first: np.typing.NDArray[np.int_]
    end: np.typing.NDArray[np.int_]
    need_hours: Array
    power_mw: Array


Room = Callable[[Array], tuple[Array, Values]]
"""The load that takes each hour to its level, and how many MW more take it one MW higher."""


def level_mw(room: Room, hours: Array, stays: Stays, unit_mw: float, guess_mw: Array) -> Array:
    """Each hour's level with the cars. `hours` are their lengths: the first may be partial."""
    filling = _Filling(hours, stays, unit_mw)
    levels = guess_mw / unit_mw

    def excess(levels: Array) -> Array:
        room_mw, _ = room(levels * unit_mw)
        return np.asarray(filling.energy(levels) - hours * room_mw / unit_mw)

    miss = excess(levels)
    for _ in range(MOST_STEPS):
        if abs(miss).max() < TOLERANCE:
            break
        _, width = room(levels * unit_mw)
        step = np.linalg.solve(np.diag(hours * width) + filling.sensitivity(), miss)
        before, rise = levels, miss @ step
        for _ in range(MOST_HALVINGS):
            levels = before + step
            miss = excess(levels)
            if miss @ step > -rise / 2:  # it has not overshot by much
                break
            step, rise = step / 2, rise / 2
    return np.asarray(levels * unit_mw)


class _Filling:
    """How the cars fill a given set of levels."""

    _shares: Array

    def __init__(self, hours: Array, stays: Stays, unit_mw: float) -> None:
        index = np.arange(len(hours))
        plugged_in = (stays.first[:, np.newaxis] <= index) & (index < stays.end[:, np.newaxis])
        self._room = plugged_in * hours.astype(np.float32)
        self._hours = hours
        self._stays = stays
        self._power = (stays.power_mw / unit_mw).astype(np.float32)

    def energy(self, levels: Array) -> Array:
        """What the cars take in each hour."""
        waterlines = np.sort(np.add.outer(levels, _WATERLINES), axis=None)
        filled = (1 + np.tanh(np.subtract.outer(waterlines, levels) / 2)) / 2
        filled[0], filled[-1] = 0, 1
        below, part = self._waterlines(filled)
        filled = filled.astype(np.float32)
        self._shares = filled[below] + part[:, np.newaxis] * np.diff(filled, axis=0)[below]
        return np.asarray(self._power @ (self._shares * self._room), dtype=float)

    def sensitivity(self) -> Array:
        """How much energy leaves each hour as each level rises, at the levels last tried."""
        movable = self._shares * (1 - self._shares) * self._room
        returning = self._power / (movable.sum(axis=1) + 1e-6)
        return np.asarray(np.diag(self._power @ movable) - (movable.T * returning) @ movable)

    def _waterlines(self, filled: Array) -> tuple[np.typing.NDArray[np.int_], Array]:
        """For each stay, the row of `filled` just short of its need, and how far on to the next."""
        first, end, need_hours, _ = self._stays
        width = len(self._hours) + 1
        totals = np.zeros((len(filled), width))
        np.cumsum(filled * self._hours, axis=1, out=totals[:, 1:])

        def taken(rows: np.typing.NDArray[np.int_]) -> Array:
            return np.asarray(totals.take(rows * width + end) - totals.take(rows * width + first))

        below = np.zeros(len(first), dtype=int)
        for bit in reversed(range(len(filled).bit_length())):
            tried = np.minimum(below + (1 << bit), len(filled) - 2)
            below = np.where(taken(tried) < need_hours, tried, below)
        low, high = taken(below), taken(below + 1)
        part = (need_hours - low) / np.maximum(high - low, 1e-12)
        return below, part.clip(0, 1).astype(np.float32)
