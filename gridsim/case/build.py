"""Puts a case together from downloads, taking what they do not give from a base case."""

import calendar
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import fmean
from typing import Any, Self

import numpy as np

from controller.common.errors import InputError
from controller.common.files.toml import validate
from gridsim.case.arrivals import read_arrivals
from gridsim.case.model import Case, System
from gridsim.case.notes import Note
from gridsim.case.plant_list import read_plant_list
from gridsim.case.readings import Series, named, read_demand
from gridsim.case.sources import Sources
from gridsim.case.wind import Capacity, read_wind
from gridsim.support.arrays import HOURS, Array

MONTHS = range(1, 13)


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """The downloads and settings from which to build a case."""

    plants: Path | None = None
    demand: Sequence[Path] = ()
    wind: Sequence[Path] = ()
    wind_capacity: Capacity = None
    arrivals: Path | None = None
    month: int | None = None
    """The profile is this month's mean day. None: that of all the data."""
    settings: Mapping[str, str] = field(default_factory=dict)
    """Keys of case.toml, such as vehicles.per_day. They override all else."""

    @property
    def is_empty(self) -> bool:
        """Whether it would leave the base case as it is."""
        return self == Recipe()

    def named(self, name: str) -> Self:
        """The recipe with a name for the case, unless its settings already give one."""
        return replace(self, settings={"name": name, **self.settings})


def build_case(base: Case, recipe: Recipe, sources: Sources) -> Case:
    """The base case, with each part replaced that the recipe gives."""
    plants = base.plants
    profile = base.profile
    settings: dict[str, Any] = {}
    if recipe.plants:
        plants, implied = read_plant_list(recipe.plants, sources)
        settings |= implied
    if recipe.demand:
        demand = read_demand(recipe.demand, sources)
        day, settings["months.demand"] = _mean_day(demand, recipe.month, recipe.demand, sources)
        profile = replace(profile, demand_mw=day)
    if recipe.wind:
        wind, capacity_mw = read_wind(recipe.wind, recipe.wind_capacity, sources, may_assume=True)
        day, settings["months.wind"] = _mean_day(wind, recipe.month, recipe.wind, sources)
        profile = replace(profile, wind_availability=day)
        if capacity_mw:
            settings["wind_mw"] = capacity_mw
    if recipe.arrivals:
        profile = replace(profile, arrival_share=read_arrivals(recipe.arrivals, sources))
    sources.check_filters()
    settings |= recipe.settings
    _note_inherited(base, recipe, settings, sources)
    system = _system(base.system, settings)
    fuel_cost = plants.heat_rates() * system.gas_price_per_mmbtu
    cost = np.where(np.isnan(fuel_cost), plants.cost_per_mwh, fuel_cost)
    return Case(system, replace(plants, cost_per_mwh=cost), profile, base.series)


def _mean_day(
    series: Series, month: int | None, paths: Sequence[Path], sources: Sources
) -> tuple[Array, list[float]]:
    """The profile, and each month's multiplier on it."""
    day = _hourly_means(series, month, named(paths))
    return day, _monthly_multipliers(series, float(day.mean()), named(paths), sources)


def _hourly_means(series: Series, month: int | None, source: str) -> Array:
    by_hour = defaultdict(list)
    for time, value in series.items():
        if month in (None, time.month):
            by_hour[time.hour].append(value)
    if month and not by_hour:
        name = calendar.month_name[month]
        raise InputError(f"{source}: no data for {name}. Choose another --month.")
    if lacking := sorted(set(range(HOURS)) - set(by_hour)):
        raise InputError(f"{source}: no day has data for {lacking[0]:02}:00. Add that hour.")
    return np.array([fmean(by_hour[hour]) for hour in range(HOURS)])


def _monthly_multipliers(series: Series, mean: float, source: str, sources: Sources) -> list[float]:
    by_month = defaultdict(list)
    for time, value in series.items():
        by_month[time.month].append(value)
    if absent := [calendar.month_abbr[month] for month in MONTHS if month not in by_month]:
        why = f"a multiplier of 1 for months with no data: {', '.join(absent)}"
        sources.notes.append(Note(source, "assumed", why))
    return [
        round(fmean(by_month[month]) / mean, 4) if month in by_month and mean else 1.0
        for month in MONTHS
    ]


def _system(base: System, settings: Mapping[str, Any]) -> System:
    """The base case's settings, with these laid over them and checked."""
    fields = base.model_dump(exclude={"name", "plants", "profile"})
    for key, value in settings.items():
        if key in ("plants", "profile", "series"):
            raise InputError(f"--set: the tables of a new case have fixed names. Leave out {key}.")
        section, _, name = key.rpartition(".")
        if section == "months" and isinstance(value, str):
            value = value.strip("[]").split(",")
        if isinstance(fields.get(section), dict):
            fields[section][name] = value
        else:
            fields[key] = value
    return validate(System, fields, "the new case")


def _note_inherited(
    base: Case, recipe: Recipe, settings: Mapping[str, Any], sources: Sources
) -> None:
    """Notes everything that the new case takes from the base case."""
    not_numbers = {"version", "name", "plants", "profile", "series", "timezone", "months"}
    system = base.system.model_dump(exclude=not_numbers)
    system |= {f"vehicles.{key}": value for key, value in system.pop("vehicles").items()}
    parts = [name for name in ("plants", "demand", "wind", "arrivals") if not vars(recipe)[name]]
    parts += [
        f"{key} = {value:,.10g}"
        for key, value in system.items()
        if key not in settings and value is not None
    ]
    if parts:
        sources.notes.append(Note(f"The base case, {base.system.name}", "kept", "; ".join(parts)))
