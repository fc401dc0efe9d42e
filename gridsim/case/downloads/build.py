"""Puts a case together from downloads, taking what they do not give from a base case."""

from collections.abc import Mapping
from dataclasses import replace
from statistics import fmean
from typing import Any

import numpy as np

from controller.common.errors import InputError
from controller.common.files.toml import validate
from gridsim.case.downloads.arrivals import read_arrivals
from gridsim.case.downloads.hourly import Hourly, by_clock_hour, mean_day, monthly_multipliers
from gridsim.case.downloads.notes import Note
from gridsim.case.downloads.plant_list import read_plant_list
from gridsim.case.downloads.readings import Download, read_download
from gridsim.case.downloads.real_days import build_series
from gridsim.case.downloads.recipe import Recipe
from gridsim.case.downloads.rts_gmlc_network import on_network
from gridsim.case.downloads.sources import Sources
from gridsim.case.downloads.wind import wind_availability
from gridsim.case.model import TABLES, Case, Profile, System
from gridsim.case.series import QUANTITIES, Series
from gridsim.case.sites_file import sites_at
from gridsim.case.summary import MOST_CARS_SHARE
from gridsim.support.arrays import HOURS, Array
from gridsim.support.zones import grid_zone


def build_case(base: Case, recipe: Recipe, sources: Sources) -> Case:
    """The base case, with each part replaced that the recipe gives."""
    listed = None
    if recipe.plants:
        whole = recipe.network is not None
        listed = read_plant_list(recipe.plants, recipe.fuel_prices, sources, whole=whole)
    settings: dict[str, Any] = dict(listed.settings) if listed else {}
    days = _Days(base, recipe, sources)
    profile = days.profile
    if recipe.arrivals:
        profile = replace(profile, arrival_share=read_arrivals(recipe.arrivals, sources))
    sources.check_filters()
    series = days.series()
    settings |= days.settings
    if series:
        settings["timezone"] = str(series.timezone)
        if recipe.demand and "vehicles.per_day" not in recipe.settings:
            settings |= _fewer_cars(base, series, sources)
    settings |= recipe.settings
    _note_inherited(base, recipe, settings, sources)
    system = _system(base.system, settings, series)
    if series and system.timezone:
        series = replace(series, timezone=grid_zone(system.timezone))
    plants = (listed.plants if listed else base.plants).at_gas_price(system.gas_price_per_mmbtu)
    case = Case(system, plants, profile, series)
    if listed and recipe.network:
        return on_network(case, recipe.network, listed, days.downloads, sources)
    return _with_network_of(base, case, recipe, sources)


def _with_network_of(base: Case, case: Case, recipe: Recipe, sources: Sources) -> Case:
    """The new case with the base case's storage, and its network if it has the same plants."""
    source = f"The base case, {base.system.name}"
    storage, sites = base.storage, base.sites
    if storage:
        sources.notes.append(Note(source, "kept", "its storage"))
    if not (base.network and sites):
        return replace(case, storage=storage)
    if recipe.plants:
        sources.notes.append(Note(source, "dropped", "its network, as the new plants have no bus"))
        return replace(case, storage=storage and replace(storage, bus=np.zeros_like(storage.bus)))
    if recipe.demand:
        sites = sites_at(base.network, sites.mean_shares(), {})
        why = "its network, with each bus's mean shares of the new demand and output"
        sources.notes.append(Note(source, "kept", why))
    elif base.series and case.series:
        first = base.series.starts.index(case.series.first_start)
        sites = sites.during(slice(first, first + len(case.series)))
    return replace(case, network=base.network, sites=sites, storage=storage)


