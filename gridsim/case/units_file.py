"""The optional columns of plants.csv: cost curves, minimum times, ramps and starts."""

import re
from typing import NamedTuple

import numpy as np

from controller.common.errors import InputError
from controller.common.files.table import Table, column_key
from gridsim.case.cells import Columns, amounts_or, flags, optional_amounts, refuse, refuse_misspelt
from gridsim.case.model import MAX_MW, MAX_PRICE, Plants
from gridsim.case.units import CostCurves, Units
from gridsim.support.arrays import Array, Positions

MAX_STEPS = 20
MAX_HOURS = 10_000
MAX_USD = 1e10


class _Step(NamedTuple):
    """The columns of a step."""

    start: str
    price: str


_STEPS = [_Step(f"step_{n}_from_mw", f"step_{n}_cost_per_mwh") for n in range(2, MAX_STEPS + 1)]
_LATER_STARTS = (("warm_after_hours", "warm_start_usd"), ("cold_after_hours", "cold_start_usd"))
CURVE_COLUMNS = ("min_mw", "cost_at_min_usd", "quadratic_usd", *(c for s in _STEPS for c in s))
UNIT_COLUMNS = (
    *("must_run", "min_up_hours", "min_down_hours", "ramp_up_mw", "ramp_down_mw"),
    *("start_limit_mw", "stop_limit_mw", "start_usd", *_LATER_STARTS[0], *_LATER_STARTS[1]),
)


def check_header(table: Table) -> None:
    """Refuses a column that is surely meant to be one of these."""
    known = set(map(column_key, CURVE_COLUMNS))
    for name in table.header:
        if re.match(r"step\d", key := column_key(name)) and key not in known:
            raise InputError(
                f"{table.source}: no step has a column {name[:80]!r}. The first runs from min_mw at"
                f" cost_per_mwh. Name the others like {' and '.join(_STEPS[0])}, up to {MAX_STEPS}."
            )
    refuse_misspelt(table, (*CURVE_COLUMNS, *UNIT_COLUMNS, "cost_per_mwh"))


def read_curves(table: Table, plants: Plants) -> CostCurves:
    """The plants' curves. Each one's `cost_per_mwh` is the price of its first step."""
    least_mw = amounts_or(table, "min_mw", 0, MAX_MW)
    refuse(table, least_mw > plants.capacity_mw, "min_mw is above capacity_mw", "Correct one")
    edges_mw, prices = [least_mw], [plants.cost_per_mwh]
    for step in (step for step in _STEPS if any(map(table.has, step))):
        start_mw, price = _pair(table, step.start, MAX_MW, step.price, MAX_PRICE)
        _refuse_with_heat_rate(table, plants, ~np.isnan(price))
        cause = f"{step.start} is not between the start of the step before and capacity_mw"
        outside = (start_mw < edges_mw[-1]) | (start_mw > plants.capacity_mw)
        refuse(table, outside, cause, "Number the steps from 2, in rising order")
        cause = f"{step.price} is below the step before, so the curve is not convex"
        refuse(table, price < prices[-1], cause, "Join the two steps at their mean cost")
        edges_mw.append(np.where(np.isnan(start_mw), plants.capacity_mw, start_mw))
        prices.append(np.fmax(price, prices[-1]))
    least_usd = optional_amounts(table, "cost_at_min_usd", MAX_USD)
    quadratic_usd = amounts_or(table, "quadratic_usd", 0, MAX_PRICE)
    _refuse_with_heat_rate(table, plants, ~np.isnan(least_usd) | (quadratic_usd > 0))
    return CostCurves(
        least_mw=least_mw,
        least_usd=np.where(np.isnan(least_usd), least_mw * plants.cost_per_mwh, least_usd),
        step_mw=np.diff(np.column_stack([*edges_mw, plants.capacity_mw])),
        step_per_mwh=np.column_stack(prices),
        quadratic_usd=quadratic_usd,
    )


def read_units(table: Table, capacity_mw: Array, least_mw: Array) -> Units:
    """What ties the plants' hours together. An empty cell sets no limit and costs nothing."""

    def limit_mw(column: str) -> Array:
        mw = amounts_or(table, column, capacity_mw, MAX_MW)
        refuse(table, mw < least_mw, f"{column} is below min_mw", "Raise it, or leave it empty")
        return mw

    down_hours = whole_hours(amounts_or(table, "min_down_hours", 1, MAX_HOURS))
    ramp_up_mw = amounts_or(table, "ramp_up_mw", capacity_mw, MAX_MW)
    after_hours, start_usd = _starts(table, down_hours)
    return Units(
        must_run=flags(table, "must_run", default=False),
        least_up_hours=whole_hours(amounts_or(table, "min_up_hours", 1, MAX_HOURS)),
        least_down_hours=down_hours,
        ramp_up_mw=ramp_up_mw,
        ramp_down_mw=amounts_or(table, "ramp_down_mw", ramp_up_mw, MAX_MW),
        start_limit_mw=limit_mw("start_limit_mw"),
        stop_limit_mw=limit_mw("stop_limit_mw"),
        start_after_hours=after_hours,
        start_usd=start_usd,
    )


