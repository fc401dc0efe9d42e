"""A case's main figures, and what is legal in it but probably not meant."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from gridsim.case.fuels import WEATHER_DRIVEN, fuel_kind
from gridsim.case.model import Case, Plants
from gridsim.case.network import Network
from gridsim.case.series import Series
from gridsim.case.units import Storage

MOST_CARS_SHARE = 0.5  # of other demand; all of California's cars come to a quarter
MOST_RESERVE = 3
PERFECT_MMBTU_PER_MWH = 3.412


def summarise_case(case: Case) -> dict[str, Any]:
    """The figures and warnings that `gridsim case` prints."""
    cars = case.system.vehicles
    figures = {
        "name": case.system.name,
        "plants": len(case.plants.names),
        "capacity_mw": float(case.plants.capacity_mw.sum()),
        "must_run_mw": case.system.must_run_mw,
        "wind_mw": case.system.wind_mw,
        "mean_wind_availability": float(case.profile.wind_availability.mean()),
        "peak_demand_mw": float(case.profile.demand_mw.max()),
        "demand_mwh": float(case.profile.demand_mw.sum()),
        "cars_mwh": cars.per_day * cars.power_kw * cars.charge_hours / 1000,
        "fuels": _fuels(case.plants),
        "series": _series(case.series) if case.series else None,
        "network": _network(case),
        "commitment": _commitment(case),
        "storage": _storage(case.storage) if case.storage else None,
    }
    warnings = [*_balance_warnings(case, figures), *_plant_warnings(case)]
    if case.network:
        warnings += _network_warnings(case.network)
    return figures | {"warnings": warnings}


def firm_renewables(plants: Plants) -> str | None:
    """The warning for wind or solar among the plants, which can all run in any hour."""
    fuels = sorted(fuel for fuel in set(plants.fuels) if fuel_kind(fuel) in WEATHER_DRIVEN)
    if not fuels:
        return None
    return (
        f"Plants that follow the weather ({', '.join(fuels)}) are listed as dispatchable, so they"
        " also run at midnight and in a calm. Move them to wind_mw or to the series."
    )


def _series(series: Series) -> dict[str, Any]:
    quantities = {
        name: {
            "energy_mwh": float(np.nansum(mw)) * series.slot_hours,
            "peak_mw": float(np.nanmax(mw)),
            "unknown_slots": int(np.isnan(mw).sum()),
        }
        for name, mw in series.columns.items()
        if not np.isnan(mw).all()
    }
    return {
        "first_start": series.local_starts[0].isoformat(),
        "last_start": series.local_starts[-1].isoformat(),
        "timezone": str(series.timezone),
        "slots": len(series),
        "slot_minutes": round(60 * series.slot_hours),
        "columns": quantities,
    }


def _network(case: Case) -> dict[str, Any] | None:
    network, sites, plants = case.network, case.sites, case.plants
    if not (network and sites) or plants.bus is None:
        return None
    demand_share = sites.mean_shares()[0]
    zones = [
        {
            "zone": name,
            "buses": int((network.zone_of_bus == zone).sum()),
            "demand_share": float(demand_share[network.zone_of_bus == zone].sum()),
            "capacity_mw": float(plants.capacity_mw[network.zone_of_bus[plants.bus] == zone].sum()),
        }
        for zone, name in enumerate(network.zones)
    ]
    return {
        "buses": len(network.bus_numbers),
        "lines": int(network.lines.in_service.sum()),
        "zones": zones,
    }


def _commitment(case: Case) -> dict[str, Any] | None:
    curves, units = case.plants.curves, case.plants.units
    if not (curves and units):
        return None
    return {
        "min_mw": float(curves.least_mw.sum()),
        "must_run_plants": int(units.must_run.sum()),
        "reserve_share": case.system.reserve_share,
    }


def _storage(storage: Storage) -> dict[str, Any]:
    return {
        "stores": len(storage.names),
        "power_mw": float(storage.power_mw.sum()),
        "capacity_mwh": float(storage.capacity_mwh.sum()),
    }


def _fuels(plants: Plants) -> list[dict[str, Any]]:
    by_fuel: dict[str, list[float]] = defaultdict(list)
    for fuel, capacity_mw in zip(plants.fuels, plants.capacity_mw, strict=True):
        by_fuel[fuel].append(float(capacity_mw))
    largest_first = sorted(by_fuel.items(), key=lambda item: -sum(item[1]))
    return [
        {"fuel": fuel, "plants": len(sizes), "capacity_mw": sum(sizes)}
        for fuel, sizes in largest_first
    ]


def _balance_warnings(case: Case, figures: dict[str, Any]) -> Iterator[str]:
    wind_mw = case.system.wind_mw * case.profile.wind_availability
    net_mw = case.profile.demand_mw - case.system.must_run_mw - wind_mw
    short_mw = net_mw.max() - figures["capacity_mw"]
    if short_mw > 0:
        yield (
            f"With no cars, the mean day is {short_mw:,.0f} MW short at {net_mw.argmax():02}:00."
            " If the grid imports, add that to must_run_mw or as a plant."
        )
    if surplus_hours := (net_mw < 0).sum():
        yield (
            f"Must-run output and wind exceed demand in {surplus_hours} hours of the mean day."
            " Check must_run_mw and wind_mw."
        )
    if figures["capacity_mw"] > MOST_RESERVE * figures["peak_demand_mw"]:
        yield (
            f"The plants can supply over {MOST_RESERVE} times the peak demand. Check that both are"
            " for the same area."
        )
    if figures["cars_mwh"] > MOST_CARS_SHARE * figures["demand_mwh"]:
        yield f"The cars would add over {MOST_CARS_SHARE:.0%} to demand. Check vehicles.per_day."


def _network_warnings(network: Network) -> Iterator[str]:
    # One-bus commands start without scipy.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    lines, size = network.lines, len(network.bus_numbers)
    ends = lines.from_bus[lines.in_service], lines.to_bus[lines.in_service]
    joined = coo_array((np.ones(len(ends[0])), ends), shape=(size, size))
    count, island = connected_components(joined, directed=False)
    if count > 1:
        apart = np.flatnonzero(island != np.bincount(island).argmax())
        yield (
            f"The network is {count:,} islands, and each must supply itself. No line in service"
            f" leads from bus {network.bus_numbers[apart[0]]} to the largest."
        )


def _plant_warnings(case: Case) -> Iterator[str]:
    if warning := firm_renewables(case.plants):
        yield warning
    if too_dear := (case.plants.cost_per_mwh > case.system.lost_load_per_mwh).sum():
        yield f"Plants that cost more than lost load, and so never run: {too_dear:,}."
    if too_good := (case.plants.heat_rates() < PERFECT_MMBTU_PER_MWH).sum():
        yield (
            f"Plants whose heat rate means over 100% efficiency: {too_good:,}. That is a wrong"
            " unit, or cogeneration whose fuel is partly counted as heat."
        )
