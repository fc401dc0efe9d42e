"""A case file's generators and their costs, as convex cost curves."""

from typing import NamedTuple

import numpy as np

from gridsim.case.matpower.matrix import POSITION, Mask, Matrix
from gridsim.case.model import MAX_PRICE
from gridsim.case.units import CostCurves
from gridsim.support.arrays import Array

_PIECEWISE, _POLYNOMIAL = 1, 2
# Points that were rounded for the file can make a straight line sag by this share of its slope.
_ROUNDING = 1e-4


class _Curve(NamedTuple):
    least_usd: float
    step_mw: Array
    step_per_mwh: Array
    quadratic_usd: float = 0


class _BadCost(Exception):
    """Its arguments are the fault and the cure."""


def cost_curves(gencost: Matrix, runs: Mask, least_mw: Array, most_mw: Array) -> CostCurves:
    """A curve for every generator. One that does not run has no output and no cost.

    Any second set of rows prices reactive power, which a DC power flow does not have.
    """
    count = len(runs)
    nothing = np.zeros(0)
    curves = [_Curve(0, nothing, nothing)] * count
    for row in np.flatnonzero(runs).tolist():
        try:
            curves[row] = _curve(gencost.values[row], least_mw[row], most_mw[row])
        except _BadCost as bad:
            gencost.refuse(np.arange(count) == row, *bad.args)
    steps = max([1, *(len(curve.step_mw) for curve in curves)])
    step_mw, step_per_mwh = np.zeros((2, count, steps))
    for row, curve in enumerate(curves):
        step_mw[row, : len(curve.step_mw)] = curve.step_mw
        step_per_mwh[row, : len(curve.step_mw)] = curve.step_per_mwh
    quadratic_usd = np.array([curve.quadratic_usd for curve in curves], dtype=float)
    is_dear = np.maximum(abs(step_per_mwh).max(axis=1), quadratic_usd) > MAX_PRICE
    gencost.refuse(is_dear, f"the cost passes {MAX_PRICE:,.0f} for a MWh", "Check its unit")
    return CostCurves(
        least_mw=least_mw,
        least_usd=np.array([curve.least_usd for curve in curves], dtype=float),
        step_mw=step_mw,
        step_per_mwh=step_per_mwh,
        quadratic_usd=quadratic_usd,
    )


def _curve(row: Array, least_mw: float, most_mw: float) -> _Curve:
    model, given = row[POSITION["MODEL"]], row[POSITION["COST"] :]
    if model not in (_PIECEWISE, _POLYNOMIAL):
        raise _BadCost(f"MODEL is {model:g}", "Give 1 for points or 2 for a polynomial")
    count = row[POSITION["NCOST"]] if len(given) else np.nan
    needed = count * (2 if model == _PIECEWISE else 1)
    is_count = float(count).is_integer() and 0 <= needed <= len(given)
    if not (is_count and (abs(given[: int(needed)]) < 1e15).all()):
        raise _BadCost("NCOST does not count the numbers that follow it", "Correct it or them")
    shape = _piecewise if model == _PIECEWISE else _polynomial
    return shape(given[: int(needed)], least_mw, most_mw)


def _polynomial(highest_first: Array, least_mw: float, most_mw: float) -> _Curve:
    if highest_first[:-3].any():
        raise _BadCost("the cost is cubic or higher", "Give a quadratic, or points (MODEL 1)")
    square, linear, constant = np.concatenate([np.zeros(3), highest_first])[-3:]
    if square < 0 and most_mw > least_mw:
        raise _BadCost(
            f"the cost is not convex: its quadratic term is {square:g}", "Make that 0 or more"
        )
    return _Curve(
        least_usd=square * least_mw**2 + linear * least_mw + constant,
        step_mw=np.array([most_mw - least_mw]),
        step_per_mwh=np.array([linear + 2 * square * least_mw]),
        quadratic_usd=max(square, 0),
    )


def _piecewise(pairs: Array, least_mw: float, most_mw: float) -> _Curve:
    """As in MATPOWER, the first and last segments go on beyond their points."""
    points = pairs.reshape(-1, 2)
    is_repeat = (np.diff(points, axis=0, prepend=np.nan) == 0).all(axis=1)
    mw, usd = points[~is_repeat].T
    if len(mw) == 1 and least_mw == most_mw:
        return _Curve(usd[0], np.zeros(0), np.zeros(0))
    if len(mw) < 2 or (np.diff(mw) < 1e-9).any():
        raise _BadCost("the cost's points do not rise in MW", "Give two or more, in rising order")
    slopes = np.diff(usd) / np.diff(mw)
    rising = np.maximum.accumulate(slopes)
    sags = rising - slopes > _ROUNDING * np.maximum(abs(slopes), 1)
    if sags.any():
        at = sags.argmax()
        raise _BadCost(
            f"the cost is not convex: at {mw[at]:g} MW its slope falls from {rising[at]:g} to "
            f"{slopes[at]:g}",
            "Make each segment at least as steep as the one before",
        )
    ends_mw = np.concatenate([[least_mw], mw[1:-1].clip(least_mw, most_mw), [most_mw]])
    least_usd = (usd[:-1] + slopes * (least_mw - mw[:-1])).max()
    return _Curve(least_usd, np.diff(ends_mw), rising)
