"""The merit order as columns of a linear program, for the exact optima."""

import numpy as np

from gridsim.grid.market import MeritOrder
from gridsim.grid.model import Model
from gridsim.support.arrays import HOURS
from gridsim.support.lp import Indices, Program


def add_supply(program: Program, model: Model) -> Indices:
    """Each hour's plants and lost load. Supply may exceed load, which spills wind at no cost."""
    market = model.market
    assert isinstance(market, MeritOrder)
    costs = np.append(market.step_per_mwh, market.lost_load_per_mwh)
    return program.columns((HOURS, len(costs)), cost=costs, most=np.append(market.step_mw, np.inf))
