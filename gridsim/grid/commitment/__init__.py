"""Unit commitment: which plants run in each of the coming hours.

`problem` holds the question and the answer. `shortlist` settles most plants' hours from their
`response` to prices. `plants` and `formulation` make a program of the rest, `dive` rounds its
`relaxation`, and `search` repeats that on parts of the best schedule, until it is near the `bound`.
"""

from gridsim.grid.commitment.problem import LineLimits, NoSchedule, Problem, Schedule, State
from gridsim.grid.commitment.search import commit, commit_quickly
from gridsim.grid.commitment.starts import start_costs

__all__ = [
    "LineLimits",
    "NoSchedule",
    "Problem",
    "Schedule",
    "State",
    "commit",
    "commit_quickly",
    "start_costs",
]
