"""How power that is put in at a bus spreads over the lines."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from controller.common.errors import InputError
from gridsim.case.network import Network
from gridsim.support.arrays import Array, Positions

# Up to this many shift factors, a product with all of them is quicker than a sparse solve.
_MOST_DENSE = 100_000


def islands(network: Network) -> Positions:
    """Each bus's island, numbered from 0. No line in service joins two islands."""
    lines, buses = network.lines, len(network.bus_numbers)
    ends = lines.from_bus[lines.in_service], lines.to_bus[lines.in_service]
    joined = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(buses, buses))
    return np.asarray(connected_components(joined, directed=False)[1], dtype=np.intp)


def shift_factors(network: Network) -> Array:
    """By line and bus: the flow from 1 MW that goes in there and out at its island's first bus."""
    return PowerFlow(network).shift_factors(np.arange(len(network.lines)))


def phase_shift_flow_mw(network: Network) -> Array:
    """The flow that phase shifters drive round the network when nothing is put in."""
    return PowerFlow(network).phase_shift_flow_mw


class PowerFlow:
    """The DC power flow of one network, factorised once. Each island's first bus is its slack."""

    def __init__(self, network: Network) -> None:
        lines, buses = network.lines, len(network.bus_numbers)
        self.island = islands(network)
        self._shape = len(lines), buses
        self._free = np.delete(np.arange(buses), np.unique(self.island, return_index=True)[1])
        bus = sparse.eye_array(buses, format="csr")
        incidence = (bus[lines.from_bus] - bus[lines.to_bus])[:, self._free]
        mw_per_radian = np.where(lines.in_service, lines.mw_per_radian, 0.0)
        self._flow_per_radian = sparse.csr_array(incidence.multiply(mw_per_radian[:, np.newaxis]))
        try:
            self._factors = splu(sparse.csc_array(incidence.T @ self._flow_per_radian))
        except RuntimeError:
            raise InputError(
                "the network has no one power flow, because reactances of opposite sign cancel "
                "exactly. Check the lines whose reactance is negative"
            ) from None
        driven_mw = mw_per_radian * lines.shift_radians
        angles = self._factors.solve(incidence.T @ driven_mw)
        self.phase_shift_flow_mw: Array = self._flow_per_radian @ angles - driven_mw

    def flow_mw(self, injection_mw: Array) -> Array:
        """Each line's flow, when this much is put in at each bus."""
        if self._dense is not None:
            return self._dense @ injection_mw + self.phase_shift_flow_mw
        angles = self._factors.solve(injection_mw[self._free])
        return np.asarray(self._flow_per_radian @ angles + self.phase_shift_flow_mw)

    def shift_factors(self, lines: Positions) -> Array:
        """By these lines and by bus: the flow from 1 MW that is put in there."""
        factors = np.zeros((len(lines), self._shape[1]))
        if len(lines):
            # The matrix is symmetric, so one solve gives a line's factors at every bus.
            factors[:, self._free] = self._factors.solve(self._flow_per_radian[lines].toarray().T).T
        return factors

    @cached_property
    def _dense(self) -> Array | None:
        lines, buses = self._shape
        return self.shift_factors(np.arange(lines)) if lines * buses <= _MOST_DENSE else None
