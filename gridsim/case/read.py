"""Reads case.toml and the tables that it names."""

import logging
import re
from pathlib import Path

import numpy as np

from controller.common.errors import InputError
from controller.common.files.table import Table, read_table
from controller.common.files.text import MIB
from controller.common.files.toml import read_toml
from gridsim.case.california import california
from gridsim.case.cells import (
    is_total,
    optional_amounts,
    plain_texts,
    required_amounts,
    within,
)
from gridsim.case.model import MAX_CO2E, MAX_MW, MAX_PRICE, Case, Plants, Profile, System
from gridsim.case.series_file import read_series
from gridsim.case.summary import firm_renewables
from gridsim.support.arrays import HOURS
from gridsim.support.zones import grid_zone

MAX_PLANTS = 20_000
MAX_TABLE_BYTES = 8 * MIB
HEAT_RATE = "heat_rate_mmbtu_per_mwh"


def read_case(path: Path | None) -> Case:
    """Reads the case in a case.toml or its folder. None gives the built-in case."""
    if path is None:
        return california()
    file = case_file(path)
    system = read_toml(file, System)
    plants = _read_plants(file.parent / system.plants, system.gas_price_per_mmbtu)
    if warning := firm_renewables(plants):
        logging.getLogger(__name__).warning("%s: %s", file.parent / system.plants, warning)
    profile = _read_profile(file.parent / system.profile)
    if system.series is None or system.timezone is None:
        return Case(system, plants, profile)
    series = read_series(file.parent / system.series, grid_zone(system.timezone))
    return Case(system, plants, profile, series)


def case_file(path: Path) -> Path:
    """The case.toml that a path to a case stands for."""
    return path / "case.toml" if path.is_dir() else path


def _read_plants(path: Path, gas_price_per_mmbtu: float) -> Plants:
    table = read_table(path, ["name", "capacity_mw"], MAX_TABLE_BYTES)
    if not 1 <= len(table.rows) <= MAX_PLANTS:
        raise InputError(f"{path}: {len(table.rows):,} plants. List from 1 to {MAX_PLANTS:,}.")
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
