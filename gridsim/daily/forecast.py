"""The price forecast, and the value slopes that follow from it. All are per MW of charger."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridsim.grid.model import Model
from gridsim.support.arrays import HOURS, Array, Values


@dataclass(frozen=True)
class PriceForecast:
    """Each hour's expected price, and the marginal value of a waiting or a full car."""

    price_per_mwh: Array
    charge_slopes: Array
    """One for each of the model's free hours."""
    discharge_slopes: Array
    """One for each of its discharge hours."""

    @classmethod
    def blank(cls, model: Model) -> Self:
        """The forecast before anything has been learnt: all zeros."""
        zeros = np.zeros_like(model.mean.demand_mw)
        return cls(zeros, zeros[: model.free_hours], zeros[: model.discharge_hours])

    @classmethod
    def from_prices(cls, model: Model, prices: Array) -> Self:
        """The slopes that follow from these prices, by equations (2.35) and (3.55)."""
        length, efficiency = model.charge_hours, model.round_trip_efficiency
        runs = run_costs(prices, length)
        cheapest_from = np.minimum.accumulate(runs[::-1])[::-1]
        rest_of_run = runs - prices[: len(runs)]
        refill = cheapest_from[length:] / efficiency + length * model.wear_per_mwh
        return cls(
            prices, rest_of_run[:-1] - cheapest_from[1:], refill - rest_of_run[: len(refill)]
        )

    def updated(self, model: Model, prices: Array, slope_step: Values, price_step: Values) -> Self:
        """The forecast after a day that settled at `prices`, by equations (2.31) and (2.36)."""
        new = self.from_prices(model, _smooth(self.price_per_mwh, prices, price_step))
        return type(self)(
            new.price_per_mwh,
            _smooth(self.charge_slopes, new.charge_slopes, slope_step),
            _smooth(self.discharge_slopes, new.discharge_slopes, slope_step),
        )


def run_costs(prices: Array, length: int) -> Array:
    """What a charge costs for each hour in which it could begin and still end within the day."""
    starts = HOURS - length + 1
    return sum((prices[hour : hour + starts] for hour in range(1, length)), prices[:starts])


def _smooth(old: Array, new: Array, step: Values) -> Array:
    return np.asarray(old + step * (new - old))