class _Days:
    """The mean day, the real days and the settings that the downloaded series give."""

    def __init__(self, base: Case, recipe: Recipe, sources: Sources) -> None:
        self._base, self._recipe, self._sources = base, recipe, sources
        self.profile: Profile = base.profile
        self.settings: dict[str, Any] = {}
        self.downloads: dict[str, Download] = {}
        for part in QUANTITIES:
            if paths := getattr(recipe, part):
                forecasts = recipe.forecasts.get(part, ()) if recipe.series else None
                self.downloads[part] = read_download(part, paths, sources, forecasts)
        if recipe.demand:
            self._add_demand()
        if recipe.wind:
            self._add_wind()
        if recipe.must_run:
            self.settings["must_run_mw"] = round(fmean(self._hourly("must_run").values()), 3)

    def series(self) -> Series | None:
        """The downloads' real days, or else the base case's."""
        recipe, sources, inherited = self._recipe, self._sources, self._base.series
        if recipe.series and recipe.demand:
            return build_series(list(self.downloads.values()), recipe.slot, sources)
        if not inherited:
            return None
        for part in ("wind", "must_run"):
            if f"{part}_mw" in recipe.settings and f"{part}_mw" in inherited.columns:
                sources.warnings.append(f"{part}_mw is for the mean day. The series keeps its own.")
        first, last = inherited.local_starts[0], inherited.local_starts[-1]
        sources.check_dates(first.date(), last.date(), self._base.system.name)
        return inherited.between(sources.first_day, sources.last_day)

    def _add_demand(self) -> None:
        demand = self._hourly("demand")
        if self._recipe.solar:
            solar = self._hourly("solar")
            demand = {hour: mw - solar[hour] for hour, mw in demand.items() if hour in solar}
            why = "it has no solar of its own, so its demand is net of solar"
            self._sources.notes.append(Note("The mean day", "changed", why))
        self.profile = replace(self.profile, demand_mw=self._mean_day("demand", demand))

    def _add_wind(self) -> None:
        download = self.downloads["wind"]
        wind = wind_availability(download, self._recipe.wind_capacity, self._sources)
        day = self._mean_day("wind", wind.availability)
        self.profile = replace(self.profile, wind_availability=day)
        if wind.capacity_mw:
            self.settings["wind_mw"] = wind.capacity_mw
        if self._recipe.series:
            resized = "wind_mw" in self._recipe.settings or not wind.capacity_mw
            wind_mw = _system(self._base.system, self._recipe.settings).wind_mw if resized else None
            self.downloads["wind"] = wind.output(download, wind_mw, self._sources)

    def _hourly(self, part: str) -> Hourly:
        return by_clock_hour(self.downloads[part], self._sources)

    def _mean_day(self, part: str, hourly: Hourly) -> Array:
        source = self.downloads[part].source
        day = mean_day(hourly, self._recipe.month, source)
        self.settings[f"months.{part}"] = monthly_multipliers(hourly, day, source, self._sources)
        return day


def _fewer_cars(base: Case, series: Series, sources: Sources) -> dict[str, float]:
    """Scales the base case's cars down to a grid that is far too small for them."""
    cars = base.system.vehicles
    cars_mw = cars.per_day * cars.power_kw * cars.charge_hours / 1000 / HOURS
    demand_mw, base_mw = series.demand_mw.mean(), base.profile.demand_mw.mean()
    if not 0 < demand_mw < min(cars_mw / MOST_CARS_SHARE, base_mw):
        return {}
    per_day = round(cars.per_day * demand_mw / base_mw)
    why = f"vehicles.per_day = {per_day:,}, as many for each MWh of demand as in the base case"
    sources.notes.append(Note("The cars", "assumed", why))
    return {"vehicles.per_day": per_day}


def _system(base: System, settings: Mapping[str, Any], series: Series | None = None) -> System:
    """The base case's settings, with these laid over them and checked."""
    fields = base.model_dump(exclude={"name", *TABLES})
    fields["series"] = "series.csv" if series else None
    for key, value in settings.items():
        if key in TABLES:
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
    not_numbers = {"version", "name", "timezone", "months", *TABLES}
    if not (recipe.network or base.plants.units):
        not_numbers.add("reserve_share")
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
