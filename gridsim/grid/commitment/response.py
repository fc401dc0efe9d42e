"""What each plant would do on its own, if it were paid given prices for energy and reserve.

A response knows the ramps out of a start and into a stop, and no others, so no real schedule of a
plant earns more than its response does.
"""

from dataclasses import dataclass

import numpy as np

from gridsim.grid.commitment.limits import Limits, corners
from gridsim.grid.commitment.problem import Problem
from gridsim.grid.commitment.runs import Runs
from gridsim.support.arrays import Array, Flags


@dataclass(frozen=True)
class Response:
    """Each plant's most profitable hours."""

    on: Flags
    output_mw: Array
    available_mw: Array
    """Output and reserve together."""
    loss_usd: Array
    """By plant: its costs less what it is paid."""


class PriceTakers:
    """A problem's plants, ready to respond to prices."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._limits = limits = Limits(problem)
        corner_mw, corner_usd, _ = corners(problem.curves)
        # These three are by step and plant.
        self._width_mw = np.diff(corner_mw, prepend=0).T
        self._below_mw = corner_mw.T - self._width_mw
        self._per_mwh = np.diff(corner_usd, prepend=0).T / self._width_mw.clip(1e-12)

        start_cut, stop_cut = limits.apart(limits.start_cut_mw, limits.stop_cut_mw)
        self._after_start_mw = limits.range_mw - start_cut.T
        self._before_stop_mw = limits.range_mw - stop_cut.T
        self._runs = Runs(problem, limits)

    def respond(self, energy_per_mwh: Array, reserve_per_mw: Array) -> Response:
        """The answer to prices of energy, by hour and plant, and of reserve, by hour."""
        curves, limits = self._problem.curves, self._limits
        reserve = reserve_per_mw[:, np.newaxis]
        margin = self._per_mwh[:, np.newaxis] - (energy_per_mwh - reserve)
        gain = np.minimum(margin, 0)

        def loss_usd(most_mw: Array, reach_mw: Array) -> Array:
            """By hour and plant, on its output above the least and its reserve, within limits."""
            most_mw = np.minimum(most_mw, limits.ceiling_mw)
            used_mw = (most_mw - self._below_mw[:, np.newaxis]).clip(
                0, self._width_mw[:, np.newaxis]
            )
            return np.asarray(
                (gain * used_mw).sum(axis=0) - reserve * np.minimum(reach_mw, limits.ceiling_mw)
            )

        free_usd = loss_usd(limits.range_mw, limits.range_mw)
        rising_usd, falling_usd = np.zeros_like(free_usd), np.zeros_like(free_usd)
        hours = len(free_usd)
        for lag, most_mw in enumerate(self._after_start_mw):
            rising_usd[: hours - lag] += (loss_usd(most_mw, most_mw) - free_usd)[lag:]
        for lag, most_mw in enumerate(self._before_stop_mw):
            reach_mw = limits.range_mw if lag else limits.stop_mw
            falling_usd[lag:] += (loss_usd(most_mw, reach_mw) - free_usd)[: hours - lag]
        running_usd = free_usd + curves.least_usd - energy_per_mwh * curves.least_mw
        on, total_usd = self._runs.cheapest(running_usd, rising_usd, falling_usd)

        most_mw = np.minimum(limits.ceiling_mw, self._ramped_mw(on))
        wanted_mw = ((margin < 0) * self._width_mw[:, np.newaxis]).sum(axis=0)
        output_mw = on * (curves.least_mw + np.minimum(wanted_mw, most_mw))
        return Response(on, output_mw, on * (curves.least_mw + most_mw), total_usd)

    def _ramped_mw(self, on: Flags) -> Array:
        """The most above its least that each plant gives, so near to its starts and stops."""
        most_mw = np.tile(self._limits.range_mw, (len(on), 1))
        for lag, cap_mw in enumerate(self._after_start_mw, start=1):
            most_mw[lag:] = np.where(on[:-lag], most_mw[lag:], np.minimum(most_mw[lag:], cap_mw))
        for lag, cap_mw in enumerate(self._before_stop_mw, start=1):
            most_mw[:-lag] = np.where(on[lag:], most_mw[:-lag], np.minimum(most_mw[:-lag], cap_mw))
        return most_mw
