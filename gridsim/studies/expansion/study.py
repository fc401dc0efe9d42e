"""The expansion study: a plan for each policy, under the same assumptions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from multiprocessing.pool import ThreadPool
from typing import Any

from gridsim.daily.rule import Kind
from gridsim.studies.expansion.adp import ITERATIONS
from gridsim.studies.expansion.figures import PlanResult
from gridsim.studies.expansion.horizon import Horizon
from gridsim.studies.expansion.planners import TRIALS, AdpPlanner, OnProgress, plan_by_lp

VERSION = 1
# The slowest policy takes about as long as the other three together. Threads suffice, since numpy
# does the work without the interpreter's lock.
THREADS = 2


@dataclass(frozen=True)
class ExpansionStudy:
    """Plans a horizon's wind and gas, by the exact LP or by the ADP."""

    horizon: Horizon
    exact: bool = False
    iterations: int = ITERATIONS
    trials: int = TRIALS
    seed: int = 0

    def run(self, kinds: Sequence[Kind], watch: Callable[[Kind], OnProgress]) -> list[PlanResult]:
        """The result for each kind of policy. `watch` gives what is told of each one's progress."""
        watchers = {kind: watch(kind) for kind in kinds}
        slowest_first = kinds[::-1]
        with ThreadPool(THREADS) as pool:
            results = list(pool.imap(lambda kind: self._plan(kind, watchers[kind]), slowest_first))
        return results[::-1]

    def as_json(self, results: Sequence[PlanResult]) -> dict[str, Any]:
        """The results with their assumptions. A single policy's figures stand at the top level."""
        horizon = self.horizon
        by_policy = {result["policy"]: result for result in results}
        return {
            "version": VERSION,
            **(results[0] if len(results) == 1 else {"policies": by_policy}),
            "deterministic": horizon.grid.deterministic,
            "assumptions": horizon.assumptions.model_dump() | {"households": horizon.households},
        }

    def _plan(self, kind: Kind, progress: OnProgress) -> PlanResult:
        progress("planning", 0)
        if self.exact:
            result = plan_by_lp(self.horizon, kind, progress)
        else:
            planner = AdpPlanner(self.horizon, self.iterations, self.trials, self.seed)
            result = planner(kind, progress)
        progress("done", 1)
        return result
