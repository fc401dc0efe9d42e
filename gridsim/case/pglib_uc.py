"""Reads a unit commitment instance in pglib-uc's JSON. docs/reference/commitment.md has more."""

import json
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from controller.common.errors import InputError
from controller.common.files.text import MIB, read_text
from controller.common.files.toml import Section, validate
from gridsim.case.model import MAX_MW
from gridsim.case.units import CostCurves, Units
from gridsim.support.arrays import Array, Flags, Positions

MAX_BYTES = 16 * MIB
MAX_HOURS = 168
MAX_PLANT_HOURS = 200_000
MAX_POINTS = 50
SAME_MW = 1e-6
ROUNDING_SHARE, ROUNDING_USD = 1e-3, 0.01  # a cost this far above a convex curve was only rounded


def _no_flag(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("give a number")
    return value


Megawatts = Annotated[float, Field(ge=0, le=MAX_MW), BeforeValidator(_no_flag)]
Limit = Annotated[float, Field(ge=0)]
Dollars = Annotated[float, Field(ge=-1e10, le=1e10)]
Hours = Annotated[int, Field(ge=0, le=10**8)]


@dataclass(frozen=True, kw_only=True)
class Instance:
    """One bus's plants and demand. Each series is by hour."""

    names: list[str]
    curves: CostCurves
    units: Units
    was_on: Flags
    was_so_for_hours: Positions
    last_output_mw: Array
    demand_mw: Array
    reserve_mw: Array
    renewable_names: list[str]
    renewable_least_mw: Array
    """By hour and renewable."""
    renewable_most_mw: Array


class _Start(Section):
    lag: Hours
    cost: Annotated[Dollars, Field(ge=0)]


class _Point(Section):
    mw: Megawatts
    cost: Dollars


class _Thermal(Section):
    name: str | int | None = None
    must_run: bool
    power_output_minimum: Megawatts
    power_output_maximum: Megawatts
    ramp_up_limit: Limit
    ramp_down_limit: Limit
    ramp_startup_limit: Limit
    ramp_shutdown_limit: Limit
    time_up_minimum: Hours
    time_down_minimum: Hours
    unit_on_t0: bool
    power_output_t0: Megawatts
    time_up_t0: Hours
    time_down_t0: Hours
    startup: list[_Start] = Field(min_length=1, max_length=MAX_POINTS)
    piecewise_production: list[_Point] = Field(min_length=1, max_length=MAX_POINTS)

    @model_validator(mode="after")
    def _curve_is_convex_and_spans_the_output(self) -> Self:
        least_mw, most_mw = self.power_output_minimum, self.power_output_maximum
        if least_mw > most_mw + SAME_MW:
            raise ValueError("power_output_minimum is above power_output_maximum. Lower it")
        points = self.piecewise_production
        if any(right.mw < left.mw - SAME_MW for left, right in pairwise(points)):
            raise ValueError("piecewise_production is out of order. Sort it by mw")
        if not np.allclose([points[0].mw, points[-1].mw], [least_mw, most_mw], 1e-6, SAME_MW):
            raise ValueError(
                f"piecewise_production runs from {points[0].mw} to {points[-1].mw} MW. Make it run "
                f"from power_output_minimum to power_output_maximum, {least_mw} to {most_mw} MW"
            )
        curve = self.curve()
        for point in points:
            convex_usd = np.interp(point.mw, *curve)
            if point.cost - convex_usd > ROUNDING_SHARE * abs(point.cost) + ROUNDING_USD:
                raise ValueError(
                    f"piecewise_production is not convex: {point.mw:g} MW costs {point.cost:g}, "
                    f"above the {convex_usd:g} on the line between other points. Lower or remove it"
                )
        return self

    @model_validator(mode="after")
    def _colder_starts_cost_more(self) -> Self:
        for hotter, colder in pairwise(self.startup):
            if colder.lag < hotter.lag or colder.cost < hotter.cost:
                raise ValueError("startup's lags and costs must not fall. List the hottest first")
        soonest = max(self.time_down_minimum, 1)
        if len(self.startup) > 1 and self.startup[0].lag > soonest:
            raise ValueError(
                f"startup has no cost for a start after {soonest} h off, which time_down_minimum "
                f"allows. Make the first lag {soonest}"
            )
        return self

    @model_validator(mode="after")
    def _first_state_is_possible(self) -> Self:
        others = ("time_down_t0",) if self.unit_on_t0 else ("time_up_t0", "power_output_t0")
        for key in others:
            if getattr(self, key):
                raise ValueError(f"unit_on_t0 is {self.unit_on_t0:d}, so make {key} 0")
        least_mw, most_mw = self.power_output_minimum, self.power_output_maximum
        if self.unit_on_t0:
            if not least_mw - SAME_MW <= self.power_output_t0 <= most_mw + SAME_MW:
                raise ValueError(
                    f"unit_on_t0 is 1, so put power_output_t0 between {least_mw} and {most_mw} MW"
                )
        elif self.must_run and self.time_down_t0 < self.time_down_minimum:
            raise ValueError("it must run, but time_down_minimum keeps it off. Raise time_down_t0")
        elif self.must_run and self.ramp_startup_limit < least_mw:
            raise ValueError("it must run, but cannot start. Raise ramp_startup_limit")
        return self

    def curve(self) -> tuple[Array, Array]:
        """The MW and the costs of the points' lower convex hull, which is what the model pays."""
        hull: list[_Point] = []
        for point in self.piecewise_production:
            if hull and point.mw <= hull[-1].mw + SAME_MW:
                point = min(hull.pop(), point, key=lambda twin: twin.cost)
            while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], point):
                hull.pop()
            hull.append(point)
        return np.array([point.mw for point in hull]), np.array([point.cost for point in hull])


