"""Keeps a daily policy trained for every representative day while the plan changes."""

from collections import deque
from dataclasses import replace

import numpy as np

from gridsim.daily.forecast import PriceForecast
from gridsim.daily.rollouts import RolloutRule
from gridsim.daily.rule import DecisionRule, Kind
from gridsim.daily.shares import FIRST_STEP, ShareRule
from gridsim.daily.simulate import simulate
from gridsim.grid.model import Model
from gridsim.grid.outcome import Outcome
from gridsim.support.arrays import Values

# Each round trains only briefly, since it starts from the last round's policy.
SHARE_ITERATIONS, SHARE_SAMPLES = 50, 6
GENERATIONS, CHILDREN = 4, 12


def untrained(model: Model, kind: Kind) -> DecisionRule:
    """The policy of this kind from which training starts."""
    if kind == "flat":
        return DecisionRule(model, kind, PriceForecast.blank(model))
    return ShareRule.untrained(model) if kind == "iso" else RolloutRule.untrained(model, kind)


def retrained(
    policy: DecisionRule, model: Model, rng: np.random.Generator, step: float
) -> DecisionRule:
    """Trains the policy a little further, on a model with new capacity.

    `step` is 1 for a new policy, and falls as the plan settles.
    """
    policy = replace(policy, model=model)
    if isinstance(policy, ShareRule):
        steps = policy.improvements(rng, SHARE_ITERATIONS, SHARE_SAMPLES, step * FIRST_STEP * 2)
        return deque(steps, maxlen=1)[0]
    if isinstance(policy, RolloutRule):
        return _searched(policy, rng)
    return policy


def _searched(policy: RolloutRule, rng: np.random.Generator) -> RolloutRule:
    """Searches for better schedules, and borrows those of nearby years and other months."""
    years, months = policy.model.shape
    effort = 2 if years < 10 else 1  # with few years to borrow from, each searches harder
    generations = policy.improvements(rng, effort * GENERATIONS, effort**2, CHILDREN)
    policy = deque(generations, maxlen=1)[0]
    nearby_years = [np.roll(policy.schedule, shift, axis=1) for shift in (-2, -1, 1, 2)]
    other_months = [np.roll(policy.schedule, shift, axis=2) for shift in range(1, months)]
    return policy.or_better(nearby_years + other_months)


def in_years(policy: DecisionRule, model: Model, years: Values) -> DecisionRule:
    """The policy for a model of only those years."""
    if isinstance(policy, ShareRule):
        return replace(policy, model=model, weights=policy.weights[:, years])
    if isinstance(policy, RolloutRule):
        return replace(policy, model=model, schedule=policy.schedule[:, years])
    return replace(policy, model=model)


def operate(policy: DecisionRule, rng: np.random.Generator, samples: int) -> Outcome:
    """Runs the policy on sampled days, or just once if the model has no randomness."""
    model = policy.model
    return simulate(model, model.sample(rng, 1 if model.deterministic else samples), policy.choose)
