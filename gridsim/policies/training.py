"""Trains a policy of any kind that can be saved and served."""

from typing import Literal

from gridsim.case.model import Case
from gridsim.daily.rule import KINDS, Kind
from gridsim.daily.training import Training, train
from gridsim.fleet.sample import FleetAssumptions
from gridsim.grid.model import Conditions, Model
from gridsim.grid.seeds import training_rng
from gridsim.policies.daily import DailyPolicy
from gridsim.policies.spread import SpreadPolicy, train_spread

TrainedKind = Literal["spread"] | Kind
TRAINED_KINDS: tuple[TrainedKind, ...] = ("spread", *KINDS)

TrainedPolicy = SpreadPolicy | DailyPolicy


def train_policy(
    kind: TrainedKind, case: Case, conditions: Conditions, training: Training, v2g_share: float = 0
) -> TrainedPolicy:
    """A policy that is ready for its first day. Only the spread's fleet has a `v2g_share`."""
    model = Model.of(case, conditions)
    if kind == "spread":
        believed = FleetAssumptions.under(conditions, v2g_share)
        return train_spread(case, model, believed, training.seed)
    return DailyPolicy(train(model, kind, training), training_rng(training.seed))
