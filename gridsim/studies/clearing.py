"""Clears a network with no cars: one instant from a MATPOWER file, or each slot of a case."""

from collections.abc import Sequence
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

import numpy as np

from controller.common.errors import InputError
from gridsim.case.matpower.branches import DcModel
from gridsim.case.matpower.read import read_matpower
from gridsim.case.model import Case
from gridsim.case.network import Network
from gridsim.case.series import Series
from gridsim.grid.calendar import HOUR, Calendar
from gridsim.grid.network.congestion import congested_lines
from gridsim.grid.network.offers import always_on
from gridsim.grid.network.power_flow import Dispatch, OptimalPowerFlow
from gridsim.grid.network.shift_factors import islands
from gridsim.grid.nodes import Nodes
from gridsim.studies.calendar_options import check_dates


def clear_matpower(path: Path, dc_model: DcModel) -> dict[str, Any]:
    """The figures of a MATPOWER file's DC optimal power flow. Its cost is for an hour."""
    case = read_matpower(path, dc_model)
    network = case.network
    try:
        power_flow = OptimalPowerFlow(network, case.curves, case.generator_bus, None)
        dispatch = power_flow.solve(case.demand_mw)
    except InputError as error:
        raise InputError(f"{path}: {error}.") from None
    island = islands(network)
    is_supplied = np.isin(island, island[case.generator_bus[case.runs]])
    notes = list(case.notes)
    if island.any():
        notes.append(f"The network is in {island.max() + 1} islands, each with its own prices")
    if np.bincount(island, case.is_reference).max() > 1:
        notes.append(
            "An island has several reference buses. Their angles are left free here, though "
            "MATPOWER would hold them fixed"
        )
    prices = np.where(is_supplied, dispatch.price_per_mwh, np.array(None)).tolist()
    return {
        "dc_model": dc_model,
        "cost_usd": dispatch.cost_usd,
        "demand_mw": float(case.demand_mw.sum()),
        "price_per_mwh": dict(zip(network.bus_numbers, prices, strict=True)),
        "flow_mw": dispatch.flow_mw,
        "output_mw": dispatch.output_mw,
        "congested_lines": _congested_lines(network, [dispatch], 1),
        "notes": notes,
    }


def clear_case(case: Case, first: date | None, last: date | None) -> dict[str, Any]:
    """The figures of a case's slots, each cleared by itself with every plant available."""
    calendar = _calendar(case, first, last)
    nodes, hours = Nodes(calendar), calendar.slot_hours
    slots = dispatch_each_slot(case, nodes)

    def by_slot(field: str) -> Any:
        return np.array([getattr(dispatch, field) for dispatch in slots]).T

    notes = []
    if case.plants.units:
        notes.append("Plants are not committed: any may run at any output, and starts are free")
    if case.storage:
        notes.append("Each slot is cleared by itself, so the storage stays idle")
    start = [start.isoformat() if case.series else f"{start:%H:%M}" for start in calendar.starts]
    return {
        "cost_usd": float(by_slot("cost_usd").sum() * hours),
        "demand_mwh": float(nodes.demand_mw.sum() * hours),
        "lost_load_mwh": float(by_slot("lost_load_mw").sum() * hours),
        "curtailed_mwh": float(by_slot("curtailed_mw").sum() * hours),
        "start": start,
        "price_per_mwh": dict(
            zip(nodes.network.bus_numbers, by_slot("price_per_mwh"), strict=True)
        ),
        "flow_mw": by_slot("flow_mw"),
        "congested_lines": _congested_lines(nodes.network, slots, hours),
        "notes": notes,
    }


def dispatch_each_slot(case: Case, nodes: Nodes) -> list[Dispatch]:
    """The dispatch of every slot of a run, with no cars and no commitment."""
    plants = case.plants
    bus = np.zeros(len(plants.names), dtype=np.intp) if plants.bus is None else plants.bus
    lost_load_per_mwh = case.system.lost_load_per_mwh
    power_flow = OptimalPowerFlow(nodes.network, always_on(plants), bus, lost_load_per_mwh)
    return list(map(power_flow.solve, nodes.demand_mw, nodes.free_mw))


def _calendar(case: Case, first: date | None, last: date | None) -> Calendar:
    if case.series:
        check_dates(case, first, last)
        return Calendar.of(case, case.series, first, last)
    if first or last:
        raise InputError("The case has no series, only a mean day. Leave out --from and --to.")
    any_midnight = datetime(2001, 1, 1, tzinfo=UTC)
    mean_day = Series(
        first_start=any_midnight, slot=HOUR, timezone=UTC, demand_mw=case.profile.demand_mw
    )
    return Calendar.of(case, mean_day)


def _congested_lines(
    network: Network, slots: Sequence[Dispatch], slot_hours: float
) -> list[dict[str, Any]]:
    shadow_per_mwh = np.array([dispatch.shadow_per_mwh for dispatch in slots])
    flow_mw = np.array([dispatch.flow_mw for dispatch in slots])
    return congested_lines(network, shadow_per_mwh, flow_mw, slot_hours)
