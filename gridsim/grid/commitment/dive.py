"""A good commitment in a hurry: the relaxation, rounded a few plants at a time."""

import numpy as np

from gridsim.grid.commitment.formulation import Formulation
from gridsim.grid.commitment.problem import Problem, Schedule
from gridsim.grid.commitment.relaxation import Relaxation

WHOLE = 1e-6


def commit_quickly(problem: Problem) -> Schedule:
    """A schedule close to the cheapest. The same problem always gets the same one."""
    relaxation = Relaxation(Formulation(problem))
    relaxation.solve()
    bound_usd = relaxation.cost_usd
    dive(relaxation)
    return relaxation.formulation.schedule(relaxation.values, relaxation.duals, bound_usd)


def dive(relaxation: Relaxation) -> None:
    """Rounds a solved relaxation until every plant is on or off."""
    while True:
        on = relaxation.on
        partly = np.where((on > WHOLE) & (on < 1 - WHOLE), on, 0)
        if not partly.any():
            break
        least_on = relaxation.least_on.copy()
        least_on[partly >= min(partly.max() - WHOLE, 0.8)] = 1
        relaxation.hold(least_on, relaxation.most_on)
        relaxation.solve()
    relaxation.hold(on.round(), on.round())
    relaxation.solve()
