"""The base of the 24-hour model's decision rules, and the names of its four policies."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from gridsim.daily.cars import START_ALL, Choice
from gridsim.daily.forecast import PriceForecast
from gridsim.daily.simulate import DayState, simulate
from gridsim.grid.broadcast import SlopeOffer
from gridsim.grid.model import Model
from gridsim.support.arrays import Array

Kind = Literal["flat", "iso", "emc", "v2g"]
KINDS: tuple[Kind, ...] = ("flat", "iso", "emc", "v2g")

SLOPE_STEP, PRICE_STEP = 0.5, 0.1  # the best pair in Figure 2.18
ARRIVALS_STEP = 0.3


@dataclass(frozen=True)
class DecisionRule:
    """Chooses what the cars do in each hour. This base leaves their charging uncontrolled."""

    model: Model
    kind: Kind
    forecast: PriceForecast

    def choose(self, now: DayState) -> Choice:
        """What the cars do in one of the day's free hours."""
        return START_ALL

    def offer(self, now: DayState) -> SlopeOffer | None:
        """The broadcast that makes households do that. With none, they charge at once."""
        return None

    def learn(self, prices: Array, arrivals_mw: Array, rng: np.random.Generator) -> Self:
        """Takes in a live day: its settled prices, and the arrivals that its meters imply."""
        believed_mw = self.model.mean.arrivals_mw
        model = self.model.with_arrivals(believed_mw + ARRIVALS_STEP * (arrivals_mw - believed_mw))
        forecast = self.forecast.updated(model, prices, SLOPE_STEP, PRICE_STEP)
        return replace(self, model=model, forecast=forecast)

    def with_own_forecast(self, rng: np.random.Generator, days: int = 200) -> Self:
        """Forecasts the prices that this rule itself brings about."""
        sample = self.model.sample(rng, 1 if self.model.deterministic else days)
        prices = simulate(self.model, sample, self.choose).price_per_mwh.mean(axis=1)
        return replace(self, forecast=PriceForecast.from_prices(self.model, prices))
