"""The full search for the cheapest commitment."""

from gridsim.grid.commitment.dive import commit_quickly
from gridsim.grid.commitment.problem import Problem, Schedule


def commit(problem: Problem, *, gap: float, seconds: float) -> Schedule:
    """So far, the rounded relaxation with its bound."""
    return commit_quickly(problem)
