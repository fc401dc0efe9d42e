"""Unit commitment: which plants run in each of the coming hours.

`problem` holds the question and the answer. `plants` and `formulation` make a mixed-integer
program of it, `dive` rounds that program's relaxation, and `search` improves on the result.
"""

from gridsim.grid.commitment.dive import commit_quickly
from gridsim.grid.commitment.problem import LineLimits, Problem, Schedule, State
from gridsim.grid.commitment.search import commit
from gridsim.grid.commitment.starts import start_costs

__all__ = ["LineLimits", "Problem", "Schedule", "State", "commit", "commit_quickly", "start_costs"]
