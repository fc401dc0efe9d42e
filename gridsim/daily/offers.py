"""Turns the operator's choice into prices that lead each household to make it.

The offer is what a move adds to this hour's cost, per MWh. The reservation price is what it saves
in later hours. A household that compares the two does what is cheapest for the grid.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridsim.daily.cars import Cars, Choice
from gridsim.daily.simulate import DayState
from gridsim.grid.model import Model
from gridsim.support.arrays import Values

# An empty pool is priced as if it held this much, in case a car is there after all.
_LEAST_MW = 1e-4

LaterCost = Callable[[Cars, Choice], Values]
"""The cost of all later hours, up to a constant, if these cars make this choice."""


class Offer(NamedTuple):
    start_share: Values
    charge_offer: Values
    charge_reservation: Values
    discharge_offer: Values | None = None
    discharge_reservation: Values | None = None

    def obeyed(self) -> Choice:
        """What households that follow the slope rule do."""
        start = self.start_share * (self.charge_offer < self.charge_reservation)
        if self.discharge_offer is None:
            return Choice(start)
        return Choice(start, 1.0 * (self.discharge_offer > self.discharge_reservation))


def offer(
    model: Model, now: DayState, net_mw: Values, later: LaterCost, share: Values, may_sell: bool
) -> Offer:
    """`net_mw` is this hour's expected net load without the cars."""
    efficiency = model.round_trip_efficiency
    cars = now.cars._replace(
        waiting_mw=np.maximum(now.cars.waiting_mw + model.mean.arrivals_mw[now.hour], _LEAST_MW),
        full_mw=np.maximum(now.cars.full_mw, _LEAST_MW),
    )
    fixed_mw = net_mw + now.carried_mw[now.hour] + cars.running_mw(efficiency)
    start_mw = np.maximum(share * cars.waiting_mw, _LEAST_MW)
    sell_mw = efficiency * cars.full_mw

    def costs(start: int, sell: int) -> Values:
        this_hour = model.market.cost_usd(fixed_mw + start * start_mw - sell * sell_mw)
        choice = Choice(start * start_mw / cars.waiting_mw, float(sell))
        return np.array(np.broadcast_arrays(this_hour, later(cars, choice)))

    wait, start = costs(0, 0), costs(1, 0)
    if not may_sell:
        added_now, added_later = (start - wait) / start_mw
        return Offer(share, added_now, -added_later)

    # Of the four ways, each side is priced given what the other does in the cheapest.
    sell, both = costs(0, 1), costs(1, 1)
    best = np.argmin([way.sum(axis=0) for way in (wait, start, sell, both)], axis=0)
    starting = np.where(best >= 2, both - sell, start - wait) / start_mw
    selling = np.where(best % 2, both - start, sell - wait) / sell_mw
    return Offer(share, starting[0], -starting[1], -selling[0], selling[1])
