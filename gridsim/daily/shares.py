"""The default `iso` policy: a start share for each hour, which follows the wind.

Training is a double pass. Forward, the shares live through sampled days. Backward, those days'
prices give the slope: what one more waiting car goes on to cost. Each share then moves towards
starting or waiting, whichever was cheaper.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gridsim.daily.cars import Choice
from gridsim.daily.forecast import PriceForecast, run_costs
from gridsim.daily.offers import make_offer
from gridsim.daily.rule import DecisionRule
from gridsim.daily.simulate import DayState, simulate
from gridsim.grid.broadcast import SlopeOffer
from gridsim.grid.model import Days, Model
from gridsim.support.arrays import Array

# A share is interpolated between these surprises in last hour's wind, and then corrected by how
# the wind has changed over these numbers of hours, since the cars now charging started then.
WIND_STATES = np.array([-0.3, -0.15, 0, 0.2, 0.6])
WIND_LAGS = (1, 2, 3)

MOMENTUM, MEMORY = 0.9, 0.95  # Adam's, which makes the steps independent of the grid's size
FIRST_STEP, LAST_STEP, LAST_EXACT_STEP = 0.04, 1e-3, 1e-5
ITERATIONS, SAMPLES = 600, 256
CENT = 0.01


@dataclass(frozen=True)
class ShareRule(DecisionRule):
    """Starts a share of the waiting cars in each hour, by how the wind has turned out."""

    weights: Array
    """By free hour, with the wind's features along the last axis."""

    @classmethod
    def untrained(cls, model: Model) -> Self:
        """A rule that starts a tenth of them in every hour."""
        guess = [0.1] if model.deterministic else [0.1] * len(WIND_STATES) + [0] * len(WIND_LAGS)
        weights = np.tile(guess, (model.free_hours, *model.shape, 1))
        return cls(model, "iso", PriceForecast.blank(model), weights)

    def choose(self, now: DayState) -> Choice:
        """Starts this hour's share."""
        return Choice(self._unclipped(now.hour, self._features(now)).clip(0, 1))

    def offer(self, now: DayState) -> SlopeOffer:
        """The share as an offer. The share carries the decision, so the slope must not block it."""
        net_mw = self.model.mean_net_mw[now.hour] - self.model.wind_mw * now.wind_surprises[-1]
        terms = make_offer(
            self.model, now, net_mw, lambda *_: 0, self.choose(now).start, may_sell=False
        )
        slope = self.forecast.charge_slopes[now.hour]
        lifted = np.maximum(-slope, terms.charge_offer + CENT)
        return terms._replace(charge_reservation=np.where(terms.start_share > 0, lifted, -slope))

    def learn(self, prices: Array, arrivals_mw: Array, rng: np.random.Generator) -> Self:
        """Takes in a live day, and retrains briefly with small steps."""
        updated = super().learn(prices, arrivals_mw, rng)
        *_, rule = updated.improvements(rng, 60, first_step=FIRST_STEP / 8)
        return rule

    def improvements(
        self,
        rng: np.random.Generator,
        iterations: int,
        samples: int = SAMPLES,
        first_step: float = FIRST_STEP,
    ) -> Iterator[Self]:
        """The rule after each step of gradient descent on sampled days."""
        exact = self.model.deterministic
        steps = np.geomspace(first_step, LAST_EXACT_STEP if exact else LAST_STEP, iterations)
        rule = self
        drift = scale = np.zeros_like(self.weights)
        for done, step in enumerate(steps, start=1):
            gradient = rule._gradient(self.model.sample(rng, 1 if exact else samples))
            drift = MOMENTUM * drift + (1 - MOMENTUM) * gradient
            scale = MEMORY * scale + (1 - MEMORY) * gradient**2
            unbiased_drift = drift / (1 - MOMENTUM**done)
            unbiased_scale = scale / (1 - MEMORY**done)
            move = unbiased_drift / np.sqrt(unbiased_scale + 1e-30)
            weights = rule.weights - step * move
            weights[..., : len(WIND_STATES)] = weights[..., : len(WIND_STATES)].clip(0, 1)
            rule = replace(rule, weights=weights)
            yield rule

    def _gradient(self, days: Days) -> Array:
        decisions = []

        def choose(now: DayState) -> Choice:
            features = self._features(now)
            share = self._unclipped(now.hour, features)
            decisions.append((now.cars.waiting_mw + days.arrivals_mw[now.hour], features, share))
            return Choice(share.clip(0, 1))

        prices = simulate(self.model, days, choose).price_per_mwh
        runs = run_costs(prices, self.model.charge_hours)
        gradient = np.zeros_like(self.weights)
        cost_of_waiting = runs[-1]
        for hour, (waiting_mw, features, share) in reversed(list(enumerate(decisions))):
            extra_for_starting = runs[hour] - cost_of_waiting
            is_unclipped = abs(share - 0.5) <= 0.5 + 1e-9
            effect = waiting_mw * extra_for_starting * is_unclipped
            gradient[hour] = np.einsum("s...,s...f->...f", effect, features)
            cost_of_waiting = cost_of_waiting + share.clip(0, 1) * extra_for_starting
        return gradient

    def _unclipped(self, hour: int, features: Array) -> Array:
        return np.asarray(np.einsum("...f,...f->...", self.weights[hour], features))

    def _features(self, now: DayState) -> Array:
        seen = now.wind_surprises
        if self.weights.shape[-1] == 1:
            return np.ones((*np.shape(seen[-1]), 1))
        states = np.arange(len(WIND_STATES))
        place = np.asarray(np.interp(seen[-1], WIND_STATES, states))
        nearness = np.maximum(1 - abs(place[..., np.newaxis] - states), 0)
        changes = [seen[-1] - seen[max(len(seen) - 1 - lag, 0)] for lag in WIND_LAGS]
        return np.concatenate([nearness, 2 * np.stack(changes, axis=-1)], axis=-1)
