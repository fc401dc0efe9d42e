"""The cost curves, start-ups and storage in RTS-GMLC's gen.csv."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from controller.common.files.table import Table, read_table
from gridsim.case.blocks import Block, rising
from gridsim.case.cells import MAX_TABLE_BYTES, amounts_or, plain_texts, required_amounts
from gridsim.case.downloads.heat_rates import read_steps
from gridsim.case.downloads.notes import Note
from gridsim.case.downloads.plant_list import DISPATCHED, STORAGE, PlantList
from gridsim.case.downloads.plant_rows import PlantRow
from gridsim.case.downloads.sources import Sources
from gridsim.case.model import MAX_MW, MAX_PRICE, Plants
from gridsim.case.network import Network
from gridsim.case.network_file import USUAL_EFFICIENCY, bus_positions
from gridsim.case.units import CostCurves, Storage, Units
from gridsim.case.units_file import MAX_HOURS, MAX_USD, possible_starts, whole_hours
from gridsim.support.arrays import Array

BUS = "Bus ID"
STORAGE_HOURS = 3  # as the battery has in storage.csv
_STARTS = ("Hot", "Warm", "Cold")


def committable_plants(
    listed: PlantList, network: Network, gas_price_per_mmbtu: float, sources: Sources
) -> Plants:
    """The dispatchable plants, each with its bus, its curve and its start-ups."""
    rows = listed.by_use[DISPATCHED]
    table = rows_of(listed.table, rows)
    fuel_per_mmbtu = np.nan_to_num([row.fuel_per_mmbtu for row in rows], nan=gas_price_per_mmbtu)
    steps = read_steps(table, range(len(rows)))
    curves = _curves(rows, steps, fuel_per_mmbtu)
    why = "a plant starts and stops at its least output, and nuclear plants always run"
    sources.notes.append(Note(table.source, "assumed", why))
    plants = replace(
        listed.plants,
        heat_rate_mmbtu_per_mwh=None,
        bus=bus_positions(table, BUS, network.bus_numbers),
        units=_units(table, rows, curves.least_mw, fuel_per_mmbtu),
    )
    return plants.with_curves(curves)


def batteries(
    listed: PlantList, volumes: Path | None, network: Network, sources: Sources
) -> Storage | None:
    """The storage among the plants. `volumes` is storage.csv."""
    if not (rows := listed.by_use.get(STORAGE)):
        return None
    table = rows_of(listed.table, rows)
    known_mwh = _volumes_mwh(volumes) if volumes else {}
    if unknown := [row.name for row in rows if row.name not in known_mwh]:
        why = f"storage that no storage.csv sizes holds {STORAGE_HOURS} hours of its power"
        sources.notes.append(Note(table.source, "assumed", why, len(unknown), examples=unknown))
    percent = amounts_or(table, "Storage Roundtrip Efficiency", 0, 100)
    return Storage(
        names=[row.name for row in rows],
        bus=bus_positions(table, BUS, network.bus_numbers),
        power_mw=np.array([row.capacity_mw for row in rows]),
        capacity_mwh=np.array([known_mwh.get(r.name, STORAGE_HOURS * r.capacity_mw) for r in rows]),
        round_trip_efficiency=np.where(percent, percent / 100, USUAL_EFFICIENCY),
    )


def rows_of(table: Table, plants: Sequence[PlantRow]) -> Table:
    """The table with only these plants' rows."""
    return replace(table, rows=[table.rows[plant.index] for plant in plants])


def _volumes_mwh(path: Path) -> dict[str, float]:
    """By plant. A battery is listed as a head and a tail reservoir, and the head comes first."""
    table = read_table(path, ["GEN UID", "Max Volume GWh"], MAX_TABLE_BYTES)
    mwh = 1000 * required_amounts(table, "Max Volume GWh", MAX_MW)
    return dict(zip(reversed(plain_texts(table, "GEN UID")), mwh[::-1], strict=True))


def _curves(rows: list[PlantRow], steps: list[list[Block]], fuel_per_mmbtu: Array) -> CostCurves:
    """Each plant's first step is its least output. One with no other can run at any output."""
    convex = [[own[0], *rising(own[1:])] if own[1:] else [Block(0, 0), *own] for own in steps]
    most = max(map(len, convex))
    padded = [own + [Block(0, own[-1].per_mwh)] * (most - len(own)) for own in convex]
    share, mmbtu_per_mwh = np.moveaxis(np.array(padded), -1, 0)
    capacity_mw, vom_per_mwh = np.array([(row.capacity_mw, row.vom_per_mwh) for row in rows]).T
    # The shares have nine decimals, so that 30 MW of 76 would come out as 29.99999999.
    ends_mw = (share.cumsum(axis=1) * capacity_mw[:, np.newaxis]).round(6)
    per_mwh = mmbtu_per_mwh * fuel_per_mmbtu[:, np.newaxis] + vom_per_mwh[:, np.newaxis]
    return CostCurves(
        least_mw=ends_mw[:, 0],
        least_usd=ends_mw[:, 0] * per_mwh[:, 0],
        step_mw=np.diff(ends_mw),
        step_per_mwh=per_mwh[:, 1:],
        quadratic_usd=np.zeros(len(rows)),
    )


def _units(table: Table, rows: list[PlantRow], least_mw: Array, fuel_per_mmbtu: Array) -> Units:
    def by_start(column: str, most: float) -> Array:
        return np.column_stack([amounts_or(table, column.format(k), 0, most) for k in _STARTS])

    def never_falling(by_kind: Array) -> Array:
        return np.asarray(np.minimum.accumulate(by_kind[:, ::-1], axis=1)[:, ::-1])

    capacity_mw = np.array([row.capacity_mw for row in rows])
    ramp_mw = 60 * amounts_or(table, "Ramp Rate MW/Min", 0, MAX_MW / 60)
    ramp_mw = np.where(ramp_mw, ramp_mw, capacity_mw)
    down_hours = whole_hours(amounts_or(table, "Min Down Time Hr", 1, MAX_HOURS))
    usd = by_start("Start Heat {} MBTU", MAX_PRICE) * fuel_per_mmbtu[:, np.newaxis]
    usd += amounts_or(table, "Non Fuel Start Cost $", 0, MAX_USD)[:, np.newaxis]
    hours = by_start("Start Time {} Hr", MAX_HOURS)
    after_hours, start_usd = possible_starts(never_falling(hours), usd, down_hours)
    return Units(
        must_run=np.array([row.kind == "baseload" for row in rows]),
        least_up_hours=whole_hours(amounts_or(table, "Min Up Time Hr", 1, MAX_HOURS)),
        least_down_hours=down_hours,
        ramp_up_mw=ramp_mw,
        ramp_down_mw=ramp_mw,
        start_limit_mw=np.where(least_mw, least_mw, capacity_mw),
        stop_limit_mw=np.where(least_mw, least_mw, capacity_mw),
        start_after_hours=after_hours,
        start_usd=never_falling(start_usd),
    )
