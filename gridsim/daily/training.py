"""Chooses and runs a trainer."""

from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import Literal

import numpy as np

from controller.common.files.toml import Section
from gridsim.daily import dissertation, rollouts, shares
from gridsim.daily.model import Days, Kind, Model
from gridsim.daily.outlook import Outlook
from gridsim.daily.policy import PRICE_STEP, SLOPE_STEP, Policy

Trainer = Literal["default", "dissertation"]


class Training(Section):
    trainer: Trainer = "default"
    iterations: int | None = None
    slope_step: float = SLOPE_STEP
    price_step: float = PRICE_STEP
    seed: int = 0


def train(model: Model, kind: Kind, training: Training) -> Policy:
    policy = deque(progress(model, kind, training), maxlen=1)[0]
    if kind != "flat" and training.trainer == "dissertation":
        return policy
    return policy.with_own_outlook(training_rng(training.seed))


def progress(model: Model, kind: Kind, training: Training) -> Iterator[Policy]:
    """The policy after each iteration."""
    rng, iterations = training_rng(training.seed), training.iterations
    if kind == "flat":
        return iter([Policy(model, kind, Outlook.blank(model))])
    if training.trainer == "dissertation":
        steps = dissertation.iterate(model, kind, rng, training.slope_step, training.price_step)
        return (policy for policy, _ in islice(steps, iterations or dissertation.ITERATIONS))
    if kind == "iso":
        return shares.SharePolicy.untrained(model).improvements(
            rng, iterations or shares.ITERATIONS
        )
    untrained = rollouts.RolloutPolicy.untrained(model, kind)
    return untrained.improvements(rng, iterations or rollouts.GENERATIONS)


def training_rng(seed: int) -> np.random.Generator:
    return np.random.default_rng([seed, 0])


def trial_rng(seed: int) -> np.random.Generator:
    """A stream of its own, so that no trainer has seen the days drawn from it."""
    return np.random.default_rng([seed, 1])


def unseen_days(model: Model, seed: int, count: int) -> Days:
    return model.sample(trial_rng(seed), 1 if model.deterministic else count)
