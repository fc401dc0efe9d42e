"""The price that the operator names for a net load: the merit order, blurred and tilted.

The tilt tells apart hours in which one plant sets the price, by more than rounding hides. Where
lines and start-ups give each hour a supply curve of its own, a level is a price in other units.
"""

from typing import NamedTuple

import numpy as np

from gridsim.grid.clearing import SupplyCurves
from gridsim.policies.calendar.valley import Room
from gridsim.policies.interface import GridFacts
from gridsim.support.arrays import Array

LEAST_TICK_PER_MWH = 0.1  # a hundredth of a cent a kWh, to which tariffs round
TICK_SHARE = 0.002  # of the usual price, if that is more
TILT = 300  # ticks, across the grid's size
BLUR = 0.02  # of the grid's size
# Cars heed only the order of the prices. Batteries would cycle on a tilt as if it were a real gain,
# so for them it only makes up a least slope. The wider blur allows for the forecast's error.
BATTERY_TILT, BATTERY_BLUR = 140, 0.04
CURVE_TILT = 100  # ticks, across the grid's size, on top of an hour's own supply curve
UNIT_TICKS = 3  # that a unit of the plan stands for, on such curves
_LEVELS = 1000


class Valley(NamedTuple):
    """The coming hours, before the homes' load is planned."""

    room: Room
    guess_mw: Array
    """A first guess at each hour's level."""


class PriceCurve:
    """A price for each net load, which rises with it."""

    def __init__(self, grid: GridFacts) -> None:
        supply_mw = _supply_mw(grid)
        self.tick_per_mwh = _tick_per_mwh(grid)
        tilt, blur = (BATTERY_TILT, BATTERY_BLUR) if grid.batteries else (TILT, BLUR)
        self._tilt_per_mw = tilt * self.tick_per_mwh / grid.size_mw
        self._blur_mw = blur * grid.size_mw
        self._grid = grid

        # How much of the tilt the merit order has by itself, up to each of these net loads.
        self._levels_mw = np.linspace(-self._blur_mw, max(supply_mw, 0) + self._blur_mw, _LEVELS)
        rises = np.diff(self._blurred(self._levels_mw))
        own_rises = np.minimum(rises, self._tilt_per_mw * np.diff(self._levels_mw))
        self._own_tilt = np.append(0, own_rises.cumsum())
        self._own_tilt -= np.interp(grid.usual_net_mw, self._levels_mw, self._own_tilt)

    def price_per_mwh(self, net_mw: Array) -> Array:
        """The price for each of these net loads."""
        tilt = self._tilt_per_mw * (net_mw - self._grid.usual_net_mw)
        if self._grid.batteries:
            tilt -= np.interp(net_mw, self._levels_mw, self._own_tilt)
        return np.asarray(self._blurred(net_mw) + tilt)

    def valley(self, net_mw: Array, supply: SupplyCurves | None) -> Valley:
        """A level is a net load, so the room in an hour is what its own net load lacks."""
        return Valley(lambda levels_mw: (levels_mw - net_mw, 1), net_mw + self._grid.cars_mw)

    def _blurred(self, net_mw: Array) -> Array:
        cost_usd, blur_mw = self._grid.market.cost_usd, self._blur_mw
        return np.asarray((cost_usd(net_mw + blur_mw) - cost_usd(net_mw - blur_mw)) / (2 * blur_mw))


class HourlyCurves:
    """The same for a grid that `has_supply_curves`. A level is in proportion to its price."""

    def __init__(self, grid: GridFacts, unit_mw: float) -> None:
        self.tick_per_mwh = _tick_per_mwh(grid)
        self._price_per_mw = UNIT_TICKS * self.tick_per_mwh / unit_mw
        self._tilt_per_mw = CURVE_TILT * self.tick_per_mwh / grid.size_mw
        self._grid = grid

    def price_per_mwh(self, levels_mw: Array) -> Array:
        """The price for each of these levels."""
        return levels_mw * self._price_per_mw

    def valley(self, net_mw: Array, supply: SupplyCurves | None) -> Valley:
        """The load at which each hour's tilted curve reaches a level. Its ends run straight on."""
        assert supply
        grid, hours = self._grid, np.arange(len(net_mw))
        load_mw = supply.load_mw
        # Zones move much alike, so one zone's load stands for that of them all.
        above_usual_mw = net_mw[:, np.newaxis] + load_mw / grid.home_share - grid.usual_net_mw
        points_mw = (supply.price_per_mwh + self._tilt_per_mw * above_usual_mw) / self._price_per_mw
        widths = np.diff(load_mw) / np.diff(points_mw)

        def room(levels_mw: Array) -> tuple[Array, Array]:
            below = hours, (points_mw[:, 1:-1] < levels_mw[:, np.newaxis]).sum(axis=1)
            return load_mw[below] + widths[below] * (levels_mw - points_mw[below]), widths[below]

        return Valley(room, points_mw[:, points_mw.shape[1] // 2])


def _supply_mw(grid: GridFacts) -> float:
    return float(grid.market.supply_below_mw(grid.market.price_per_mwh(np.inf)))


def _tick_per_mwh(grid: GridFacts) -> float:
    # On a grid that is usually short, the price of lost load would be no measure.
    usual_per_mwh = float(grid.market.price_per_mwh(min(grid.usual_net_mw, _supply_mw(grid))))
    return max(round(TICK_SHARE * usual_per_mwh / LEAST_TICK_PER_MWH), 1) * LEAST_TICK_PER_MWH