class _Renewable(Section):
    name: str | int | None = None
    power_output_minimum: list[Megawatts]
    power_output_maximum: list[Megawatts]


class _File(Section):
    time_periods: int = Field(ge=1, le=MAX_HOURS)
    demand: list[Megawatts]
    reserves: list[Megawatts] | None = None
    thermal_generators: dict[str, _Thermal] = Field(min_length=1)
    renewable_generators: dict[str, _Renewable] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _series_fit(self) -> Self:
        series = {"demand": self.demand, "reserves": self.reserves}
        for name, plant in self.renewable_generators.items():
            series[f"renewable_generators.{name}.power_output_minimum"] = plant.power_output_minimum
            series[f"renewable_generators.{name}.power_output_maximum"] = plant.power_output_maximum
        for place, values in series.items():
            if values is not None and len(values) != self.time_periods:
                raise ValueError(
                    f"{place}: {len(values)} values, but time_periods is {self.time_periods}. "
                    "Give one for each hour"
                )
        for name, plant in self.renewable_generators.items():
            spare_mw = np.subtract(plant.power_output_maximum, plant.power_output_minimum)
            if spare_mw.min() < -SAME_MW:
                raise ValueError(
                    f"renewable_generators.{name}: power_output_minimum is above "
                    f"power_output_maximum in hour {spare_mw.argmin() + 1}. Lower it"
                )
        if len(self.thermal_generators) * self.time_periods > MAX_PLANT_HOURS:
            raise ValueError(
                f"thermal_generators times time_periods is over the limit of {MAX_PLANT_HOURS:,}. "
                "Shorten the horizon"
            )
        return self


def read_pglib_uc(path: Path) -> Instance:
    """An instance. Any fault is an InputError that names its place."""
    file = validate(_File, _document(path), str(path))
    plants = list(file.thermal_generators.values())
    renewables = file.renewable_generators.values()
    by_renewable = (len(renewables), file.time_periods)
    least_mw = np.reshape([plant.power_output_minimum for plant in renewables], by_renewable).T
    most_mw = np.reshape([plant.power_output_maximum for plant in renewables], by_renewable).T
    return Instance(
        names=list(file.thermal_generators),
        curves=_curves(plants),
        units=_units(plants),
        was_on=np.array([plant.unit_on_t0 for plant in plants]),
        was_so_for_hours=np.array([plant.time_up_t0 + plant.time_down_t0 for plant in plants]),
        last_output_mw=np.array([plant.power_output_t0 for plant in plants]),
        demand_mw=np.array(file.demand),
        reserve_mw=np.array(file.reserves or [0.0] * file.time_periods),
        renewable_names=list(file.renewable_generators),
        renewable_least_mw=least_mw,
        renewable_most_mw=np.maximum(least_mw, most_mw),
    )


def _document(path: Path) -> dict[str, Any]:
    def without_twins(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table = dict(pairs)
        if len(table) < len(pairs):
            [(twin, _)] = Counter(key for key, _ in pairs).most_common(1)
            raise InputError(f"{path}: {twin} is given twice. Rename or remove one.")
        return table

    try:
        document = json.loads(read_text(path, MAX_BYTES), object_pairs_hook=without_twins)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}. Mend it there.") from None
    if not isinstance(document, dict) or not document.keys() & _File.model_fields.keys():
        raise InputError(
            f"{path}: not a pglib-uc instance. Name a file that holds one object, with "
            "time_periods, demand and thermal_generators."
        )
    return document


def _curves(plants: list[_Thermal]) -> CostCurves:
    curves = [plant.curve() for plant in plants]
    steps = max(2, *(len(mw) for mw, _ in curves)) - 1
    step_mw, step_per_mwh = np.zeros((2, len(plants), steps))
    for row, (mw, usd) in enumerate(curves):
        step_mw[row, : len(mw) - 1] = np.diff(mw)
        step_per_mwh[row, : len(mw) - 1] = np.diff(usd) / np.diff(mw)
    return CostCurves(
        least_mw=np.array([plant.power_output_minimum for plant in plants]),
        least_usd=np.array([usd[0] for _, usd in curves]),
        step_mw=step_mw,
        step_per_mwh=step_per_mwh,
        quadratic_usd=np.zeros(len(plants)),
    )


def _units(plants: list[_Thermal]) -> Units:
    kinds = max(len(plant.startup) for plant in plants)
    starts = [(plant.startup + plant.startup[-1:] * kinds)[:kinds] for plant in plants]
    return Units(
        must_run=np.array([plant.must_run for plant in plants]),
        least_up_hours=np.array([plant.time_up_minimum for plant in plants]),
        least_down_hours=np.array([plant.time_down_minimum for plant in plants]),
        ramp_up_mw=np.array([plant.ramp_up_limit for plant in plants]),
        ramp_down_mw=np.array([plant.ramp_down_limit for plant in plants]),
        start_limit_mw=np.array([plant.ramp_startup_limit for plant in plants]),
        stop_limit_mw=np.array([plant.ramp_shutdown_limit for plant in plants]),
        start_after_hours=np.array([[start.lag for start in row] for row in starts]),
        start_usd=np.array([[start.cost for start in row] for row in starts]),
    )


def _slope(left: _Point, right: _Point) -> float:
    return (right.cost - left.cost) / (right.mw - left.mw)