def whole_hours(hours: Array) -> Positions:
    """Rounded up, and at least 1, since plants are committed by the hour."""
    return np.asarray(np.ceil(hours).clip(1), dtype=np.intp)


def possible_starts(after_hours: Array, usd: Array, down: Positions) -> tuple[Positions, Array]:
    """The kinds of start, as `Units` has them, without those that are over before a plant may."""
    plants = []
    for hours, costs, least in zip(whole_hours(after_hours), usd, down, strict=True):
        kinds = list(dict(zip(np.maximum(hours, least), costs, strict=True)).items())
        kinds[0] = (least, kinds[0][1])
        plants.append(kinds)
    most = max(map(len, plants))
    padded = np.array([kinds + kinds[-1:] * (most - len(kinds)) for kinds in plants])
    return padded[..., 0].astype(np.intp), padded[..., 1]


def curve_columns(curves: CostCurves, follows_gas: np.typing.NDArray[np.bool_]) -> Columns:
    """The curves, to write, but for the price of the first step."""
    columns = {
        "min_mw": curves.least_mw,
        "cost_at_min_usd": np.where(follows_gas, np.nan, curves.least_usd),
        "quadratic_usd": np.where(curves.quadratic_usd, curves.quadratic_usd, np.nan),
    }
    starts_mw = curves.least_mw[:, np.newaxis] + curves.step_mw.cumsum(axis=1)
    for place in range(1, curves.step_mw.shape[1]):
        step, used = _STEPS[place - 1], curves.step_mw[:, place:].any(axis=1)
        columns[step.start] = np.where(used, starts_mw[:, place - 1], np.nan)
        columns[step.price] = np.where(used, curves.step_per_mwh[:, place], np.nan)
    return columns


def unit_columns(units: Units) -> Columns:
    """The units, to write."""
    columns = {
        "must_run": units.must_run,
        "min_up_hours": units.least_up_hours,
        "min_down_hours": units.least_down_hours,
        "ramp_up_mw": units.ramp_up_mw,
        "ramp_down_mw": units.ramp_down_mw,
        "start_limit_mw": units.start_limit_mw,
        "stop_limit_mw": units.stop_limit_mw,
        "start_usd": units.start_usd[:, 0],
    }
    hours = units.start_after_hours
    for kind in range(1, hours.shape[1]):
        after, cost = _LATER_STARTS[kind - 1]
        used = hours[:, kind] > hours[:, kind - 1]
        columns[after] = np.where(used, hours[:, kind], np.nan)
        columns[cost] = np.where(used, units.start_usd[:, kind], np.nan)
    return columns


def _refuse_with_heat_rate(
    table: Table, plants: Plants, in_dollars: np.typing.NDArray[np.bool_]
) -> None:
    cause = "its heat rate follows the gas price, but the rest of its curve is in dollars"
    refuse(table, in_dollars & ~np.isnan(plants.heat_rates()), cause, "Give it a cost_per_mwh")


def _pair(
    table: Table, first: str, first_most: float, second: str, second_most: float
) -> tuple[Array, Array]:
    """Two columns that make sense only together."""
    ones = optional_amounts(table, first, first_most)
    others = optional_amounts(table, second, second_most)
    cause = f"it has only one of {first} and {second}"
    refuse(table, np.isnan(ones) != np.isnan(others), cause, "Give both, or neither")
    return ones, others


def _starts(table: Table, down_hours: Positions) -> tuple[Positions, Array]:
    hours, usd = [np.zeros(len(down_hours))], [amounts_or(table, "start_usd", 0, MAX_USD)]
    for after, cost in _LATER_STARTS:
        own_hours, own_usd = _pair(table, after, MAX_HOURS, cost, MAX_USD)
        refuse(table, own_hours < hours[-1], f"{after} is below a warmer start's", "Correct it")
        refuse(table, own_usd < usd[-1], f"{cost} is below a warmer start's", "Correct it")
        hours.append(np.fmax(own_hours, hours[-1]))
        usd.append(np.fmax(own_usd, usd[-1]))
    return possible_starts(np.column_stack(hours), np.column_stack(usd), down_hours)
