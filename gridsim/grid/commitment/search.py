"""The search for a cheap commitment: dive, and then free some plants and dive again."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridsim.grid.commitment.bound import PriceBound
from gridsim.grid.commitment.dive import dive
from gridsim.grid.commitment.formulation import Formulation
from gridsim.grid.commitment.limits import Limits, chord_error_usd, require_enough_plants
from gridsim.grid.commitment.problem import Choices, NoSchedule, Problem, Schedule
from gridsim.grid.commitment.relaxation import WHOLE, BranchAndCut, Relaxation, Solution
from gridsim.grid.commitment.response import PriceTakers
from gridsim.grid.commitment.shortlist import shortlist
from gridsim.support.arrays import Flags

QUICK_ROUNDS, FULL_ROUNDS = 40, 80  # of prices
QUICK_SOLVES = 60
QUICK_GAP = 0.004  # to the shortlist's own relaxation
BRIEF_PATIENCE, LONG_PATIENCE = 15, 150  # dives in a row that find nothing better
SECOND_CHANCES = 3
WORTHWHILE = 1e-6  # of the cost
UNSOLVED = "HiGHS could not solve it. Look for figures that are out of all scale"


def commit_quickly(problem: Problem) -> Schedule:
    """A schedule near the cheapest, for a set amount of work. It is always the same one."""
    search = _Search(problem, QUICK_ROUNDS)
    enough_usd = search.root.cost_usd + QUICK_GAP * abs(search.root.cost_usd)
    search.improve(
        BRIEF_PATIENCE,
        lambda: search.relaxation.solves >= QUICK_SOLVES or search.best.cost_usd <= enough_usd,
    )
    if search.miss:
        search.branch_and_cut(QUICK_GAP, np.inf)
    return search.result()


def commit(
    problem: Problem,
    *,
    gap: float,
    seconds: float,
    report: Callable[[Schedule], None] = lambda _: None,
) -> Schedule:
    """Searches until the cost is within `gap` of its bound, as a share of it, or time is up.

    The first schedule is finished however long it takes. `report` hears of each better cost or
    bound. Raises `NoSchedule` if none is found that meets all that is asked.
    """
    deadline = time.monotonic() + seconds
    search = _Search(problem, FULL_ROUNDS, deadline - seconds / 2, report)

    def is_done() -> bool:
        return time.monotonic() >= deadline or (not search.miss and search.best.gap <= gap)

    def after(share: float) -> float:
        return time.monotonic() + share * (deadline - time.monotonic())

    if not is_done():
        search.tighten_bound(deadline)
    search.relaxation.deadline = after(0.4)
    search.improve(BRIEF_PATIENCE, is_done)
    if not is_done():
        search.widen(after(0.5))
    if not search.looks_infeasible:
        search.relaxation.deadline = deadline
        search.improve(LONG_PATIENCE, is_done)
    if not is_done():
        search.branch_and_cut(gap, deadline)
    return search.result()


class _Search:
    """The best schedule so far, and the ways to a better one. It begins with one dive."""

    best: Schedule

    def __init__(
        self,
        problem: Problem,
        rounds: int,
        hurry_at: float = np.inf,
        report: Callable[[Schedule], None] = lambda _: None,
    ) -> None:
        if problem.lost_load_per_mwh is None:
            require_enough_plants(problem)
        self._problem, self._report = problem, report
        self._random = np.random.default_rng(0)
        self._all_choices = Limits(problem).choices
        plants = PriceTakers(problem)
        listed = shortlist(problem, plants, rounds)
        self._best_usd = np.inf
        """As the program counts it, penalties included."""
        self.miss: str | None = None
        """What the best schedule leaves undone, where the problem does not allow that."""

        self.relaxation, self.root, self._price_bound = _relax(problem, plants, listed.choices)
        self._bound_usd = self._price_bound.usd
        rounded = dive(self.relaxation, self.root, np.ones(len(problem.curves)), hurry_at=hurry_at)
        on = rounded.on > 0.5 if rounded else listed.example
        if not self._offer(self.relaxation, on):
            raise NoSchedule(UNSOLVED)

    @property
    def looks_infeasible(self) -> bool:
        """Whether even the relaxation misses what must be met."""
        return bool(self.miss and self.relaxation.formulation.first_miss(self.root.values))

    def result(self) -> Schedule:
        """The best schedule, if it is one."""
        if self.miss is None:
            return self.best
        verdict = "exists" if self._bound_usd == np.inf else "was found in the time"
        raise NoSchedule(f"no schedule {verdict}. In the nearest one, {self.miss}")

    def improve(self, patience: int, is_done: Callable[[], bool]) -> None:
        """Dives again and again, each time with most of the best schedule held as it is."""
        failures = 0
        while failures < patience and not is_done() and time.monotonic() < self.relaxation.deadline:
            failures += 1
            under_usd = self._best_usd - WORTHWHILE * abs(self._best_usd)
            freed = self.relaxation.solve(self._neighbourhood(), under_usd)
            favour = self._random.uniform(0.6, 1, len(self._problem.curves))
            rounded = freed and dive(self.relaxation, freed, favour, under_usd)
            if rounded and self._offer(self.relaxation, rounded.on > 0.5):
                failures = 0

    def tighten_bound(self, deadline: float) -> None:
        """Gets the most out of the shortlist's prices."""
        self._price_bound.tighten(deadline)
        self._raise_bound(self._price_bound.usd)

    def widen(self, deadline: float) -> None:
        """Solves the relaxation of the whole problem, for its bound and to dive in."""
        whole = Relaxation(Formulation(self._problem, self._all_choices), deadline)
        solution = whole.solve(self._all_choices)
        if solution is None:
            return
        self._raise_bound(solution.cost_usd)
        self.relaxation, self.root = whole, solution

    def branch_and_cut(self, gap: float, deadline: float) -> None:
        """Hands the whole problem to HiGHS, which can close the gap or prove it infeasible."""
        solver = BranchAndCut(Formulation(self._problem, self._all_choices), deadline)
        on, bound_usd = solver.solve(self.best.on, gap)
        if on is not None:
            self._offer(Relaxation(Formulation(self._problem, Choices(on, on))), on)
        if self.miss or bound_usd < np.inf:
            self._raise_bound(bound_usd)

    def _neighbourhood(self) -> Choices:
        """The best commitment, with some plants freed throughout, or all for some hours."""
        on, random = self.best.on, self._random
        hours, plants = on.shape
        is_free = np.zeros(on.shape, dtype=bool)
        if random.random() < 0.75:
            was_rounded = (np.abs(on - self.root.on) > WHOLE).any(axis=0)
            is_free[:, random.random(plants) < np.where(was_rounded, 0.5, 0.25)] = True
        else:
            middle, reach = random.integers(hours), random.integers(3, 10)
            is_free[max(middle - reach, 0) : middle + reach] = True
        must_run = np.where(is_free, self.root.choices.must_run, on)
        return Choices(must_run, np.where(is_free, self.root.choices.may_run, on))

    def _offer(self, relaxation: Relaxation, on: Flags) -> bool:
        """Dispatches a commitment, and keeps it if it is the best so far."""
        solution = relaxation.solve(Choices(on, on))
        if solution is None:
            return False
        formulation = relaxation.formulation
        is_strict = self._problem.lost_load_per_mwh is None
        miss = formulation.first_miss(solution.values) if is_strict else None
        is_first = self._best_usd == np.inf
        if not is_first and (bool(miss), solution.cost_usd) >= (bool(self.miss), self._best_usd):
            return False
        self.miss, self._best_usd = miss, solution.cost_usd
        self.best = formulation.schedule(solution.values, relaxation.duals)
        self._raise_bound(self._bound_usd)
        return True

    def _raise_bound(self, bound_usd: float) -> None:
        self._bound_usd = max(self._bound_usd, bound_usd)
        true_usd = self._bound_usd - chord_error_usd(self._problem)
        self.best = replace(self.best, bound_usd=min(true_usd, self.best.cost_usd))
        if self.miss is None:
            self._report(self.best)


def _relax(
    problem: Problem, plants: PriceTakers, choices: Choices, chances: int = SECOND_CHANCES
) -> tuple[Relaxation, Solution, PriceBound]:
    """Solves a shortlist's relaxation. If that falls short, its prices bring more plants in."""
    formulation = Formulation(problem, choices)
    relaxation = Relaxation(formulation)
    solution = relaxation.solve(choices)
    if solution is None:
        raise NoSchedule(UNSOLVED)
    bound = PriceBound(formulation, solution, relaxation.duals, plants)
    if chances and formulation.first_miss(solution.values):
        wider = choices.including(bound.response.on)
        if wider.count() > choices.count():
            return _relax(problem, plants, wider, chances - 1)
    return relaxation, solution, bound
