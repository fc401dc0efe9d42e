"""A case's table of sites: the MW of each quantity at a bus or in a zone, slot by slot."""

import re
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from controller.common.errors import InputError
from controller.common.files.table import Table, column_key, read_table
from gridsim.case.cells import Columns, is_total, within
from gridsim.case.model import MAX_MW
from gridsim.case.network import Network, Sites
from gridsim.case.series import ACTUALS, QUANTITIES, Series
from gridsim.case.series_file import MAX_BYTES, row_by_start
from gridsim.support.arrays import Array

MAX_SITES = 2000
MOST_MISMATCH = 0.01  # of the quantity's peak

_SITE = re.compile(r"(?i)(demand|wind|solar|must[ _-]?run)[ _]+(bus|zone)[ _]*(\S+)")
_QUANTITY = {column_key(name): place for place, name in enumerate(QUANTITIES)}


class Place(NamedTuple):
    """A quantity at one bus or in one zone. All three are positions."""

    quantity: int
    bus: int | None = None
    zone: int | None = None

    def name(self, network: Network) -> str:
        """Its column's name."""
        quantity = QUANTITIES[self.quantity]
        if self.bus is not None:
            return f"{quantity}_bus_{network.bus_numbers[self.bus]}"
        if self.zone is not None:
            return f"{quantity}_zone_{network.zones[self.zone]}"
        return quantity

    def spread(self, network: Network, shares: Array) -> Array:
        """Each bus's part of it, not yet scaled to 1. With no bus or zone, it lies everywhere."""
        if self.bus is not None:
            return np.where(np.arange(len(network.bus_numbers)) == self.bus, 1.0, 0.0)
        inside = True if self.zone is None else network.zone_of_bus == self.zone
        return np.asarray(shares[self.quantity] * inside)


def sites_at(network: Network, shares: Array, mw: Mapping[Place, Array]) -> Sites:
    """Sites with these MW in each slot. A quantity that has none lies by the buses' shares."""
    slots = max(map(len, mw.values()), default=1)
    unplaced = set(range(len(QUANTITIES))) - {place.quantity for place in mw}
    weights = {**mw, **{Place(quantity): np.ones(slots) for quantity in sorted(unplaced)}}
    spread = np.array([place.spread(network, shares) for place in weights])
    return Sites(
        names=[place.name(network) for place in weights],
        quantity=np.array([place.quantity for place in weights], dtype=np.intp),
        bus_share=spread / spread.sum(axis=1, keepdims=True),
        weight=np.column_stack(list(weights.values())),
    )


def read_sites(path: Path, network: Network, shares: Array, series: Series) -> Sites:
    """Reads the sites' MW in the slots of the series. Rows for other times are passed over."""
    table = read_table(path, ["start"], MAX_BYTES)
    table = table.where(not is_total(start) for start in table.texts("start"))
    places = _places(table, network, shares)
    columns = {name: within(table, name, _numbers(table, name), MAX_MW) for name in places.values()}
    row_of = row_by_start(table, series.timezone, columns)
    for start in series.starts:
        if start not in row_of:
            time = start.astimezone(series.timezone).isoformat(" ", "minutes")
            raise InputError(f"{path}: no row for {time}. Give one for each slot of the series.")
    rows = [row_of[start] for start in series.starts]
    mw = {place: columns[name][rows] for place, name in places.items()}
    _check_totals(table, rows, mw, series)
    return sites_at(network, shares, mw)


def site_columns(sites: Sites, network: Network, series: Series) -> Columns:
    """The table of sites, to write. It has only the quantities that move from bus to bus."""
    shares = sites.mean_shares()
    moving = sites.quantity[np.ptp(sites.weight, axis=0) > 0]
    moving = moving[[ACTUALS[quantity] in series.columns for quantity in moving]]
    mw: dict[Place, Array] = defaultdict(lambda: np.zeros(len(sites.weight)))
    for site in np.flatnonzero(np.isin(sites.quantity, moving)):
        quantity, bus_share = int(sites.quantity[site]), sites.bus_share[site]
        site_mw = _part(sites, int(site)) * series.columns[ACTUALS[quantity]].clip(0)
        buses = np.flatnonzero(bus_share).tolist()
        zone = Place(quantity, zone=int(network.zone_of_bus[buses[0]]))
        spread = zone.spread(network, shares)
        is_zonal = len(buses) > 1 or sites.names[site] == zone.name(network)
        if is_zonal and spread.any() and np.allclose(bus_share, spread / spread.sum()):
            mw[zone] += site_mw
            continue
        for bus in buses:
            mw[Place(quantity, bus=bus)] += bus_share[bus] * site_mw
    return {place.name(network): values for place, values in mw.items()}


