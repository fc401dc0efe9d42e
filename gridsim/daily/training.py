"""Chooses and runs a trainer."""

from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import Literal

from controller.common.files.toml import Section
from gridsim.daily import dissertation, rollouts, shares
from gridsim.daily.forecast import PriceForecast
from gridsim.daily.rule import PRICE_STEP, SLOPE_STEP, DecisionRule, Kind
from gridsim.grid.model import Model
from gridsim.grid.seeds import training_rng

Trainer = Literal["default", "dissertation"]


class Training(Section):
    """Which trainer to run, and its settings."""

    trainer: Trainer = "default"
    iterations: int | None = None
    slope_step: float = SLOPE_STEP
    price_step: float = PRICE_STEP
    seed: int = 0


def train(model: Model, kind: Kind, training: Training) -> DecisionRule:
    """A trained rule, with the price forecast that it broadcasts."""
    rule = deque(progress(model, kind, training), maxlen=1)[0]
    if kind != "flat" and training.trainer == "dissertation":
        return rule
    return rule.with_own_forecast(training_rng(training.seed))


def progress(model: Model, kind: Kind, training: Training) -> Iterator[DecisionRule]:
    """The rule after each iteration of its trainer."""
    rng, iterations = training_rng(training.seed), training.iterations
    if kind == "flat":
        return iter([DecisionRule(model, kind, PriceForecast.blank(model))])
    if training.trainer == "dissertation":
        steps = dissertation.iterate(model, kind, rng, training.slope_step, training.price_step)
        return (rule for rule, _ in islice(steps, iterations or dissertation.ITERATIONS))
    if kind == "iso":
        return shares.ShareRule.untrained(model).improvements(rng, iterations or shares.ITERATIONS)
    untrained = rollouts.RolloutRule.untrained(model, kind)
    return untrained.improvements(rng, iterations or rollouts.GENERATIONS)
