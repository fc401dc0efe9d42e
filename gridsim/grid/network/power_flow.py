"""DC optimal power flow: the cheapest dispatch that overloads no line, and its prices."""

from dataclasses import dataclass, replace

import numpy as np

from gridsim.case.network import Network
from gridsim.case.units import CostCurves
from gridsim.grid.network import causes
from gridsim.grid.network.blocks import NUDGE_PER_MWH, Blocks
from gridsim.grid.network.programme import Programme, Solution
from gridsim.grid.network.shift_factors import PowerFlow
from gridsim.support.arrays import Array, Positions


@dataclass(frozen=True, kw_only=True)
class Dispatch:
    """One cleared slot."""

    cost_usd: float
    """For an hour, with lost load."""
    output_mw: Array
    """By plant, with whatever of it is spilled."""
    price_per_mwh: Array
    """By bus: what one more MWh of demand there costs."""
    flow_mw: Array
    shadow_per_mwh: Array
    """By line: what one more MW of its limit saves. It is never negative."""
    lost_load_mw: Array
    """By bus, like the next two."""
    curtailed_mw: Array
    surplus_mw: Array
    """Least output and negative demand that nothing can take, even after curtailment."""


class OptimalPowerFlow:
    """Clears one network slot after slot, each time starting from the last answer.

    With a price for lost load, demand may be shed and surplus spilled. With None neither may,
    and a slot that cannot be balanced raises `causes.Infeasible`.
    """

    def __init__(
        self, network: Network, curves: CostCurves, bus: Positions, lost_load_per_mwh: float | None
    ) -> None:
        self._network, self._curves, self._bus = network, curves, bus
        self._lost_load_per_mwh = lost_load_per_mwh
        self._buses = len(network.bus_numbers)
        self._most_mw = curves.most_mw
        self._blocks = Blocks(curves, bus, self._buses, lost_load_per_mwh)
        self._power_flow = PowerFlow(network)
        self._programme = Programme(
            self._blocks, curves.quadratic_usd, network.lines, self._power_flow
        )
        self._is_quadratic = bool(curves.quadratic_usd.any())
        self._has_merit_order = not (self._is_quadratic or self._power_flow.island.any())

    def solve(
        self,
        demand_mw: Array,
        free_mw: Array | None = None,
        on: np.typing.NDArray[np.bool_] | None = None,
        least_mw: Array | None = None,
        most_mw: Array | None = None,
    ) -> Dispatch:
        """The cheapest dispatch for this demand at each bus.

        `free_mw` is each bus's wind, sun and must-run output, which costs nothing to curtail.
        A plant that is not `on` gives and costs nothing. `least_mw` and `most_mw` narrow the
        range of one that is; where they cross, the least holds.
        """
        blocks, curves = self._blocks, self._curves
        running = np.ones(len(curves)) if on is None else np.asarray(on, dtype=float)
        least_mw, most_mw = self._range_mw(running, least_mw, most_mw)
        step_runs = running[blocks.plant]
        taken_mw = blocks.steps_used_mw(least_mw) * step_runs
        width_mw = np.zeros(len(blocks))
        width_mw[blocks.steps] = blocks.steps_used_mw(most_mw) * step_runs - taken_mw
        if free_mw is not None:
            width_mw[blocks.free] = free_mw
        need_mw: Array = demand_mw - self._by_bus(least_mw)
        if self._lost_load_per_mwh is not None:
            drawn_mw = np.maximum(demand_mw, 0) - self._by_bus(np.minimum(least_mw, 0))
            width_mw[blocks.lost_load] = drawn_mw
            width_mw[blocks.firm] = np.maximum(drawn_mw - need_mw, 0)
            need_mw = drawn_mw

        solution = self._in_merit_order(width_mw, need_mw)
        solution = solution or self._programme.solve(width_mw, need_mw, taken_mw)
        if solution is None:
            raise self._infeasible(demand_mw, width_mw[blocks.free], least_mw, most_mw)

        step_mw = solution.block_mw[blocks.steps]
        output_mw = least_mw + np.bincount(blocks.plant, step_mw, len(curves))
        lost_load_mw = solution.block_mw[blocks.lost_load]
        cost_usd = running @ curves.least_usd + (taken_mw + step_mw) @ blocks.per_mwh[blocks.steps]
        if self._is_quadratic:
            cost_usd += (running * curves.quadratic_usd) @ (output_mw - curves.least_mw) ** 2
        unused_mw = width_mw - solution.block_mw
        return Dispatch(
            cost_usd=float(cost_usd + lost_load_mw.sum() * (self._lost_load_per_mwh or 0)),
            output_mw=output_mw,
            price_per_mwh=self._without_nudges(solution.price_per_mwh),
            flow_mw=solution.flow_mw,
            shadow_per_mwh=solution.shadow_per_mwh,
            lost_load_mw=lost_load_mw,
            curtailed_mw=unused_mw[blocks.free],
            surplus_mw=unused_mw[blocks.firm],
        )

    def _range_mw(
        self, running: Array, least_mw: Array | None, most_mw: Array | None
    ) -> tuple[Array, Array]:
        lowest_mw, highest_mw = self._curves.least_mw, self._most_mw
        if least_mw is not None:
            lowest_mw = np.minimum(np.maximum(least_mw, lowest_mw), highest_mw)
        if most_mw is not None:
            highest_mw = np.maximum(np.minimum(most_mw, highest_mw), lowest_mw)
        return lowest_mw * running, highest_mw * running

    def _by_bus(self, by_plant: Array) -> Array:
        return np.asarray(np.bincount(self._bus, by_plant, self._buses), dtype=float)

    def _in_merit_order(self, width_mw: Array, need_mw: Array) -> Solution | None:
        """The dispatch that ignores the lines, if it overloads none. It needs no solver."""
        if not self._has_merit_order:
            return None
        cleared = self._blocks.in_merit_order(width_mw, float(need_mw.sum()))
        if cleared is None:
            return None
        block_mw, price_per_mwh = cleared
        flow_mw = self._programme.flow_mw(block_mw, need_mw)
        if self._programme.overload_mw(flow_mw).max(initial=0) > 0:
            return None
        prices = np.full(self._buses, price_per_mwh)
        return Solution(block_mw, flow_mw, np.zeros(len(flow_mw)), prices)

    def _without_nudges(self, price_per_mwh: Array) -> Array:
        price_per_mwh[abs(price_per_mwh) < 10 * NUDGE_PER_MWH] = 0
        if self._lost_load_per_mwh is None:
            return price_per_mwh
        # More demand can always be shed, so it never costs more than that.
        return np.minimum(price_per_mwh, self._lost_load_per_mwh)

    def _infeasible(
        self, demand_mw: Array, free_mw: Array, least_mw: Array, most_mw: Array
    ) -> causes.Infeasible:
        network, power_flow = self._network, self._power_flow
        if self._lost_load_per_mwh is not None:
            overload_mw = self._programme.overload_mw(power_flow.phase_shift_flow_mw)
            return causes.loop_flow(network, overload_mw > 0)
        supply_mw = self._by_bus(least_mw), self._by_bus(most_mw) + free_mw
        if cause := causes.imbalance(network, power_flow.island, demand_mw, *supply_mw):
            return cause
        # The dispatch that sheds least shows where the lines fall short.
        nothing = np.zeros(len(least_mw))
        costless = replace(
            self._curves,
            least_mw=least_mw,
            step_mw=(most_mw - least_mw)[:, np.newaxis],
            step_per_mwh=nothing[:, np.newaxis],
            quadratic_usd=nothing,
        )
        best = OptimalPowerFlow(network, costless, self._bus, 1.0).solve(demand_mw, free_mw)
        return causes.congestion(network, best.shadow_per_mwh, best.lost_load_mw, best.surplus_mw)
