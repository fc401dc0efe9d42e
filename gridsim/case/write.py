"""Writes a case as the files that `read_case` reads."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from controller.common.files.toml_writer import toml_text
from gridsim.case.cells import Columns
from gridsim.case.model import (
    NETWORK_TABLES,
    NETWORK_VERSION,
    RESERVE_SHARE,
    TABLES,
    Case,
    Plants,
    System,
)
from gridsim.case.network import Network
from gridsim.case.network_file import bus_columns, line_columns, storage_columns
from gridsim.case.read import HEAT_RATE
from gridsim.case.sites_file import site_columns
from gridsim.case.units_file import curve_columns, unit_columns
from gridsim.support.arrays import HOURS
from gridsim.support.output import csv_text, write_file


def write_case(folder: Path, case: Case) -> None:
    """Writes the case into a folder, replacing any that is there."""
    texts = {key: _table_text(columns) for key, columns in _tables(case).items()}
    is_plain = texts.keys().isdisjoint(NETWORK_TABLES) and case.plants.curves is None
    version = 1 if is_plain and case.system.reserve_share == RESERVE_SHARE else NETWORK_VERSION
    names = {key: f"{key}.csv" if key in texts else None for key in TABLES}
    for key, text in texts.items():
        write_file(folder / f"{key}.csv", text)
    system = case.system.model_copy(update={"version": version, **names})
    write_file(folder / "case.toml", system_toml(system))


def would_replace(folder: Path, case: Case) -> bool:
    """Whether the folder holds a case, or a file under a name that this one may take."""
    keys = [key for key in TABLES if key not in NETWORK_TABLES or case.network or case.storage]
    return any((folder / name).exists() for name in ("case.toml", *(f"{key}.csv" for key in keys)))


def system_toml(system: System) -> str:
    """The text of case.toml, for a case whose tables lie beside it under their usual names."""
    fields = system.model_dump() | {key: f"{key}.csv" for key in system.tables}
    del fields["plants"], fields["profile"]
    if system.version < NETWORK_VERSION and system.reserve_share == RESERVE_SHARE:
        del fields["reserve_share"]
    return toml_text(fields)


def _tables(case: Case) -> dict[str, Columns]:
    """By their keys in case.toml."""
    network, sites, series = case.network, case.sites, case.series
    profile = {name: np.asarray(values, float) for name, values in vars(case.profile).items()}
    tables: dict[str, Columns] = {
        "plants": _plant_columns(case.plants, network),
        "profile": {"hour": range(HOURS), **profile},
    }
    starts = {"start": [start.isoformat() for start in series.local_starts]} if series else {}
    if series:
        tables["series"] = starts | series.columns
    if network and sites:
        tables["buses"] = bus_columns(network, sites.mean_shares())
        if len(network.lines):
            tables["lines"] = line_columns(network)
        if series and (columns := site_columns(sites, network, series)):
            tables["sites"] = {**starts, **columns}
    if case.storage:
        tables["storage"] = storage_columns(case.storage, network)
    return {key: c if key == "series" else _without_empty(c) for key, c in tables.items()}


def _plant_columns(plants: Plants, network: Network | None) -> Columns:
    follows_gas = ~np.isnan(plants.heat_rates())
    first_per_mwh = plants.curves.step_per_mwh[:, 0] if plants.curves else plants.cost_per_mwh
    return {
        "name": plants.names,
        "fuel": plants.fuels,
        **({"bus": np.array(network.bus_numbers)[plants.bus]} if network else {}),
        "capacity_mw": plants.capacity_mw.astype(float),
        HEAT_RATE: plants.heat_rates(),
        "cost_per_mwh": np.where(follows_gas, np.nan, first_per_mwh),
        "co2e_lb_per_mwh": plants.co2e_lb_per_mwh.astype(float),
        **(curve_columns(plants.curves, follows_gas) if plants.curves else {}),
        **(unit_columns(plants.units) if plants.units else {}),
    }


def _without_empty(columns: Columns) -> Columns:
    return {name: c for name, c in columns.items() if any(_cell(value) is not None for value in c)}


def _table_text(columns: Columns) -> str:
    rows = zip(*columns.values(), strict=True)
    return csv_text([dict(zip(columns, map(_cell, row), strict=True)) for row in rows])


def _cell(value: Any) -> Any:
    if isinstance(value, np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return None if math.isnan(value) else float(f"{value:.10g}")
    return value
