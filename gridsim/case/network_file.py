"""A case's tables of buses, lines and storage."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter, ValidationError

from controller.common.files.table import Table, column_key
from gridsim.case.cells import (
    Columns,
    amounts_or,
    flags,
    names_or_numbers,
    read_rows,
    refuse,
    refuse_misspelt,
    required_amounts,
)
from gridsim.case.model import MAX_MW
from gridsim.case.network import ONLY_ZONE, Lines, Network
from gridsim.case.series import QUANTITIES
from gridsim.case.units import Storage
from gridsim.support.arrays import Array, Positions
from protocol.messages import Name

MAX_BUSES = 20_000
MAX_LINES = 50_000
MAX_STORES = 1000
MAX_BUS_NUMBER = 1e9
BASE_MVA = 100
LEAST_REACTANCE, MOST_REACTANCE = 1e-8, 1e6
USUAL_EFFICIENCY = 0.85
SHARES = tuple(f"{quantity}_share" for quantity in QUANTITIES)


def read_network(buses_path: Path, lines_path: Path | None) -> tuple[Network, Array]:
    """The network, and each bus's share of each quantity, by quantity and bus."""
    buses = read_rows(buses_path, ["bus"], "buses", MAX_BUSES)
    refuse_misspelt(buses, ["zone", *SHARES])
    lines = None
    if lines_path:
        lines = read_rows(lines_path, ["from_bus", "to_bus", "reactance"], "lines", MAX_LINES)
        refuse_misspelt(lines, ["limit_mw", "reverse_limit_mw", "shift_degrees", "in_service"])
    return network_in(buses, lines), shares_in(buses)


def network_in(buses: Table, lines: Table | None) -> Network:
    """The network that these tables describe."""
    numbers = _bus_numbers(buses)
    zone_names = _zone_names(buses)
    zones = {name: place for place, name in enumerate(dict.fromkeys(zone_names))}
    return Network(
        bus_numbers=numbers,
        zones=list(zones),
        zone_of_bus=np.array([zones[name] for name in zone_names], dtype=np.intp),
        lines=_lines(lines, numbers) if lines else Network.one_bus().lines,
    )


def shares_in(buses: Table) -> Array:
    """By quantity and bus. Demand is even unless given, and the rest lies where demand does."""
    rows: list[Array] = []
    for column in SHARES:
        shares = amounts_or(buses, column, np.nan, MAX_MW)
        if np.nansum(shares) > 0:
            rows.append(np.nan_to_num(shares) / np.nansum(shares))
        elif rows:
            rows.append(rows[0])
        elif np.isnan(shares).all():
            rows.append(np.full(len(shares), 1 / len(shares)))
        else:
            raise buses.error(0, "no bus has any demand", f"Give one a {column} above 0")
    return np.array(rows)


def bus_positions(table: Table, column: str, bus_numbers: list[int]) -> Positions:
    """Where each bus that a column names lies in the network."""
    places: Mapping[float, int] = {number: place for place, number in enumerate(bus_numbers)}
    numbers = table.numbers(column)
    for index, number in enumerate(numbers):
        if number not in places:
            cure = "Correct it, or add it to the table of buses"
            raise table.error(index, f"there is no bus {number:.12g}", cure)
    return np.array([places[number] for number in numbers], dtype=np.intp)


def read_storage(path: Path, network: Network | None) -> Storage:
    """Reads the grid's storage. Without a network, all of it is at the one bus."""
    table = read_rows(path, ["power_mw", "capacity_mwh"], "stores", MAX_STORES)
    refuse_misspelt(table, ["round_trip_efficiency"])
    efficiency = amounts_or(table, "round_trip_efficiency", USUAL_EFFICIENCY, 1)
    refuse(table, efficiency == 0, "round_trip_efficiency is 0", "Give a fraction such as 0.85")
    one_bus = np.zeros(len(table.rows), dtype=np.intp)
    return Storage(
        names=names_or_numbers(table, "store"),
        bus=bus_positions(table, "bus", network.bus_numbers) if network else one_bus,
        power_mw=required_amounts(table, "power_mw", MAX_MW),
        capacity_mwh=required_amounts(table, "capacity_mwh", 1000 * MAX_MW),
        round_trip_efficiency=efficiency,
    )