def _part(sites: Sites, site: int) -> Array:
    """A site's part of its quantity in each slot. Where none has any weight, the parts are even."""
    peers = sites.weight[:, sites.quantity == sites.quantity[site]]
    total = peers.sum(axis=1)
    even = np.full(len(total), 1 / peers.shape[1])
    return np.asarray(np.divide(sites.weight[:, site], total, out=even, where=total > 0))


def _places(table: Table, network: Network, shares: Array) -> dict[Place, str]:
    """Each site's column. Any other may hold only remarks."""
    names = [n for n in table.header if column_key(n) not in ("start", "") and not is_total(n)]
    if len(names) <= MAX_SITES:
        names = [name for name in names if _SITE.fullmatch(name) or _has_numbers(table, name)]
    if not 1 <= len(names) <= MAX_SITES:
        raise InputError(f"{table.source}: {len(names):,} sites. List from 1 to {MAX_SITES:,}.")
    known = {
        "bus": {str(number): place for place, number in enumerate(network.bus_numbers)},
        "zone": {zone.lower(): place for place, zone in enumerate(network.zones)},
    }
    places: dict[Place, str] = {}
    for name in names:
        column = f"{table.source}, column {name[:80]!r}"
        if not (match := _SITE.fullmatch(name)):
            raise InputError(f"{column}: not a site. Name it like wind_bus_3 or demand_zone_north.")
        quantity, kind, label = map(str.lower, match.groups())
        where = known[kind].get(label, known[kind].get(label.removesuffix("_mw")))
        if where is None:
            raise InputError(f"{column}: there is no {kind} {match[3][:70]}. Correct it.")
        place = Place(_QUANTITY[column_key(quantity)], **{kind: where})
        if place in places:
            raise InputError(f"{column}: this site comes twice. Add the two columns up.")
        if not place.spread(network, shares).any():
            share = f"{QUANTITIES[place.quantity]}_share"
            raise InputError(f"{column}: no bus in that zone has a {share}. Give one a share.")
        places[place] = name
    return places


def _has_numbers(table: Table, column: str) -> bool:
    return any(re.fullmatch(r"[\d.,]+", cell) for cell in table.texts(column))


def _numbers(table: Table, column: str) -> Array:
    """A column's numbers. Plain ones are read at once, since the table can hold a million."""
    if table.separator == ",":
        with suppress(ValueError):
            values = np.array(table.texts(column), dtype=float)
            if np.isfinite(values).all():
                return values
    return np.array(table.numbers(column))


def _check_totals(table: Table, rows: list[int], mw: Mapping[Place, Array], series: Series) -> None:
    """Refuses sites that do not add up to the series, as when one is left out."""
    for quantity in sorted({place.quantity for place in mw}):
        column = ACTUALS[quantity]
        if column not in series.columns:
            raise InputError(
                f"{table.source}: it has {QUANTITIES[quantity]} sites, but the series has no"
                f" {column}. Add that column, or remove them."
            )
        total_mw = series.columns[column].clip(0)
        sum_mw = np.sum([mw[place] for place in mw if place.quantity == quantity], axis=0)
        differs = abs(sum_mw - total_mw) > MOST_MISMATCH * total_mw.max()
        if differs.any():
            slot = int(differs.argmax())
            cause = (
                f"its {QUANTITIES[quantity]} sites add up to {sum_mw[slot]:,.6g} MW, but the series"
                f" has {total_mw[slot]:,.6g}"
            )
            raise table.error(rows[slot], cause, "Make them agree")
