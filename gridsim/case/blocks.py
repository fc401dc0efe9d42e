"""Cost curves as blocks that a merit order can run one by one."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gridsim.case.model import Plants
from gridsim.case.units import CostCurves

QUADRATIC_BLOCKS = 8  # for each step


class Block(NamedTuple):
    """A part of a plant's capacity, with the fuel or the money that each of its MWh takes."""

    size: float
    per_mwh: float


def rising(steps: Iterable[Block]) -> list[Block]:
    """Joins each step to the one before, for as long as that one is no cheaper.

    A merit order would otherwise run a plant's cheap upper steps without the dear first one.
    What it takes at full output stays the same.
    """
    blocks: list[Block] = []
    for block in steps:
        while blocks and blocks[-1].per_mwh >= block.per_mwh:
            both = (blocks.pop(), block)
            size = sum(part.size for part in both)
            block = Block(size, sum(part.size * part.per_mwh for part in both) / size)
        blocks.append(block)
    return blocks


def in_blocks(plants: Plants) -> Plants:
    """The plants as a merit order takes them: a row for each block, with no least output.

    A block's emissions follow its cost, as both follow the fuel.
    """
    if plants.curves is None:
        return plants
    blocks = [blocks_of(plants.curves, plant) for plant in range(len(plants.names))]
    owner = np.repeat(np.arange(len(blocks)), [len(own) for own in blocks])
    mw, per_mwh = np.reshape([block for own in blocks for block in own], (-1, 2)).T
    mean_per_mwh = plants.cost_per_mwh[owner]
    fuel_ratio = np.divide(per_mwh, mean_per_mwh, out=np.ones(len(mw)), where=mean_per_mwh > 0)
    return Plants(
        names=[plants.names[plant] for plant in owner],
        fuels=[plants.fuels[plant] for plant in owner],
        capacity_mw=mw,
        cost_per_mwh=per_mwh,
        co2e_lb_per_mwh=plants.co2e_lb_per_mwh[owner] * fuel_ratio,
    )


def blocks_of(curves: CostCurves, plant: int) -> list[Block]:
    """One plant's, from no output up, each dearer than the one before."""
    quadratic_usd = curves.quadratic_usd[plant]
    parts = QUADRATIC_BLOCKS if quadratic_usd else 1
    step_mw = np.repeat(curves.step_mw[plant] / parts, parts)
    middle_mw = step_mw.cumsum() - step_mw / 2
    per_mwh = np.repeat(curves.step_per_mwh[plant], parts) + 2 * quadratic_usd * middle_mw
    sizes_mw = [curves.least_mw[plant], *step_mw]
    costs_usd = [0, *(step_mw * per_mwh)]
    # The cost of merely running falls on the first output that there is.
    costs_usd[int(np.argmax(np.array(sizes_mw) > 0))] += curves.least_usd[plant]
    return rising(Block(mw, usd / mw) for mw, usd in zip(sizes_mw, costs_usd, strict=True) if mw)
