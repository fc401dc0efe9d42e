"""The cost curves that a case's plants bring to a power flow."""

import numpy as np

from gridsim.case.blocks import Block, blocks_of
from gridsim.case.model import Plants
from gridsim.case.units import CostCurves


def as_committed(plants: Plants) -> CostCurves:
    """What each plant costs while it runs: its own curve, or one step at its one price."""
    if plants.curves is not None:
        return plants.curves
    nothing = np.zeros(len(plants.names))
    return CostCurves(
        least_mw=nothing,
        least_usd=nothing,
        step_mw=plants.capacity_mw[:, np.newaxis],
        step_per_mwh=plants.cost_per_mwh[:, np.newaxis],
        quadratic_usd=nothing,
    )


def always_on(plants: Plants) -> CostCurves:
    """The offers of plants that are not committed, and so may give anything from nothing up.

    A plant offers its lowest mean cost as far as the output at which it reaches that, and then
    its own steps. This is the convex envelope of being off and running. A quadratic cost above a
    least output comes in steps.
    """
    curves = as_committed(plants)
    is_lumpy = (curves.least_mw != 0) | (curves.least_usd != 0)
    if not is_lumpy.any():
        return curves
    offers = [
        blocks_of(curves, plant) if lumpy else list(map(Block, step_mw, step_per_mwh))
        for plant, (lumpy, step_mw, step_per_mwh) in enumerate(
            zip(is_lumpy, curves.step_mw, curves.step_per_mwh, strict=True)
        )
    ]
    steps = np.zeros((len(curves), max(1, *map(len, offers)), 2))
    for row, blocks in zip(steps, offers, strict=True):
        for step, block in enumerate(blocks):
            row[step] = block
            row[step + 1 :, 1] = block.per_mwh
    nothing = np.zeros(len(curves))
    return CostCurves(
        least_mw=nothing,
        least_usd=nothing,
        step_mw=steps[..., 0],
        step_per_mwh=steps[..., 1],
        quadratic_usd=curves.quadratic_usd * ~is_lumpy,
    )
