"""Says why a network cannot be balanced."""

from collections.abc import Sequence

import numpy as np

from controller.common.errors import InputError
from gridsim.case.network import Network
from gridsim.grid.market import TOLERANCE_MW
from gridsim.support.arrays import Array, Positions

_MOST_NAMED = 8


class Infeasible(InputError):
    """No dispatch meets the demand within the limits of the plants and lines."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"no dispatch is feasible: {cause}")


def imbalance(
    network: Network, island: Positions, demand_mw: Array, least_mw: Array, most_mw: Array
) -> Infeasible | None:
    """Names an island whose plants cannot match its demand, if there is one. All are by bus."""
    demand, least, most = (np.bincount(island, mw) for mw in (demand_mw, least_mw, most_mw))
    unbalanced = np.flatnonzero((demand > most + TOLERANCE_MW) | (demand < least - TOLERANCE_MW))
    if not len(unbalanced):
        return None
    # Where a piece has broken off, both may be unbalanced, and the smaller shows the break.
    first = unbalanced[np.bincount(island)[unbalanced].argmin()]
    place, join = "the network", ""
    if island.any():
        place = f"the island of {_buses(network, np.flatnonzero(island == first))}"
        join = ", or put a line to it in service"
    if demand[first] > most[first]:
        fault = f"can give at most {_mw(most[first])}. Add generation or lower the demand"
    else:
        fault = f"must give at least {_mw(least[first])}. Take a generator out of service"
    others = f". Islands that cannot be balanced: {len(unbalanced)}" if len(unbalanced) > 1 else ""
    return Infeasible(
        f"{place} has {_mw(demand[first])} of demand, and its generators {fault}{join}{others}"
    )


def congestion(
    network: Network, shadow_per_mwh: Array, lost_load_mw: Array, surplus_mw: Array
) -> Infeasible:
    """Names the lines and buses at fault, from the dispatch that sheds and spills the least."""
    faults = []
    for by_bus_mw, fault in (
        (lost_load_mw, "of demand from being met"),
        (surplus_mw, "of least output from being used"),
    ):
        buses = _largest_first(by_bus_mw, TOLERANCE_MW)
        if len(buses):
            faults.append(f"{_mw(by_bus_mw.sum())} {fault} at {_buses(network, buses)}")
    lines = _lines(network, _largest_first(shadow_per_mwh, 1e-7 * shadow_per_mwh.max(initial=0)))
    return Infeasible(
        f"the limits on {lines} keep {', and '.join(faults) or 'the buses from balancing'}. "
        "Raise those ratings or angle limits, or change the generation or demand there"
    )


def loop_flow(network: Network, is_overloaded: np.typing.NDArray[np.bool_]) -> Infeasible:
    """Names the lines that are outside their limits even with no generation and no demand."""
    return Infeasible(
        f"the limits on {_lines(network, np.flatnonzero(is_overloaded))} cannot be kept, even "
        "with no demand. Check those limits, and the angles of the phase shifters"
    )


def _largest_first(values: Array, above: float) -> Positions:
    return np.argsort(-values, kind="stable")[: np.count_nonzero(values > above)]


def _buses(network: Network, buses: Positions) -> str:
    return _listed("bus", "buses", [str(network.bus_numbers[bus]) for bus in buses])


def _lines(network: Network, lines: Positions) -> str:
    return _listed("line", "lines", [network.lines.names[line] for line in lines])


def _listed(one: str, many: str, names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return f"{one if len(names) == 1 else many} {', '.join(names[:_MOST_NAMED])}{more}".strip()


def _mw(mw: float) -> str:
    return f"{mw:,.7g} MW"
