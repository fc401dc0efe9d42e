"""The cost curves that a case's plants bring to a power flow."""

import numpy as np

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
    its own steps. This is the convex envelope of being off and running.
    """
    curves = as_committed(plants)
    if not (curves.least_mw.any() or curves.least_usd.any()):
        return curves
    if curves.quadratic_usd.any():
        raise ValueError("a quadratic cost with a least output has no envelope in steps")
    step_mw = np.column_stack([curves.least_mw, curves.step_mw])
    step_usd = np.column_stack([curves.least_usd, curves.step_mw * curves.step_per_mwh])
    corner_mw, corner_usd = step_mw.cumsum(axis=1), step_usd.cumsum(axis=1)
    mean_per_mwh = np.divide(
        corner_usd, corner_mw, out=np.full(corner_mw.shape, np.inf), where=corner_mw > 0
    )
    best = mean_per_mwh.argmin(axis=1)
    plant = np.arange(len(curves))
    lowest_per_mwh = np.nan_to_num(mean_per_mwh[plant, best], posinf=0)
    is_beyond = np.arange(curves.step_mw.shape[1]) >= best[:, np.newaxis]
    step_per_mwh = np.where(is_beyond, curves.step_per_mwh, lowest_per_mwh[:, np.newaxis])
    nothing = np.zeros(len(curves))
    return CostCurves(
        least_mw=nothing,
        least_usd=nothing,
        step_mw=np.column_stack([corner_mw[plant, best], curves.step_mw * is_beyond]),
        step_per_mwh=np.column_stack([lowest_per_mwh, step_per_mwh]),
        quadratic_usd=nothing,
    )