def bus_columns(network: Network, shares: Array) -> Columns:
    """The table of buses, to write."""
    zones = [network.zones[zone] for zone in network.zone_of_bus]
    return {"bus": network.bus_numbers, "zone": zones, **dict(zip(SHARES, shares, strict=True))}


def line_columns(network: Network) -> Columns:
    """The table of lines, to write."""
    lines, numbers = network.lines, np.array(network.bus_numbers)
    reverse_mw = np.minimum(-lines.least_mw, MAX_MW)
    return {
        "name": lines.names,
        "from_bus": numbers[lines.from_bus],
        "to_bus": numbers[lines.to_bus],
        "reactance": BASE_MVA / lines.mw_per_radian,
        "limit_mw": np.where(np.isinf(lines.most_mw), np.nan, lines.most_mw),
        "reverse_limit_mw": np.where(lines.least_mw == -lines.most_mw, np.nan, reverse_mw),
        "shift_degrees": np.where(lines.shift_radians, np.degrees(lines.shift_radians), np.nan),
        "in_service": lines.in_service,
    }


def storage_columns(storage: Storage, network: Network | None) -> Columns:
    """The table of storage, to write."""
    return {
        "name": storage.names,
        **({"bus": np.array(network.bus_numbers)[storage.bus]} if network else {}),
        "power_mw": storage.power_mw,
        "capacity_mwh": storage.capacity_mwh,
        "round_trip_efficiency": storage.round_trip_efficiency,
    }


def _bus_numbers(buses: Table) -> list[int]:
    numbers = required_amounts(buses, "bus", MAX_BUS_NUMBER)
    refuse(buses, numbers % 1 != 0, "the bus is not a whole number", "Correct it")
    rows: dict[int, int] = {}
    for index, number in enumerate(map(int, numbers)):
        if rows.setdefault(number, index) != index:
            raise buses.error(index, f"bus {number} comes twice", "Keep one")
    return list(rows)


def _zone_names(buses: Table) -> list[str]:
    names = buses.texts("zone") if buses.has("zone") else []
    if not any(names):
        return [ONLY_ZONE] * len(buses.rows)
    topic_level = TypeAdapter[str](Name)
    spellings: dict[str, str] = {}
    for name in dict.fromkeys(names):
        try:
            topic_level.validate_python(name)
        except ValidationError:
            cause = f"zone {name[:70]!r} cannot stand in a topic" if name else "it has no zone"
            cure = "Name it with up to 64 of A to Z, a to z, 0 to 9, and after the first, - and _"
            raise buses.error(names.index(name), cause, cure) from None
        if (other := spellings.setdefault(column_key(name), name)) != name:
            cause = f"zone {name} is also written {other}"
            raise buses.error(names.index(name), cause, "Write it one way")
    return names


def _lines(table: Table, bus_numbers: list[int]) -> Lines:
    from_bus = bus_positions(table, "from_bus", bus_numbers)
    to_bus = bus_positions(table, "to_bus", bus_numbers)
    refuse(table, from_bus == to_bus, "the line joins a bus to itself", "Correct one end")
    reactance = np.array(table.numbers("reactance"))
    cure = "Give it per unit on 100 MVA, such as 0.01, or make the two buses one"
    refuse(table, abs(reactance) < LEAST_REACTANCE, "the line has no reactance", cure)
    cure = "Give it per unit on 100 MVA, or take the line out of service"
    refuse(table, abs(reactance) > MOST_REACTANCE, "its reactance is over a million", cure)
    in_service = flags(table, "in_service", default=True)
    limit_mw = amounts_or(table, "limit_mw", np.inf, MAX_MW)
    # Some formats mean "no limit" by 0, and others mean what they say.
    cure = "Leave it empty for no limit, or take the line out of service"
    refuse(table, in_service & (limit_mw == 0), "its limit is 0", cure)
    return Lines(
        names=names_or_numbers(table, "line"),
        from_bus=from_bus,
        to_bus=to_bus,
        in_service=in_service,
        mw_per_radian=BASE_MVA / reactance,
        shift_radians=np.radians(amounts_or(table, "shift_degrees", 0, 180, least=-180)),
        least_mw=-amounts_or(table, "reverse_limit_mw", limit_mw, MAX_MW),
        most_mw=limit_mw,
    )
