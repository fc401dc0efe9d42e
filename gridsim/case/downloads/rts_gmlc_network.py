"""Puts a case that was built from RTS-GMLC on that system's network."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from controller.common.files.table import Table, column_key
from gridsim.case.cells import amounts_or, read_rows
from gridsim.case.downloads.notes import EXAMPLES, Note
from gridsim.case.downloads.plant_list import MUST_RUN, SOLAR, WIND, PlantList
from gridsim.case.downloads.readings import Download
from gridsim.case.downloads.real_days import output_by_plant
from gridsim.case.downloads.rts_gmlc import NetworkFiles
from gridsim.case.downloads.rts_gmlc_units import BUS, batteries, committable_plants, rows_of
from gridsim.case.downloads.sources import Sources
from gridsim.case.model import Case
from gridsim.case.network import Network
from gridsim.case.network_file import MAX_BUSES, MAX_LINES, bus_positions, network_in, shares_in
from gridsim.case.series import QUANTITIES, Series
from gridsim.case.sites_file import Place, sites_at
from gridsim.support.arrays import Array

# What a case calls each column.
_BUSES = {BUS: "bus", "Area": "zone", "MW Load": "demand_share"}
_LINES = {"From Bus": "from_bus", "To Bus": "to_bus", "X": "reactance", "Cont Rating": "limit_mw"}
_USES = {"wind": WIND, "solar": SOLAR, "must_run": MUST_RUN}


def on_network(
    case: Case,
    files: NetworkFiles,
    listed: PlantList,
    downloads: Mapping[str, Download],
    sources: Sources,
) -> Case:
    """The case with RTS-GMLC's buses and lines, and everything in its place on them."""
    buses = _as_in_a_case(files.buses, _BUSES, "buses", MAX_BUSES)
    network = _network(buses, files, sources)
    shares = shares_in(buses)
    places = {zone: Place(0, zone=at) for at, zone in enumerate(network.zones)}
    for part, use in _USES.items():
        if rows := listed.by_use.get(use):
            quantity = QUANTITIES.index(part)
            bus = bus_positions(rows_of(listed.table, rows), BUS, network.bus_numbers)
            capacity_mw = np.bincount(bus, [row.capacity_mw for row in rows], len(buses.rows))
            shares[quantity] = capacity_mw / capacity_mw.sum()
            for row, at in zip(rows, bus.tolist(), strict=True):
                places[row.name] = Place(quantity, bus=at)
    places = {name: place for name, place in places.items() if place.spread(network, shares).any()}
    mw: dict[Place, Array] = {}
    if case.series:
        for download in downloads.values():
            mw |= _placed(download, case.series, places, sources)
    return replace(
        case,
        plants=committable_plants(listed, network, case.system.gas_price_per_mmbtu, sources),
        storage=batteries(listed, files.storage, network, sources),
        network=network,
        sites=sites_at(network, shares, mw),
    )


def _as_in_a_case(path: Path, names: Mapping[str, str], what: str, most: int) -> Table:
    """A table with these columns renamed, and any others of the new names hidden."""
    table = read_rows(path, list(names), what, most)
    renamed = {column_key(new): "" for new in names.values()}
    renamed |= {column_key(old): new for old, new in {"UID": "name", **names}.items()}
    return replace(table, header=[renamed.get(column_key(name), name) for name in table.header])


def _network(buses: Table, files: NetworkFiles, sources: Sources) -> Network:
    branches = _as_in_a_case(files.branches, _LINES, "lines", MAX_LINES)
    network = network_in(buses, branches)
    ratio = amounts_or(branches, "Tr Ratio", 0, 100)  # 0 for a line
    mw_per_radian = network.lines.mw_per_radian / np.where(ratio, ratio, 1)
    why = f"buses, with each Area as a zone: {', '.join(network.zones)}"
    sources.notes.append(Note(buses.source, "kept", why, len(buses.rows)))
    why = "lines and transformers, at their Cont Rating, with each ratio in the reactance"
    sources.notes.append(Note(branches.source, "kept", why, len(branches.rows)))
    if files.dc_branches:
        why = "direct-current links, whose flow an operator sets, which the model lacks"
        sources.notes.append(Note(str(files.dc_branches), "dropped", why))
    return replace(network, lines=replace(network.lines, mw_per_radian=mw_per_radian))


def _placed(
    download: Download, series: Series, places: Mapping[str, Place], sources: Sources
) -> dict[Place, Array]:
    """A quantity's MW at each of its places. Empty unless every column's place is known."""
    quantity = QUANTITIES.index(download.part)
    own = [name for name, place in places.items() if place.quantity == quantity]
    known = {column_key(name): places[name] for name in own}
    by_plant = output_by_plant(download, series)
    unknown = [name for name in by_plant if column_key(name) not in known]
    if unknown or not by_plant or not all(share.plants for share in download.shares):
        basis = "capacity in gen.csv" if quantity and known else "MW Load"
        why = f"not every column is a known plant or area, so it lies at the buses by {basis}"
        sources.notes.append(Note(download.source, "assumed", why, examples=unknown[:EXAMPLES]))
        return {}
    columns = set(map(column_key, by_plant))
    if idle := [name for name in own if column_key(name) not in columns]:
        why = "plants or areas with no column here, which are left out"
        note = Note(download.source, "missing", why, len(idle), examples=idle[:EXAMPLES])
        sources.notes.append(note)
    mw: dict[Place, Array] = defaultdict(lambda: np.zeros(len(series)))
    for name, output_mw in by_plant.items():
        mw[known[column_key(name)]] += output_mw.clip(0)
    return mw
