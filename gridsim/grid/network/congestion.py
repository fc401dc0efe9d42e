"""Which lines were in the way, and what they cost."""

from typing import Any

import numpy as np

from gridsim.case.network import Network
from gridsim.support.arrays import Array

# A line whose limit is worth less than this is only breaking a tie.
CONGESTED_PER_MWH = 1e-4


def congested_lines(
    network: Network, shadow_per_mwh: Array, flow_mw: Array, slot_hours: float
) -> list[dict[str, Any]]:
    """The lines whose limits raise the cost, greatest rent first. Arrays are by slot and line."""
    lines, numbers = network.lines, network.bus_numbers
    flow_mw, binds = abs(flow_mw), shadow_per_mwh > CONGESTED_PER_MWH
    congested: list[dict[str, Any]] = [
        {
            "line": lines.names[line],
            "from_bus": numbers[lines.from_bus[line]],
            "to_bus": numbers[lines.to_bus[line]],
            "limit_mw": float(flow_mw[binds[:, line], line].max()),
            "hours": float(binds[:, line].sum() * slot_hours),
            "shadow_per_mwh": float(shadow_per_mwh[binds[:, line], line].mean()),
            "rent_usd": float(shadow_per_mwh[:, line] @ flow_mw[:, line] * slot_hours),
        }
        for line in np.flatnonzero(binds.any(axis=0))
    ]
    return sorted(congested, key=lambda line: -line["rent_usd"])
