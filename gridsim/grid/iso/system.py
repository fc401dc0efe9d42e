"""The parts of a case that a run's market is made of, and what may be switched off."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridsim.case.units import CostCurves, Storage, Units
from gridsim.grid.calendar import Calendar
from gridsim.grid.commitment import LineLimits
from gridsim.grid.network.offers import always_on, as_committed
from gridsim.grid.network.power_flow import OptimalPowerFlow
from gridsim.grid.network.shift_factors import islands, phase_shift_flow_mw, shift_factors
from gridsim.grid.nodes import Nodes
from gridsim.support.arrays import Array, Flags, Positions

QUICK_START_HOURS = 3  # a plant that need run no longer than this can be started in real time


@dataclass(frozen=True)
class PowerSystem:
    """A run's network, plants and storage. Runs on the same days share it."""

    calendar: Calendar
    commits: bool
    """Whether plants are committed. If not, each is always on, with no least output."""

    @cached_property
    def nodes(self) -> Nodes:
        """What lies at each bus."""
        return Nodes(self.calendar)

    @cached_property
    def zones(self) -> list[str]:
        """Those that have homes."""
        named = zip(self.nodes.network.zones, self.nodes.home_share, strict=True)
        return [name for name, shares in named if shares.any()]

    @cached_property
    def home_share(self) -> Array:
        """The share of all homes in each zone."""
        shares = self.nodes.home_share.sum(axis=1)
        return np.asarray(shares[shares > 0])

    @cached_property
    def bus_share(self) -> Array:
        """By zone and bus: the share of the zone's homes."""
        shares = self.nodes.home_share
        return np.asarray(shares[shares.any(axis=1)] / self.home_share[:, np.newaxis])

    @cached_property
    def curves(self) -> CostCurves:
        """What each running plant costs."""
        plants = self.calendar.case.plants
        return as_committed(plants) if self.commits else always_on(plants)

    @cached_property
    def bus(self) -> Positions:
        """Each plant's."""
        bus = self.calendar.case.plants.bus
        return np.zeros(len(self.curves), dtype=np.intp) if bus is None else bus

    @cached_property
    def units(self) -> Units:
        """What ties each plant's hours together."""
        curves, units = self.curves, self.calendar.case.plants.units
        units = units if self.commits and units else _untied(curves)
        # One that idles for nothing has no reason ever to stop.
        idles_freely = (curves.least_mw == 0) & (curves.least_usd == 0)
        return replace(units, must_run=units.must_run | idles_freely)

    @cached_property
    def starts_quickly(self) -> Flags:
        """By plant."""
        return np.asarray(self.units.least_up_hours <= QUICK_START_HOURS)

    @cached_property
    def first_hour_mw(self) -> Array:
        """The most that each plant gives in the hour in which it starts."""
        return np.asarray(np.minimum(self.units.start_limit_mw, self.curves.most_mw))

    @cached_property
    def line_limits(self) -> LineLimits:
        """The lines, as a commitment takes them."""
        network = self.nodes.network
        lines, driven_mw = network.lines, phase_shift_flow_mw(network)
        return LineLimits(
            shift_factors=shift_factors(network)[lines.in_service],
            least_mw=(lines.least_mw - driven_mw)[lines.in_service],
            most_mw=(lines.most_mw - driven_mw)[lines.in_service],
            island=islands(network),
        )

    @cached_property
    def start_per_mwh(self) -> Array:
        """Each plant's cold start, spread over its shortest run at capacity."""
        run_mwh = self.curves.most_mw * self.units.least_up_hours.clip(1)
        return np.asarray(self.units.start_usd[:, -1] / np.maximum(run_mwh, 1e-9))

    @cached_property
    def storage(self) -> Storage:
        """The grid's own, which may be none."""
        nothing = np.zeros(0)
        return self.calendar.case.storage or Storage(
            names=[],
            bus=np.zeros(0, dtype=np.intp),
            power_mw=nothing,
            capacity_mwh=nothing,
            round_trip_efficiency=nothing,
        )

    @cached_property
    def bus_of_store(self) -> Array:
        """By store and bus: 1 where it stands."""
        buses = np.arange(len(self.nodes.network.bus_numbers))
        return np.asarray(self.storage.bus[:, np.newaxis] == buses, dtype=float)

    @property
    def lost_load_per_mwh(self) -> float:
        """What it costs not to meet load."""
        return self.calendar.case.system.lost_load_per_mwh

    def power_flow(self) -> OptimalPowerFlow:
        """A new one, since each starts from its own last solution."""
        return OptimalPowerFlow(self.nodes.network, self.curves, self.bus, self.lost_load_per_mwh)


def _untied(curves: CostCurves) -> Units:
    """Plants that start, stop and ramp at once and for nothing."""
    count = len(curves)
    hour = np.ones(count, dtype=np.intp)
    return Units(
        must_run=np.zeros(count, dtype=bool),
        least_up_hours=hour,
        least_down_hours=hour,
        ramp_up_mw=curves.most_mw,
        ramp_down_mw=curves.most_mw,
        start_limit_mw=curves.most_mw,
        stop_limit_mw=curves.most_mw,
        start_after_hours=hour[:, np.newaxis],
        start_usd=np.zeros((count, 1)),
    )
