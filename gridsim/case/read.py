"""Reads case.toml and the tables that it names."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from controller.common.errors import InputError
from controller.common.files.table import Table, read_table
from controller.common.files.toml import read_toml
from gridsim.case.california import california
from gridsim.case.cells import (
    MAX_TABLE_BYTES,
    is_total,
    optional_amounts,
    plain_texts,
    read_rows,
    required_amounts,
    within,
)
from gridsim.case.model import (
    MAX_CO2E,
    MAX_MW,
    MAX_PRICE,
    NETWORK_VERSION,
    Case,
    Plants,
    Profile,
    System,
)
from gridsim.case.network import Network
from gridsim.case.network_file import bus_positions, read_network, read_storage
from gridsim.case.series_file import read_series
from gridsim.case.sites_file import read_sites, sites_at
from gridsim.case.summary import firm_renewables
from gridsim.case.units_file import (
    CURVE_COLUMNS,
    UNIT_COLUMNS,
    check_header,
    read_curves,
    read_units,
)
from gridsim.support.arrays import HOURS
from gridsim.support.zones import grid_zone

MAX_PLANTS = 20_000
HEAT_RATE = "heat_rate_mmbtu_per_mwh"

_log = logging.getLogger(__name__)


def read_case(path: Path | None) -> Case:
    """Reads the case in a case.toml or its folder. None gives the built-in case."""
    if path is None:
        return california()
    file = case_file(path)
    system = read_toml(file, System)
    paths = {key: file.parent / name for key, name in system.tables.items()}
    network = sites = series = storage = None
    if "series" in paths and system.timezone:
        series = read_series(paths["series"], grid_zone(system.timezone))
    if "buses" in paths:
        network, shares = read_network(paths["buses"], paths.get("lines"))
        if "sites" in paths and series:
            sites = read_sites(paths["sites"], network, shares, series)
        else:
            sites = sites_at(network, shares, {})
    if "storage" in paths:
        storage = read_storage(paths["storage"], network)
    plants = _read_plants(paths["plants"], system, network)
    if warning := firm_renewables(plants):
        _log.warning("%s: %s", paths["plants"], warning)
    return Case(system, plants, _read_profile(paths["profile"]), series, network, sites, storage)


def case_file(path: Path) -> Path:
    """The case.toml that a path to a case stands for."""
    return path / "case.toml" if path.is_dir() else path


def _read_plants(path: Path, system: System, network: Network | None) -> Plants:
    table = read_rows(path, ["name", "capacity_mw"], "plants", MAX_PLANTS)
    plants = _plain_plants(table, system.gas_price_per_mmbtu)
    further = [name for name in (*CURVE_COLUMNS, *UNIT_COLUMNS) if table.has(name)]
    if system.version < NETWORK_VERSION:
        if further:
            cure = f"Put version = {NETWORK_VERSION} in case.toml"
            _log.warning("%s: format version 1 does not read %s. %s.", path, further[0], cure)
        return plants
    check_header(table)
    if network:
        plants = replace(plants, bus=bus_positions(table, "bus", network.bus_numbers))
    if not further:
        return plants
    curves = read_curves(table, plants)
    if set(further) & set(UNIT_COLUMNS):
        plants = replace(plants, units=read_units(table, plants.capacity_mw, curves.least_mw))
    return plants.with_curves(curves)


def _plain_plants(table: Table, gas_price_per_mmbtu: float) -> Plants:
    for index, name in enumerate(table.texts("name")):
        if is_total(name):
            raise table.error(index, f"{name!r} looks like a sum of plants", "Remove or rename it")
    own_cost = optional_amounts(table, "cost_per_mwh", MAX_PRICE)
    heat_rate = optional_amounts(table, HEAT_RATE, 1000)
    cost = np.where(np.isnan(own_cost), gas_price_per_mmbtu * heat_rate, own_cost)
    if np.isnan(cost).any():
        first = int(np.isnan(cost).argmax())
        raise table.error(first, "the plant has no cost", f"Give {HEAT_RATE} or cost_per_mwh")
    return Plants(
        names=plain_texts(table, "name"),
        fuels=plain_texts(table, "fuel") if table.has("fuel") else [""] * len(cost),
        capacity_mw=required_amounts(table, "capacity_mw", MAX_MW),
        cost_per_mwh=cost,
        co2e_lb_per_mwh=required_amounts(table, "co2e_lb_per_mwh", MAX_CO2E),
        heat_rate_mmbtu_per_mwh=np.where(np.isnan(own_cost), heat_rate, np.nan),
    )


def _read_profile(path: Path) -> Profile:
    columns = ["hour", "demand_mw", "wind_availability", "arrival_share"]
    table = read_table(path, columns, MAX_TABLE_BYTES)
    order = _hour_order(table)
    shares = required_amounts(table, "arrival_share", 1)
    if abs(shares.sum() - 1) > 0.02:
        raise InputError(f"{path}: arrival_share adds up to {shares.sum():.4g}. Scale it to 1.")
    demand_mw = within(table, "demand_mw", np.array(table.numbers("demand_mw")), MAX_MW, -MAX_MW)
    return Profile(
        demand_mw=demand_mw[order],
        wind_availability=required_amounts(table, "wind_availability", 1)[order],
        arrival_share=shares[order] / shares.sum(),
    )


def _hour_order(table: Table) -> list[int]:
    """The row of each clock hour, from 0 to 23."""
    rows: dict[int, int] = {}
    for index, text in enumerate(table.texts("hour")):
        match = re.fullmatch(r"(\d\d?)(?:[.,]0+|(?::00){1,2})?", text)
        if not match or (hour := int(match[1])) >= HOURS:
            raise table.error(index, f"{text[:40]!r} is not an hour", "Number them from 0 to 23")
        if hour in rows:
            raise table.error(index, f"hour {hour} comes twice", "Keep one")
        rows[hour] = index
    if missing := sorted(set(range(HOURS)) - set(rows)):
        raise InputError(
            f"{table.source}: no row for hour {missing[0]}. Give one for each of 0 to 23."
        )
    return [rows[hour] for hour in range(HOURS)]
