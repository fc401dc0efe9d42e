"""Plants as more than a capacity and a price: their cost curves, their inertia, and storage."""

from dataclasses import dataclass

import numpy as np

from gridsim.support.arrays import Array, Positions


@dataclass(frozen=True, kw_only=True)
class CostCurves:
    """What each plant costs for an hour while it runs. Each curve is convex.

    It is `least_usd` at the least output, plus each step's price for as much of the step as is
    used, plus `quadratic_usd` times the square of the output above the least.
    """

    least_mw: Array
    least_usd: Array
    step_mw: Array
    """By plant and step. A plant with fewer steps than another has steps of no width."""
    step_per_mwh: Array
    quadratic_usd: Array

    def __len__(self) -> int:
        return len(self.least_mw)

    @property
    def most_mw(self) -> Array:
        """Each plant's capacity."""
        return np.asarray(self.least_mw + self.step_mw.sum(axis=1))

    def cost_usd(self, output_mw: Array) -> Array:
        """The hourly cost of each running plant. Plants are the last axis of `output_mw`."""
        above_mw = output_mw - self.least_mw
        below_step_mw = self.step_mw.cumsum(axis=1) - self.step_mw
        used_mw = (above_mw[..., np.newaxis] - below_step_mw).clip(0, self.step_mw)
        steps_usd = (used_mw * self.step_per_mwh).sum(axis=-1)
        return np.asarray(self.least_usd + steps_usd + self.quadratic_usd * above_mw**2)


@dataclass(frozen=True, kw_only=True)
class Units:
    """What ties each plant's hours together, and so makes it need committing."""

    must_run: np.typing.NDArray[np.bool_]
    least_up_hours: Positions
    least_down_hours: Positions
    ramp_up_mw: Array
    """In an hour. A commitment also holds its output above the least to this as it starts."""
    ramp_down_mw: Array
    start_limit_mw: Array
    """The most that it gives in the hour in which it starts."""
    stop_limit_mw: Array
    """The most that it gives in its last hour."""
    start_after_hours: Positions
    """By plant and kind of start, hottest first: the time off from which that kind applies.

    A plant with fewer kinds than another repeats its coldest.
    """
    start_usd: Array
    """By plant and kind of start."""


@dataclass(frozen=True, kw_only=True)
class Storage:
    """The grid's own batteries and pumped hydro, as columns with an entry for each."""

    names: list[str]
    bus: Positions
    power_mw: Array
    capacity_mwh: Array
    """What a full one can deliver."""
    round_trip_efficiency: Array
    """The whole loss is counted as it charges."""

    def move(self, stored_mwh: Array, wanted_mw: Array, hours: float) -> tuple[Array, Array]:
        """What each store can draw of `wanted_mw` for so long, and what it then holds."""
        efficiency = self.round_trip_efficiency
        most_mw = np.minimum(self.power_mw, (self.capacity_mwh - stored_mwh) / efficiency / hours)
        drawn_mw = np.clip(wanted_mw, -np.minimum(self.power_mw, stored_mwh / hours), most_mw)
        return drawn_mw, stored_mwh + np.minimum(drawn_mw, drawn_mw * efficiency) * hours
