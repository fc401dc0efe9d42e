"""Sorts a list of plants, such as eGRID's, into dispatchable, must-run, wind and unused."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from controller.common.errors import InputError
from controller.common.files.table import Table, column_key
from controller.common.files.text import read_text
from gridsim.case.blocks import Block, rising
from gridsim.case.cells import is_total
from gridsim.case.downloads.heat_rates import FIRST_STEP, read_steps
from gridsim.case.downloads.notes import EXAMPLES, Note, Treatment
from gridsim.case.downloads.plant_rows import COSTS, EMISSIONS, PlantRow, read_plant_rows
from gridsim.case.downloads.sources import MAX_BYTES, Sources, listed
from gridsim.case.fuels import FuelKind
from gridsim.case.model import Plants
from gridsim.case.read import MAX_PLANTS

MOST_MMBTU_PER_MWH = 100  # 3% efficient: the mark of a plant that hardly ran that year
_METRIC = re.compile(r"(?i)CO2 (equivalent )?total output emission rate\s*\(kg/MWh\)")

DISPATCHED = "dispatchable plants"
MUST_RUN = "hydro, nuclear and geothermal plants, as must-run output at full capacity"
WIND = "wind plants, as installed wind"
SOLAR = "solar plants, whose output can only come from --solar"
STORAGE = "storage, which belongs in a case's table of storage"
_USES: dict[FuelKind | None, str] = {
    "hydro": MUST_RUN,
    "baseload": MUST_RUN,
    "wind": WIND,
    "solar": SOLAR,
    "storage": STORAGE,
}


class PlantList(NamedTuple):
    """What a list of plants gives to a case."""

    plants: Plants
    """Those that follow the gas price have a heat rate, and no cost yet."""
    settings: dict[str, float]
    """What the other plants imply for case.toml."""
    table: Table
    by_use: Mapping[str, list[PlantRow]]


def read_plant_list(
    path: Path, fuel_prices: Mapping[str, float], sources: Sources, *, whole: bool = False
) -> PlantList:
    """Reads the dispatchable plants, and notes what became of every other row.

    `fuel_prices` are per MMBtu, by the fuel's name, and override any in the list. With `whole`,
    for a case with a network, a plant is not split into blocks, and storage counts as kept.
    """
    table, metric = _open(path, sources)
    every = _priced(read_plant_rows(table, metric, sources), fuel_prices, table.source)
    groups = _group_by_use(every, table)
    kept = groups[DISPATCHED]
    if not 1 <= len(kept) <= MAX_PLANTS:
        raise InputError(
            f"{path}: {len(kept):,} plants have a capacity and a usable heat rate or cost, and a"
            f" case takes from 1 to {MAX_PLANTS:,}. Check --where, and the heat rate's unit."
        )

    def note(verdict: Treatment, why: str, plants: list[PlantRow]) -> None:
        names = [f"row {table.rows[p.index].line} ({p.name})" for p in plants if verdict != "kept"]
        total_mw = float(np.nansum([plant.capacity_mw for plant in plants]))
        if plants:
            note = Note(str(path), verdict, why, len(plants), total_mw, names[:EXAMPLES])
            sources.notes.append(note)

    used = (DISPATCHED, MUST_RUN, WIND, *([STORAGE] if whole else []))
    for why, plants in groups.items():
        note("kept" if why in used else "dropped", why, plants)
    rows = _at_full_output(kept, table) if whole else _in_blocks(kept, table, sources)
    unknown = [plant for plant in kept if np.isnan(plant.co2e_lb_per_mwh)]
    note("assumed", "no usable emission rate, so the median of their fuel's", unknown)
    _warn_of_gas_prices(kept, sources)
    columns = _as_columns(_with_emission_rates(rows, str(path)))
    return PlantList(columns, _settings(groups), table, groups)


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


def _priced(plants: list[PlantRow], prices: Mapping[str, float], source: str) -> list[PlantRow]:
    fuels = [plant.fuel for plant in plants]
    by_key = {column_key(fuel): price for fuel, price in prices.items()}
    for fuel in prices:
        if column_key(fuel) not in map(column_key, fuels):
            raise InputError(
                f"--fuel-price: no plant in {source} burns {fuel!r}. Choose from {listed(fuels)}."
            )
    return [
        replace(plant, fuel_per_mmbtu=by_key.get(column_key(plant.fuel), plant.fuel_per_mmbtu))
        for plant in plants
    ]


def _group_by_use(plants: list[PlantRow], table: Table) -> dict[str, list[PlantRow]]:
    """The plants by the use that is made of them, or the reason that none is."""
    groups = defaultdict(list, {DISPATCHED: list[PlantRow](), MUST_RUN: [], WIND: []})
    for plant in plants:
        use = _use(plant)
        if use == DISPATCHED and plant.cost_per_mwh == 0 and plant.fuel and not plant.kind:
            raise table.error(
                plant.index,
                f"{plant.fuel!r} is no fuel that we know, and would be free power in every hour",
                "Call it wind, solar, hydro or storage, or give it a cost above 0",
            )
        groups[use].append(plant)
    return groups


def _use(plant: PlantRow) -> str:
    by_fuel = _USES.get(plant.kind)
    if is_total(plant.name):
        return "a total"
    if not plant.capacity_mw > 0:
        return "no capacity"
    has_a_cost = plant.given_cost_per_mwh >= 0 or plant.fuel_cost_per_mwh > 0
    if by_fuel and not (by_fuel == MUST_RUN and has_a_cost):
        return by_fuel
    if plant.given_cost_per_mwh >= 0:
        return DISPATCHED
    if not plant.mmbtu_per_mwh > 0:
        return "no heat rate above 0, so no cost"
    if plant.mmbtu_per_mwh > MOST_MMBTU_PER_MWH:
        return f"a heat rate above {MOST_MMBTU_PER_MWH} MMBtu/MWh"
    return DISPATCHED


def _at_full_output(plants: list[PlantRow], table: Table) -> list[PlantRow]:
    """The plants, each with the mean of its stepped heat rates."""
    if priced := [plant for plant in plants if plant.given_cost_per_mwh >= 0]:
        cause = "on the network, a plant's cost comes from its heat rates"
        raise table.error(priced[0].index, cause, "Leave out its cost, or use --plants")
    steps = read_steps(table, [plant.index for plant in plants])
    return [
        replace(plant, mmbtu_per_mwh=sum(step.size * step.per_mwh for step in own))
        for plant, own in zip(plants, steps, strict=True)
    ]


def _in_blocks(plants: list[PlantRow], table: Table, sources: Sources) -> list[PlantRow]:
    """The plants, with a row for each block of those whose heat rate is stepped."""
    heat_rate_columns = [name for _, name in sources.matches(table.header, *COSTS)]
    if column_key(FIRST_STEP) not in map(column_key, heat_rate_columns[:1]):
        return plants

    def part(plant: PlantRow, block: Block, suffix: str) -> PlantRow:
        return replace(
            plant,
            name=plant.name + suffix,
            capacity_mw=plant.capacity_mw * block.size,
            mmbtu_per_mwh=block.per_mwh,
        )

    stepped = [plant for plant in plants if plant.mmbtu_per_mwh > 0]
    blocks = [rising(own) for own in read_steps(table, [plant.index for plant in stepped])]
    parts = [
        part(plant, block, f" (block {number})" if len(own) > 1 else "")
        for plant, own in zip(stepped, blocks, strict=True)
        for number, block in enumerate(own, start=1)
    ]
    why = f"their stepped heat rates make {len(parts):,} blocks, each dearer than the one before"
    sources.notes.append(Note(table.source, "changed", why, len(stepped)))
    return parts + [plant for plant in plants if not plant.mmbtu_per_mwh > 0]


def _warn_of_gas_prices(plants: list[PlantRow], sources: Sources) -> None:
    unpriced = [plant for plant in plants if np.isnan(plant.cost_per_mwh)]
    if with_vom := sum(plant.vom_per_mwh > 0 for plant in unpriced):
        sources.warnings.append(
            f"Plants whose VOM is left out, since they have no fuel price: {with_vom:,}."
            " Give --fuel-price FUEL=PRICE for each."
        )
    if not_gas := [plant.fuel for plant in unpriced if plant.fuel and plant.kind != "gas"]:
        sources.warnings.append(
            f"Plants that do not burn gas, but are costed at its price: {len(not_gas):,}"
            f" ({listed(not_gas)}). Give --fuel-price FUEL=PRICE for each."
        )


def _with_emission_rates(plants: list[PlantRow], source: str) -> list[PlantRow]:
    """The plants, with the median of its fuel's rates for each that has none."""
    known = defaultdict(list)
    for plant in plants:
        if not np.isnan(plant.co2e_lb_per_mwh):
            known[plant.fuel].append(plant.co2e_lb_per_mwh)
    if not known:
        raise InputError(f"{source}: no plant has an emission rate. Fill them in.")
    medians = {fuel: float(np.median(rates)) for fuel, rates in known.items()}
    overall = float(np.median(np.concatenate(list(known.values()))))
    return [
        replace(plant, given_lb_per_mwh=medians.get(plant.fuel, overall))
        if np.isnan(plant.co2e_lb_per_mwh)
        else plant
        for plant in plants
    ]


