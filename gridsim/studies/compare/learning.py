"""How the trainers converge, at the study's highest penetration: Figures 2.14 to 2.18."""

from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from gridsim.daily import dissertation
from gridsim.daily.dissertation import DECLINING, ITERATIONS
from gridsim.daily.optimum import hindsight
from gridsim.daily.rule import KINDS, PRICE_STEP, SLOPE_STEP, Kind
from gridsim.daily.simulate import simulate
from gridsim.daily.training import Training, progress
from gridsim.grid.model import Days, Model
from gridsim.grid.seeds import training_rng
from gridsim.studies.compare.study import Comparison, Row, Tables, Weather
from gridsim.support.arrays import Array

STEP_SIZES = (0.1, 0.2, 0.3, 0.4, 0.5, DECLINING)
PLOTTED_STEPS: tuple[tuple[Weather, float, float], ...] = (
    ("mean", 0.3, 0.1),
    ("mean", DECLINING, 0.1),
    ("random", 0.5, 0.1),
    ("random", DECLINING, 0.2),
)


def step_sizes(study: Comparison) -> Tables:
    """The table of the cost that each pair of step sizes settles at.

    Every pair learns from the same days, and is judged on the last half of them.
    """
    model, rows = study.model("random", max(study.penetrations)), []
    for steps in product(STEP_SIZES, repeat=2):
        settled = _costs(study, model, "iso", *steps)[ITERATIONS // 2 :]
        figures = {"cost_usd": float(settled.mean()), "cost_usd_sd": float(settled.std(ddof=1))}
        rows.append(_named(*steps) | figures)
    return {"step-sizes": rows}


def convergence(study: Comparison) -> Tables:
    """The table of each trainer's cost after each iteration, beside hindsight's."""
    rows: list[Row] = []
    penetration = max(study.penetrations)
    mean, random = study.model("mean", penetration), study.model("random", penetration)
    best = {"mean": _hindsight(study, mean), "random": _hindsight(study, random)}

    def add(weather: Weather, kind: Kind, label: Row, costs: Array) -> None:
        label = {"weather": weather, "policy": kind} | label
        pairs = zip(costs.tolist(), np.resize(best[weather], len(costs)).tolist(), strict=True)
        for iteration, (cost, least) in enumerate(pairs, start=1):
            rows.append(label | {"iteration": iteration, "cost_usd": cost, "hindsight_usd": least})

    for weather, *steps in PLOTTED_STEPS:
        costs = _costs(study, mean if weather == "mean" else random, "iso", *steps)
        add(weather, "iso", {"method": "dissertation"} | _named(*steps), costs)
    for kind in KINDS[1:]:
        written = {"method": "dissertation"} | _named(SLOPE_STEP, PRICE_STEP)
        add("mean", kind, written, _costs(study, mean, kind, SLOPE_STEP, PRICE_STEP))
        add("mean", kind, {"method": "default"}, np.array(list(_default_costs(study, mean, kind))))
    return {"convergence": rows}


def _costs(
    study: Comparison, model: Model, kind: Kind, slope_step: float, price_step: float
) -> Array:
    steps = dissertation.iterate(model, kind, training_rng(study.seed), slope_step, price_step)
    return np.array([day.cost_usd.sum() for _, day in islice(steps, ITERATIONS)])


def _default_costs(study: Comparison, model: Model, kind: Kind) -> Iterator[float]:
    for rule in progress(model, kind, Training(seed=study.seed)):
        yield float(simulate(model, model.mean, rule.choose).cost_usd.sum())


def _hindsight(study: Comparison, model: Model) -> Array:
    """The least cost of each day that the dissertation's trainer draws."""
    days = islice(dissertation.days(model, training_rng(study.seed)), ITERATIONS)
    return np.asarray(hindsight(model, Days.side_by_side(days)).cost_usd.sum(axis=0))


def _named(slope_step: float, price_step: float) -> Row:
    steps = {"slope_step": slope_step, "price_step": price_step}
    return {name: "declining" if size == DECLINING else size for name, size in steps.items()}
