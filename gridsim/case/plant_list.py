"""Sorts a list of plants, such as eGRID's, into dispatchable, must-run, wind and unused."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from controller.common.errors import InputError
from controller.common.files.table import Table, column_key
from controller.common.files.text import read_text
from gridsim.case.cells import (
    is_total,
    plain_texts,
    within,
)
from gridsim.case.model import MAX_CO2E, MAX_MW, MAX_PRICE, Plants
from gridsim.case.notes import EXAMPLES, Note, Treatment
from gridsim.case.read import MAX_PLANTS
from gridsim.case.sources import MAX_BYTES, Sources
from gridsim.support.arrays import Array

LB_PER_KG = 2.20462262
MOST_MMBTU_PER_MWH = 100  # 3% efficient: the mark of a plant that hardly ran that year
HEAT_RATES = ("heat_rate_btu_per_kwh", "heat_rate_mmbtu_per_mwh")
COSTS = (*HEAT_RATES, "cost_per_mwh")
EMISSIONS = ("co2e_lb_per_mwh", "co2e_kg_per_mwh")
_METRIC = re.compile(r"(?i)CO2 (equivalent )?total output emission rate\s*\(kg/MWh\)")

DISPATCHED = "dispatchable plants"
MUST_RUN = "hydro, nuclear and geothermal plants, as must-run output at full capacity"
WIND = "wind plants, as installed wind"
_SOLAR, _STORAGE = "solar, which the model lacks", "storage, which the model lacks"
_BY_FUEL = {
    **dict.fromkeys(("wat", "water", "hydro", "nuc", "nuclear", "geo", "geothermal"), MUST_RUN),
    **dict.fromkeys(("wnd", "wind", "onshorewind", "offshorewind"), WIND),
    **dict.fromkeys(("sun", "solar", "pv", "solarpv"), _SOLAR),
    **dict.fromkeys(("mwh", "battery", "storage"), _STORAGE),
}


class PlantList(NamedTuple):
    """What a list of plants gives to a case."""

    plants: Plants
    """Those with a heat rate have no cost yet, since it depends on the gas price."""
    settings: dict[str, float]
    """What the other plants imply for case.toml."""


def read_plant_list(path: Path, sources: Sources) -> PlantList:
    """Reads the dispatchable plants, and notes what became of every other row."""
    table, metric = _open(path, sources)
    every = _every_plant(table, metric, sources)
    groups = _group_by_use(every)
    kept = groups[DISPATCHED]
    if not 1 <= len(kept) <= MAX_PLANTS:
        raise InputError(
            f"{path}: {len(kept):,} plants have a capacity and a usable heat rate or cost, and a"
            f" case takes from 1 to {MAX_PLANTS:,}. Check --where, and the heat rate's unit."
        )

    def note(verdict: Treatment, why: str, rows: list[int]) -> None:
        names = [f"row {table.rows[i].line} ({every.names[i]})" for i in rows if verdict != "kept"]
        total_mw = float(np.nansum(every.capacity_mw[rows]))
        sources.notes.append(Note(str(path), verdict, why, len(rows), total_mw, names[:EXAMPLES]))

    for why, rows in groups.items():
        if rows:
            note("kept" if why in (DISPATCHED, MUST_RUN, WIND) else "dropped", why, rows)
    if unknown := [index for index in kept if np.isnan(every.co2e_lb_per_mwh[index])]:
        note("assumed", "no usable emission rate, so the median of their fuel's", unknown)
    plants = Plants(
        names=[every.names[index] for index in kept],
        fuels=[every.fuels[index] for index in kept],
        capacity_mw=every.capacity_mw[kept],
        cost_per_mwh=every.cost_per_mwh[kept],
        co2e_lb_per_mwh=_emission_rates(every, kept, str(path)),
        heat_rate_mmbtu_per_mwh=every.heat_rates()[kept],
    )
    return PlantList(plants, _settings(every, groups))


def _open(path: Path, sources: Sources) -> tuple[Table, bool]:
    """The table, and whether its emission rates are metric.

    eGRID has a row of descriptions above its row of codes. Only the first tells kg from lb.
    """
    text = read_text(path, MAX_BYTES)
    metric = bool(_METRIC.search(text, endpos=200_000))
    table = sources.find(text, str(path), ["name"], ["capacity_mw"], COSTS, EMISSIONS)
    first = table.rows[0].cells
    if "pname" in map(column_key, first):
        # Options may call a column by its code or by its description.
        asked = {column_key(n) for n in (*sources.columns.values(), *dict(sources.where))}
        pairs = zip(first, table.header, strict=False)
        header = [words if column_key(words) in asked else code for code, words in pairs]
        table = replace(table, header=header, rows=table.rows[1:])
    return sources.chosen_rows(table), metric


def _every_plant(table: Table, metric: bool, sources: Sources) -> Plants:
    def numbers(role: str, most: float | None = None) -> Array:
        if not (column := sources.column(table, role)):
            return np.full(len(table.rows), np.nan)
        values = np.array(table.optional_numbers(column), dtype=float)
        return values if most is None else within(table, column, values, most)

    def texts(role: str) -> list[str]:
        column = sources.column(table, role)
        return plain_texts(table, column) if column else [""] * len(table.rows)

    cost = numbers("cost_per_mwh", MAX_PRICE)
    heat_rate = np.full(len(table.rows), np.nan)
    if found := sources.matches(table.header, *HEAT_RATES):
        role, _ = found[0]
        heat_rate = numbers(role) / (1000 if role == "heat_rate_btu_per_kwh" else 1)
    role, _ = sources.matches(table.header, *EMISSIONS)[0]
    co2e = numbers(role) * (LB_PER_KG if metric or role == "co2e_kg_per_mwh" else 1)
    return Plants(
        names=texts("name"),
        fuels=texts("fuel"),
        capacity_mw=numbers("capacity_mw", MAX_MW),
        cost_per_mwh=cost,
        co2e_lb_per_mwh=np.where((co2e >= 0) & (co2e <= MAX_CO2E), co2e, np.nan),
        heat_rate_mmbtu_per_mwh=np.where(np.isnan(cost), heat_rate, np.nan),
    )


def _group_by_use(every: Plants) -> dict[str, list[int]]:
    """The rows by the use that is made of them, or the reason that none is."""
    groups = defaultdict(list, {DISPATCHED: list[int](), MUST_RUN: [], WIND: []})
    rows = zip(every.fuels, every.capacity_mw, every.heat_rates(), every.cost_per_mwh, strict=True)
    for index, row in enumerate(rows):
        use = "a total" if is_total(every.names[index]) else _use(*row)
        groups[use].append(index)
    return groups


def _use(fuel: str, capacity_mw: float, heat_rate: float, cost_per_mwh: float) -> str:
    by_fuel = _BY_FUEL.get(column_key(fuel))
    if not capacity_mw > 0:
        return "no capacity"
    if cost_per_mwh >= 0 and by_fuel in (None, MUST_RUN):
        return DISPATCHED
    if by_fuel:
        return by_fuel
    if not heat_rate > 0:
        return "no heat rate above 0, so no cost"
    if heat_rate > MOST_MMBTU_PER_MWH:
        return f"a heat rate above {MOST_MMBTU_PER_MWH} MMBtu/MWh"
    return DISPATCHED


def _emission_rates(every: Plants, kept: list[int], source: str) -> Array:
    """The kept plants' rates, with the median of its fuel's for a plant that has none."""
    rates = every.co2e_lb_per_mwh[kept]
    fuels = np.array(every.fuels)[kept]
    known = ~np.isnan(rates)
    if not known.any():
        raise InputError(f"{source}: no plant has an emission rate. Fill them in.")
    for fuel in set(fuels[~known]):
        peers = known & (fuels == fuel)
        rates[~known & (fuels == fuel)] = np.median(rates[peers if peers.any() else known])
    return rates


def _settings(every: Plants, groups: dict[str, list[int]]) -> dict[str, float]:
    """The must-run output and wind. A list of only dispatchable plants tells nothing of them."""
    must_run = groups[MUST_RUN]
    wind = groups[WIND]
    if not (must_run or wind or groups[_SOLAR]):
        return {}
    capacity_mw = every.capacity_mw[must_run]
    rates = every.co2e_lb_per_mwh[must_run]
    rate = np.nansum(capacity_mw * rates) / capacity_mw.sum() if must_run else 0
    return {
        "must_run_mw": round(float(capacity_mw.sum()), 3),
        "must_run_co2e_lb_per_mwh": round(float(rate), 3),
        "wind_mw": round(float(every.capacity_mw[wind].sum()), 3),
    }
