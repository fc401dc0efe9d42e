"""One of the dissertation's policies: on unseen days, on real days, or solved exactly."""

from typing import Any

from gridsim.case.model import Case
from gridsim.daily import replay
from gridsim.daily.optimum import hindsight, optimum
from gridsim.daily.rule import DecisionRule, Kind
from gridsim.daily.simulate import simulate
from gridsim.daily.training import Training
from gridsim.grid.model import Conditions, Model
from gridsim.grid.outcome import Outcome
from gridsim.grid.seeds import unseen_days
from gridsim.grid.summary import gap, summarise


def solve_mean_day(case: Case, conditions: Conditions, kind: Kind) -> dict[str, Any]:
    """The figures of the best that this kind of policy can do on the mean day."""
    best = optimum(Model.of(case, conditions), kind)
    return {"policy": kind, "penetration": conditions.penetration} | summarise(best)


def try_on_unseen_days(
    case: Case, conditions: Conditions, rule: DecisionRule, days: int, seed: int
) -> dict[str, Any]:
    """The figures of a trained rule, frozen, on sampled days that no trainer has seen."""
    model = Model.of(case, conditions)
    outcome = simulate(model, unseen_days(model, seed, days), rule.choose)
    return _beside_hindsight(outcome, rule.kind, conditions)


def try_on_real_days(
    case: Case, conditions: Conditions, kind: Kind, training: Training, real: replay.RealDays
) -> dict[str, Any]:
    """The figures of a replay, in which each real day has a rule trained on what was then known."""
    model = replay.replay_model(Model.of(case, conditions), real)
    rule = replay.train_each_day(model, kind, training)
    outcome = simulate(model, replay.real_days(model, real, training.seed), rule.choose)
    return _beside_hindsight(outcome, kind, conditions) | {
        # Consecutive days are no random sample, so these intervals would mislead.
        "cost_ci95_usd": None,
        "gap_ci95": None,
        "dates": [str(day) for day in real.dates],
        "cost_by_day_usd": outcome.cost_usd.sum(axis=0).tolist(),
        "skipped_days": [{"date": str(day), "why": why} for day, why in real.skipped.items()],
    }


def _beside_hindsight(outcome: Outcome, kind: Kind, conditions: Conditions) -> dict[str, Any]:
    costs_usd = outcome.cost_usd.sum(axis=0)
    best = hindsight(outcome.model, outcome.days)
    above, within = gap(costs_usd, best.cost_usd.sum(axis=0))
    figures = {
        "policy": kind,
        "penetration": conditions.penetration,
        "days": len(costs_usd),
        "gap_to_hindsight": above,
        "gap_ci95": within,
    }
    return figures | summarise(outcome)
