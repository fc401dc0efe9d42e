"""What the operator expects each hour's price to be, as a function of the cars' load."""

import numpy as np

from gridsim.case.model import Case
from gridsim.grid.model import Model
from gridsim.grid.seeds import training_rng
from gridsim.support.arrays import HOURS, Array

POINTS = 1000
WIND_DAYS, WIND_QUANTILES = 16_384, 128
BLUR = 0.01  # of the grid's size
TILT = 0.02  # of the usual price, across the grid's size
OFFSET = 0.2  # of the usual price


class PriceCurves:
    """Each hour's price by the cars' load: the merit order, averaged over the wind and smoothed.

    They rise everywhere, so that hours on the same step are still told apart by their load. A
    price is kept as a level, log(price + offset), which tames the cliff at lost load.
    """

    def __init__(self, model: Model, cars_mwh: float, rng: np.random.Generator) -> None:
        self.size_mw = size_mw = max(float(model.mean.demand_mw.max()) + cars_mwh / HOURS, 1e-3)
        days = model.sample(rng, 1 if model.deterministic else WIND_DAYS)
        by_wind = np.sort(model.net_mw(days), axis=1)
        by_wind = by_wind.reshape(HOURS, min(by_wind.shape[1], WIND_QUANTILES), -1).mean(axis=2)
        self._cars_mw = np.linspace(-size_mw, 3 * size_mw, POINTS)
        net_mw = by_wind[:, :, np.newaxis] + self._cars_mw
        market, blur_mw = model.market, BLUR * size_mw
        rise_usd = market.cost_usd(net_mw + blur_mw) - market.cost_usd(net_mw - blur_mw)
        usual = max(
            float(np.median(market.price_per_mwh(by_wind + cars_mwh / HOURS))),
            float(market.price_per_mwh(blur_mw)),
            1.0,
        )
        self.offset_per_mwh = OFFSET * usual
        above_lowest = (net_mw.mean(axis=1) - by_wind.mean(axis=1).min()) / size_mw
        prices = rise_usd.mean(axis=1) / (2 * blur_mw) + TILT * usual * above_lowest
        self._levels = self.level_of(prices)

    def level_of(self, price_per_mwh: Array) -> Array:
        """A price as a level."""
        return np.asarray(np.log(price_per_mwh + self.offset_per_mwh))

    def price_of(self, levels: Array) -> Array:
        """A level as a price."""
        return np.asarray(np.maximum(np.exp(levels) - self.offset_per_mwh, 0))

    def level_at(self, cars_mw: Array) -> Array:
        """Each hour's expected level, with this load from the cars."""
        pairs = zip(cars_mw, self._levels, strict=True)
        return np.array([np.interp(mw, self._cars_mw, levels) for mw, levels in pairs])

    def cars_mw_at(self, levels: Array) -> Array:
        """The load from the cars that would bring each hour to this level."""
        pairs = zip(levels, self._levels, strict=True)
        return np.array([np.interp(level, known, self._cars_mw) for level, known in pairs])

    def price_at(self, cars_mw: Array) -> Array:
        """Each hour's expected price, with this load from the cars."""
        return self.price_of(self.level_at(cars_mw))


def expected_curves(case: Case, model: Model, penetration: float) -> PriceCurves:
    """A case's curves. They are the same for every seed, so that a saved forecast still fits."""
    cars = case.system.vehicles
    cars_mwh = penetration * cars.per_day * cars.power_kw * cars.charge_hours / 1000
    return PriceCurves(model, cars_mwh, training_rng(0))