def _as_columns(plants: list[PlantRow]) -> Plants:
    cost_per_mwh = np.array([plant.cost_per_mwh for plant in plants])
    heat_rates = np.array([plant.mmbtu_per_mwh for plant in plants])
    return Plants(
        names=[plant.name for plant in plants],
        fuels=[plant.fuel for plant in plants],
        capacity_mw=np.array([plant.capacity_mw for plant in plants]),
        cost_per_mwh=cost_per_mwh,
        co2e_lb_per_mwh=np.array([plant.co2e_lb_per_mwh for plant in plants]),
        heat_rate_mmbtu_per_mwh=np.where(np.isnan(cost_per_mwh), heat_rates, np.nan),
    )


def _settings(groups: dict[str, list[PlantRow]]) -> dict[str, float]:
    """The must-run output and wind. A list of only dispatchable plants tells nothing of them."""
    must_run, wind = groups[MUST_RUN], groups[WIND]
    if not (must_run or wind or groups[SOLAR]):
        return {}
    must_run_mw = sum(plant.capacity_mw for plant in must_run)
    lb_per_hour = np.nansum([plant.capacity_mw * plant.co2e_lb_per_mwh for plant in must_run])
    return {
        "must_run_mw": round(must_run_mw, 3),
        "must_run_co2e_lb_per_mwh": round(float(lb_per_hour / must_run_mw), 3) if must_run else 0,
        "wind_mw": round(sum(plant.capacity_mw for plant in wind), 3),
    }
