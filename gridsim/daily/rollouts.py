"""The default `emc` and `v2g` policies: slopes that come from looking ahead.

One slope per hour cannot steer an all-or-none fleet, because the whole fleet moves the price far
more than one car does. So each hour's slope is the average over the whole pool, found by rolling
each choice out to the day's end on a base schedule. Training searches for that schedule.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gridsim.daily.cars import Cars, Choice
from gridsim.daily.forecast import PriceForecast
from gridsim.daily.offers import make_offer, obey
from gridsim.daily.rule import DecisionRule, Kind
from gridsim.daily.simulate import DayState
from gridsim.grid.broadcast import SlopeOffer
from gridsim.grid.model import Model
from gridsim.support.arrays import HOURS, Array, Values

GENERATIONS, ISLANDS, CHILDREN = 200, 64, 12
RESEED_EVERY = 10


@dataclass(frozen=True)
class RolloutRule(DecisionRule):
    """Decides by rolling each choice out to the day's end."""

    schedule: Array
    """0 or 1: whether to start in each free hour, then, with V2G, whether to discharge in each."""

    @classmethod
    def untrained(cls, model: Model, kind: Kind) -> Self:
        """A rule that charges uncontrolled, so that training can only do better."""
        start = np.ones((model.free_hours, *model.shape))
        discharge = np.zeros((model.discharge_hours * (kind == "v2g"), *model.shape))
        return cls(model, kind, PriceForecast.blank(model), np.concatenate([start, discharge]))

    def choose(self, now: DayState) -> Choice:
        """What the cars do if they obey the offer."""
        return obey(self.offer(now))

    def offer(self, now: DayState) -> SlopeOffer:
        """Prices this hour's moves by what each goes on to cost on the base schedule."""
        odds, net_mw = self.model.net_scenarios(now.hour, now.wind_surprises[-1])

        def later(cars: Cars, choice: Choice) -> Values:
            step = cars.step(0, choice)
            wear_usd = self._wear_usd(step.discharging_mw)
            return wear_usd + self._roll(step.after, now.carried_mw, odds, net_mw[1:])

        may_sell = self.model.free_hours + now.hour < len(self.schedule)
        return make_offer(self.model, now, np.tensordot(odds, net_mw[0], 1), later, 1.0, may_sell)

    def learn(self, prices: Array, arrivals_mw: Array, rng: np.random.Generator) -> Self:
        """Takes in a live day, and searches briefly for a better schedule."""
        updated = super().learn(prices, arrivals_mw, rng)
        *_, rule = updated.improvements(rng, GENERATIONS // 10)
        return rule

    def improvements(
        self,
        rng: np.random.Generator,
        generations: int,
        islands: int = ISLANDS,
        children: int = CHILDREN,
    ) -> Iterator[Self]:
        """The rule after each generation of an evolutionary search for its schedule.

        The search runs on islands, because the good schedules lie far apart.
        """
        parents = (rng.random((len(self.schedule), islands, *self.model.shape)) < 0.3) * 1.0
        parents[:, 0] = self.schedule
        for generation in range(1, generations + 1):
            brood = _mutations(parents, children, rng)
            costs = replace(self, schedule=brood)._expected_cost_usd()
            parents, costs = _best(brood, costs)
            yield replace(self, schedule=_best(parents, costs)[0])
            if generation % RESEED_EVERY == 0:
                parents = self._reseeded(parents, costs, rng)

    def _reseeded(self, parents: Array, costs: Array, rng: np.random.Generator) -> Array:
        """The dearer half of the islands start again from the cheaper, with some hours redrawn."""
        ranked = np.take_along_axis(parents, costs.argsort(axis=0)[np.newaxis], axis=1)
        kept, copies = ranked[:, : (len(costs) + 1) // 2], ranked[:, : len(costs) // 2]
        free_hours, each = self.model.free_hours, copies.shape[1:]
        # A schedule lists the hours twice: for starting, and then for discharging.
        hour = np.concatenate([np.arange(free_hours), np.arange(len(parents) - free_hours)])
        hour = hour.reshape(-1, *[1] * len(each))
        first = rng.integers(-4, HOURS, each)
        redrawn = (hour >= first) & (hour < first + rng.integers(4, 14, each))
        return np.hstack([kept, np.where(redrawn, rng.random(copies.shape) < 0.5, copies)])

    def or_better(self, rivals: list[Array]) -> Self:
        """Takes a rival schedule on each of the model's days where that is cheaper."""
        schedules = np.stack([self.schedule, *rivals], axis=1)
        costs = replace(self, schedule=schedules[:, np.newaxis])._expected_cost_usd()[0]
        return replace(self, schedule=_best(schedules, costs)[0])

    def _expected_cost_usd(self) -> Array:
        model = self.model
        odds, net_mw = model.net_scenarios(0, np.zeros((1, 1, *model.shape)))
        carried_mw = model.carried_mw(model.mean.arrivals_mw)
        return np.asarray(self._roll(Cars.none(model.charge_hours), carried_mw, odds, net_mw))

    def _roll(self, cars: Cars, carried_mw: Array, odds: Array, net_mw: list[Array]) -> Values:
        """The expected cost of the day's last hours, one for each entry of `net_mw`."""
        model, total_usd = self.model, 0.0
        starts, discharges = np.split(self.schedule, [model.free_hours])
        for hour, by_wind_mw in enumerate(net_mw, start=HOURS - len(net_mw)):
            choice = Choice(
                starts[hour] if hour < len(starts) else 1.0,
                discharges[hour] if hour < len(discharges) else 0.0,
            )
            cars, charging_mw, discharging_mw = cars.step(model.mean.arrivals_mw[hour], choice)
            cars_mw = charging_mw - model.round_trip_efficiency * discharging_mw + carried_mw[hour]
            dispatch_usd = np.tensordot(odds, model.market.cost_usd(by_wind_mw + cars_mw), 1)
            total_usd = total_usd + dispatch_usd + self._wear_usd(discharging_mw)
        return total_usd

    def _wear_usd(self, discharging_mw: Values) -> Values:
        return self.model.wear_per_mwh * self.model.round_trip_efficiency * discharging_mw


def _mutations(parents: Array, children: int, rng: np.random.Generator) -> Array:
    """Each child flips a few hours, or moves a stretch by one. The last child is its parent."""
    hours = len(parents)
    brood = np.repeat(parents[:, np.newaxis], children, axis=1)
    each = brood.shape[1:]
    place = np.arange(hours).reshape(-1, *[1] * len(each))
    first = rng.integers(-2, hours, each)
    last = first + rng.geometric(0.2, each)
    has_stretch = rng.random(each) < 0.5
    in_stretch = (place >= first) & (place <= last) & has_stretch
    moves_later = rng.random(each) < 0.5
    moved = np.where(moves_later, np.roll(brood, 1, 0), np.roll(brood, -1, 0))
    brood = np.where(in_stretch, moved, brood)
    flipped = rng.random(brood.shape) * hours < 2  # two hours, on average
    brood = abs(brood - flipped)
    brood[:, -1] = parents
    return np.asarray(brood)


def _best(schedules: Array, costs: Array) -> tuple[Array, Array]:
    """Keeps the cheapest along the first axis of `costs`."""
    index = costs.argmin(axis=0)[np.newaxis, np.newaxis]
    return np.take_along_axis(schedules, index, axis=1)[:, 0], costs.min(axis=0)
