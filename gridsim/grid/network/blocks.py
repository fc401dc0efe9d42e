"""Everything that can balance a bus, as blocks of supply that each have one price.

In order, they are the plants' steps, and then at each bus: free output, the output that cannot
be turned down (what is not taken of it is spilled), and lost load.
"""

import numpy as np

from gridsim.case.units import CostCurves
from gridsim.grid.market import TOLERANCE_MW
from gridsim.support.arrays import Array, Positions

# Settles ties: spill only after curtailing, curtail only after turning plants down, shed last.
NUDGE_PER_MWH = 1e-6


class Blocks:
    """Each block's bus and price. How much it can give changes from hour to hour."""

    def __init__(
        self, curves: CostCurves, bus: Positions, buses: int, lost_load_per_mwh: float | None
    ) -> None:
        self.plant, step = np.nonzero(curves.step_mw > 0)
        """The plant of each block that is a step."""
        self.step_mw = curves.step_mw[self.plant, step]
        ends_mw = curves.least_mw[:, np.newaxis] + curves.step_mw.cumsum(axis=1)
        self._start_mw = ends_mw[self.plant, step] - self.step_mw
        by_bus = [-NUDGE_PER_MWH, -2 * NUDGE_PER_MWH, (lost_load_per_mwh or 0) + NUDGE_PER_MWH]
        self.bus = np.concatenate([bus[self.plant], np.tile(np.arange(buses), len(by_bus))])
        self.per_mwh = np.concatenate(
            [curves.step_per_mwh[self.plant, step], np.repeat(by_bus, buses)]
        )
        steps = len(self.plant)
        self.steps = slice(steps)
        self.free, self.firm, self.lost_load = (
            slice(steps + kind * buses, steps + (kind + 1) * buses) for kind in range(len(by_bus))
        )
        self._rank_per_mwh, self._rank = np.unique(self.per_mwh, return_inverse=True)

    def __len__(self) -> int:
        return len(self.bus)

    def steps_used_mw(self, output_mw: Array) -> Array:
        """How much of each step lies below its plant's output."""
        above_mw = np.maximum(output_mw[self.plant] - self._start_mw, 0)
        return np.asarray(np.minimum(above_mw, self.step_mw))

    def in_merit_order(self, width_mw: Array, need_mw: float) -> tuple[Array, float] | None:
        """What each block gives if lines have no limits, and the price. None if it cannot be met.

        Blocks of one price share by their widths.
        """
        rank_mw = np.bincount(self._rank, width_mw)
        reached_mw = rank_mw.cumsum()
        last = int(reached_mw.searchsorted(need_mw - TOLERANCE_MW))
        if last == len(rank_mw) or need_mw < -TOLERANCE_MW:
            return None
        share = np.zeros(len(rank_mw))
        share[:last] = 1
        if rank_mw[last]:
            share[last] = min(max(1 - (reached_mw[last] - need_mw) / rank_mw[last], 0), 1)
        return width_mw * share[self._rank], float(self._rank_per_mwh[last])
