"""Reads a MATPOWER case file as one instant on a network."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from controller.common.errors import InputError
from controller.common.files.text import MIB, read_text
from gridsim.case.matpower.branches import DcModel, lines_of
from gridsim.case.matpower.costs import cost_curves
from gridsim.case.matpower.matrix import POSITION, Mask, Matrix
from gridsim.case.matpower.script import Script
from gridsim.case.model import MAX_MW
from gridsim.case.network import ONLY_ZONE, Network
from gridsim.case.units import CostCurves
from gridsim.support.arrays import Array, Positions

MAX_BYTES = 16 * MIB
MAX_BUSES = 30_000

_REFERENCE, _ISOLATED = 3, 4
# Fields that change the optimal power flow of the program whose model is asked for.
_UNSUPPORTED = {
    "matpower": {"A": "constraints of its own", "N": "costs of its own", "bus3p": "three phases"},
    "powermodels": {"storage": "storage", "switch": "switches"},
}


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    """A network, its demand and its generators, with everything in the file's order."""

    network: Network
    demand_mw: Array
    curves: CostCurves
    generator_bus: Positions
    runs: Mask
    """By generator."""
    is_reference: Mask
    """By bus."""
    notes: list[str]


def read_matpower(path: Path, dc_model: DcModel = "matpower") -> Snapshot:
    """The case in a MATPOWER `.m` file."""
    script = Script(read_text(path, MAX_BYTES), str(path))
    bus, gen, branch, gencost = map(script.matrix, ("bus", "gen", "branch", "gencost"))
    notes = _unsupported(script, dc_model)
    if script.is_version_1:
        # It has no angle limits, and may have a solved case's flows in their columns.
        branch = replace(branch, values=branch.values[:, : POSITION["ANGMIN"]])
    if len(gencost) not in (len(gen), 2 * len(gen)):
        raise InputError(
            f"{path}: gen has {len(gen):,} rows, and gencost has {len(gencost):,}. Give one cost "
            "for each generator."
        )
    numbers = _bus_numbers(bus)
    kind = bus.column("BUS_TYPE")
    bus.refuse(~np.isin(kind, (1, 2, 3, 4)), "BUS_TYPE is not 1, 2, 3 or 4", "Correct it")
    is_live = kind != _ISOLATED
    # At 1 per unit of voltage, a shunt draws its conductance.
    demand_mw = bus.column("PD", MAX_MW) + bus.column("GS", MAX_MW)
    if left_out_mw := demand_mw[~is_live].sum():
        notes.append(f"{left_out_mw:,g} MW of demand at isolated buses (type 4) is left out")
    demand_mw = demand_mw * is_live

    from_bus, to_bus = (_positions(branch, end, numbers) for end in ("F_BUS", "T_BUS"))
    in_service = (branch.column("BR_STATUS") != 0) & is_live[from_bus] & is_live[to_bus]
    names = [
        f"{row + 1} (bus {numbers[from_bus[row]]} to {numbers[to_bus[row]]})"
        for row in range(len(branch))
    ]
    network = Network(
        bus_numbers=numbers,
        zones=[ONLY_ZONE],
        zone_of_bus=np.zeros(len(bus), dtype=np.intp),
        lines=lines_of(branch, names, (from_bus, to_bus), in_service, script.base_mva, dc_model),
    )
    generator_bus = _positions(gen, "GEN_BUS", numbers)
    runs = (gen.column("GEN_STATUS") > 0) & is_live[generator_bus]
    return Snapshot(
        network=network,
        demand_mw=demand_mw,
        curves=cost_curves(gencost, runs, *_output_range_mw(gen, runs, demand_mw)),
        generator_bus=generator_bus,
        runs=runs,
        is_reference=kind == _REFERENCE,
        notes=notes,
    )


def _unsupported(script: Script, dc_model: DcModel) -> list[str]:
    """Refuses what would change the answer and is not modelled. Notes what is left out."""
    for field, meaning in _UNSUPPORTED[dc_model].items():
        statement = script.other_fields.get(field)
        if statement:
            fault = f"{field} gives the case {meaning}, which gridsim does not model"
            raise statement.error(fault, "Remove it")
    if not script.has("dcline"):
        return []
    dcline = script.matrix("dcline")
    in_service = dcline.column("STATUS") > 0
    if dc_model == "powermodels":
        fault = "a DC line is in service, which PowerModels dispatches and gridsim does not"
        dcline.refuse(in_service, fault, "Set its status to 0, or use --dc-model matpower")
    note = f"DC lines carry nothing, as in MATPOWER by default. The file has {in_service.sum()}"
    return [note] if in_service.any() else []


def _bus_numbers(bus: Matrix) -> list[int]:
    if not 1 <= len(bus) <= MAX_BUSES:
        raise InputError(f"{bus.source}: {len(bus):,} buses. Give from 1 to {MAX_BUSES:,}.")
    numbers = bus.column("BUS_I")
    bus.refuse((numbers < 0) | (numbers % 1 != 0), "BUS_I is not a whole number", "Correct it")
    is_repeat = np.ones(len(bus), dtype=bool)
    is_repeat[np.unique(numbers, return_index=True)[1]] = False
    fault = f"bus {numbers[is_repeat.argmax()]:.0f} comes a second time"
    bus.refuse(is_repeat, fault, "Give each bus its own number")
    return [int(number) for number in numbers]


def _positions(matrix: Matrix, column: str, bus_numbers: list[int]) -> Positions:
    position = {number: at for at, number in enumerate(bus_numbers)}
    named = matrix.column(column).tolist()
    found = np.array([position.get(number, -1) for number in named], dtype=np.intp)
    if (found < 0).any():
        fault = f"{column} is {named[found.argmin()]:.12g}, and there is no such bus"
        matrix.refuse(found < 0, fault, "Correct it, or add the bus")
    return found


def _output_range_mw(gen: Matrix, runs: Mask, demand_mw: Array) -> tuple[Array, Array]:
    least_mw, most_mw = gen.column("PMIN", MAX_MW, runs), gen.column("PMAX", np.inf, runs)
    gen.refuse(most_mw < least_mw, "PMAX is below PMIN", "Correct one of them")
    # No generator can give more than all that is drawn, so this stands in for "no limit".
    ample_mw = 2 * (abs(demand_mw).sum() + abs(least_mw).sum()) + 1
    return least_mw, np.minimum(most_mw, ample_mw)
