"""Heat rates that change with output, as in RTS-GMLC, turned into blocks for a merit order."""

from itertools import count, takewhile
from typing import NamedTuple

import numpy as np

from controller.common.files.table import Table
from gridsim.case.cells import optional_amounts
from gridsim.support.arrays import Array

FIRST_STEP = "HR_avg_0"
_MOST_BTU_PER_KWH = 1e6
_ROUNDING = 1e-3


class Block(NamedTuple):
    """A part of a plant's capacity that has one heat rate."""

    share: float
    mmbtu_per_mwh: float


def read_blocks(table: Table, rows: list[int]) -> list[list[Block]]:
    """The blocks of each of these plants, with the most efficient first.

    `HR_avg_0` is the mean rate up to the share `Output_pct_0` of capacity. Each `HR_incr_n` is
    the rate of the extra output from there up to `Output_pct_n`.
    """
    steps = list(takewhile(lambda step: table.has(f"Output_pct_{step}"), count()))
    if not steps:
        raise table.error(0, f"{FIRST_STEP} holds only up to Output_pct_0", "Add that column")
    rate_columns = [FIRST_STEP, *(f"HR_incr_{step}" for step in steps[1:])]
    ends = np.transpose([optional_amounts(table, f"Output_pct_{step}", 100) for step in steps])
    rates = np.transpose([optional_amounts(table, n, _MOST_BTU_PER_KWH) for n in rate_columns])
    return [_rising(_steps(table, row, ends[row], rates[row] / 1000)) for row in rows]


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


def _rising(steps: list[Block]) -> list[Block]:
    """Joins each step to the one before, for as long as that one is no more efficient.

    A merit order would otherwise run a plant's cheap upper steps without the dear first one.
    The fuel that is burnt at full output stays the same.
    """
    blocks: list[Block] = []
    for block in steps:
        while blocks and blocks[-1].mmbtu_per_mwh >= block.mmbtu_per_mwh:
            both = (blocks.pop(), block)
            share = sum(part.share for part in both)
            block = Block(share, sum(part.share * part.mmbtu_per_mwh for part in both) / share)
        blocks.append(block)
    return blocks
