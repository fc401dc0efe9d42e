"""Heat rates that change with output, as in RTS-GMLC."""

from collections.abc import Iterable
from itertools import count, takewhile

import numpy as np

from controller.common.files.table import Table
from gridsim.case.blocks import Block
from gridsim.case.cells import optional_amounts
from gridsim.support.arrays import Array

FIRST_STEP = "HR_avg_0"
_MOST_BTU_PER_KWH = 1e6
_ROUNDING = 1e-3


def read_steps(table: Table, rows: Iterable[int]) -> list[list[Block]]:
    """The steps of each of these plants, as shares of its capacity with their MMBtu/MWh.

    `HR_avg_0` is the mean rate up to the share `Output_pct_0` of capacity. Each `HR_incr_n` is
    the rate of the extra output from there up to `Output_pct_n`.
    """
    steps = list(takewhile(lambda step: table.has(f"Output_pct_{step}"), count()))
    if not steps:
        raise table.error(0, f"{FIRST_STEP} holds only up to Output_pct_0", "Add that column")
    rate_columns = [FIRST_STEP, *(f"HR_incr_{step}" for step in steps[1:])]
    ends = np.transpose([optional_amounts(table, f"Output_pct_{step}", 100) for step in steps])
    rates = np.transpose([optional_amounts(table, n, _MOST_BTU_PER_KWH) for n in rate_columns])
    return [_steps(table, row, ends[row], rates[row] / 1000) for row in rows]


def _steps(table: Table, row: int, ends: Array, rates: Array) -> list[Block]:
    """A plant's steps as they are written. Unused ones at the end are empty, or 0."""
    used = ends > 0
    ends, rates = ends[used], rates[used]
    full = ends[-1] if len(ends) else 0
    shares = np.diff(ends, prepend=0)
    if not np.isclose(full, [1, 100], rtol=_ROUNDING).any() or (shares < 0).any():
        raise table.error(row, "its Output_pct columns do not rise to 1", "Correct them")
    if np.isnan(rates).any():
        raise table.error(row, "a step of its output has no heat rate", "Fill it in")
    return [Block(share / full, rate) for share, rate in zip(shares, rates, strict=True) if share]
