"""The ADP of 2.3, 3.1.2 and 3.2.2 as written: one slope for each hour, learnt from prices."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridsim.daily.cars import Cars, Choice
from gridsim.daily.forecast import PriceForecast
from gridsim.daily.offers import make_offer, obey
from gridsim.daily.rule import DecisionRule, Kind
from gridsim.daily.simulate import DayState, simulate
from gridsim.grid.broadcast import SlopeOffer
from gridsim.grid.model import Days, Model
from gridsim.grid.outcome import Outcome
from gridsim.support.arrays import Array, Values

DECLINING = 0.0  # as a step size, the rule 1/n
ITERATIONS = 200


@dataclass(frozen=True)
class SlopeRule(DecisionRule):
    """Decides by comparing this hour's price with one value slope."""

    def choose(self, now: DayState) -> Choice:
        """Starts cars centrally under ISO, and otherwise lets them obey the offer."""
        if self.kind == "iso":
            return Choice(1.0, most_mw=self._central_start_mw(now))
        return obey(self.offer(now))

    def offer(self, now: DayState) -> SlopeOffer:
        """Prices this hour's moves, with the slopes standing for all later hours."""
        model, hour = self.model, now.hour
        may_sell = self.kind == "v2g" and hour < model.discharge_hours
        full_slope = self.forecast.discharge_slopes[hour] if may_sell else 0

        def later(cars: Cars, choice: Choice) -> Values:
            started = choice.start * cars.waiting_mw * self.forecast.charge_slopes[hour]
            sold = choice.discharge * cars.full_mw * model.round_trip_efficiency * full_slope
            return started + sold

        share = 1.0
        if self.kind == "iso":
            expected_mw = now.cars.waiting_mw + model.mean.arrivals_mw[hour]
            share = self._central_start_mw(now) / np.where(expected_mw, expected_mw, 1)
        return make_offer(model, now, model.mean_net_mw[hour], later, share, may_sell)

    def _central_start_mw(self, now: DayState) -> Values:
        """The LP (2.18): start cars until the price reaches the reservation price."""
        hour, cars = now.hour, now.cars
        room_mw = self._room_mw[hour] - now.carried_mw[hour] - sum(cars.charging_mw)
        expected_mw = cars.waiting_mw + self.model.mean.arrivals_mw[hour]
        return np.minimum(np.maximum(room_mw, 0.0), expected_mw)

    @cached_property
    def _room_mw(self) -> Array:
        supply_mw = self.model.market.supply_below_mw(-self.forecast.charge_slopes)
        return np.asarray(supply_mw - self.model.mean_net_mw[: self.model.free_hours])


def iterate(
    model: Model,
    kind: Kind,
    rng: np.random.Generator,
    slope_step: float,
    price_step: float,
) -> Iterator[tuple[SlopeRule, Outcome]]:
    """The rule after each iteration, with the day that it learnt from. It never ends."""
    rule = SlopeRule(model, kind, PriceForecast.blank(model))
    for iteration, day in enumerate(days(model, rng), start=1):
        outcome = simulate(model, day, rule.choose)
        steps = (_step(size, iteration) for size in (slope_step, price_step))
        rule = SlopeRule(model, kind, rule.forecast.updated(model, outcome.price_per_mwh, *steps))
        yield rule, outcome


def _step(size: float, iteration: int) -> float:
    if iteration == 1:
        return 1.0
    return 1 / iteration if size == DECLINING else size


def days(model: Model, rng: np.random.Generator) -> Iterator[Days]:
    """Random days to learn from, one at a time and without end."""
    while True:
        yield from model.sample(rng, 50).each()  # drawing many at once is much faster
