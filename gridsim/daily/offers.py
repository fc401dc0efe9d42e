"""Turns the operator's choice into prices that lead each household to make it."""

from collections.abc import Callable

import numpy as np

from gridsim.daily.cars import Cars, Choice
from gridsim.daily.simulate import DayState
from gridsim.grid.broadcast import SlopeOffer
from gridsim.grid.model import Model
from gridsim.support.arrays import Values

# An empty pool is priced as if it held this much, in case a car is there after all.
_LEAST_MW = 1e-4

LaterCost = Callable[[Cars, Choice], Values]
"""The cost of all later hours, up to a constant, if these cars make this choice."""


def obey(offer: SlopeOffer) -> Choice:
    """What households that follow the slope rule do."""
    start = offer.start_share * (offer.charge_offer < offer.charge_reservation)
    if offer.discharge_offer is None:
        return Choice(start)
    return Choice(start, 1.0 * (offer.discharge_offer > offer.discharge_reservation))


def make_offer(
    model: Model, now: DayState, net_mw: Values, later: LaterCost, share: Values, may_sell: bool
) -> SlopeOffer:
    """Prices this hour's moves. `net_mw` is its expected net load without the cars."""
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
        return SlopeOffer(share, added_now, -added_later)

    # Of the four ways, each side is priced given what the other does in the cheapest.
    sell, both = costs(0, 1), costs(1, 1)
    best = np.argmin([way.sum(axis=0) for way in (wait, start, sell, both)], axis=0)
    best_sells, best_starts = np.divmod(best, 2)
    start_now, start_later = np.where(best_sells, both - sell, start - wait) / start_mw
    sell_now, sell_later = np.where(best_starts, both - start, sell - wait) / sell_mw
    return SlopeOffer(share, start_now, -start_later, -sell_now, sell_later)
