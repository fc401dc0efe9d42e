"""The spread in calendar time. docs/guides/simulate.md explains it.

In each slot the operator plans the level of net load for two days, and broadcasts the prices that
go with those levels. Homes plan afresh each time, so only what they do now is final. The operator
therefore picks the present price with care: the one at which it expects the load that it planned.
"""

import numpy as np

from gridsim.daily.forecast import run_costs
from gridsim.grid.broadcast import Broadcast
from gridsim.grid.forecast import FORECAST_HOURS
from gridsim.grid.outcome import Metered
from gridsim.policies.calendar.estimator import MOST_NEED_HOURS, FleetEstimator
from gridsim.policies.calendar.response import CANDIDATES, Response
from gridsim.policies.calendar.valley import Stays, level_mw
from gridsim.policies.interface import Cleared, GridFacts, Observation
from gridsim.support.arrays import HOURS, Array
from protocol import Spread

NARROWEST_PER_MWH = 0.4  # several times the 0.1 $/MWh to which tariffs round
NARROWEST_SHARE = 0.01  # of the usual price
WIDEST = 5  # times the narrowest
TILT = 80  # narrowest spreads, across the grid's size
BLUR = 0.02  # of the grid's size
PLAN_UNIT = 0.04  # of the cars' mean load
PRICE_PULL = 0.1  # moving the present price by a spread must gain this many of the plan's units
MISS_DAYS = 5
LINGERING = 0.4  # of the last miss, into the next slot


class PriceCurve:
    """The price that the operator names for a net load: the merit order, blurred and tilted.

    The tilt tells apart hours in which one plant sets the price, by more than rounding hides.
    """

    def __init__(self, grid: GridFacts) -> None:
        market, blur_mw = grid.market, BLUR * grid.size_mw
        usual_per_mwh = float(market.price_per_mwh(min(grid.usual_net_mw, _capacity_mw(grid))))
        self.narrowest_per_mwh = max(NARROWEST_PER_MWH, NARROWEST_SHARE * usual_per_mwh)
        self._tilt_per_mw = TILT * self.narrowest_per_mwh / grid.size_mw
        self._grid, self._blur_mw = grid, blur_mw

    def price_per_mwh(self, net_mw: Array) -> Array:
        """The price for each of these net loads."""
        cost_usd, blur_mw = self._grid.market.cost_usd, self._blur_mw
        blurred = (cost_usd(net_mw + blur_mw) - cost_usd(net_mw - blur_mw)) / (2 * blur_mw)
        return np.asarray(blurred + self._tilt_per_mw * (net_mw - self._grid.usual_net_mw))

    def spread_per_mwh(self, net_mw: float, unit_mw: float) -> float:
        """What one of the plan's units is worth at this net load, within the spread's bounds."""
        low, high = self.price_per_mwh(net_mw + np.array([-unit_mw, unit_mw]))
        narrowest = self.narrowest_per_mwh
        return round(float(np.clip((high - low) / 2, narrowest, WIDEST * narrowest)), 2)


def _capacity_mw(grid: GridFacts) -> float:
    """What the plants can give, leaving out the dearest tenth of the prices up to lost load's."""
    lost_load_per_mwh = grid.market.price_per_mwh(np.inf)
    return float(grid.market.supply_below_mw(0.9 * lost_load_per_mwh))


class CalendarSpread:
    """Broadcasts a forecast for the two days at hand, and a spread."""

    kind = "spread"

    def __init__(self, grid: GridFacts) -> None:
        self.fleet = FleetEstimator(grid)
        self._grid = grid
        self._curve = PriceCurve(grid)
        self._unit_mw = PLAN_UNIT * max(grid.cars_mw, 1e-6 * grid.size_mw)
        self._planned_mw: Array | None = None
        # What the meters show beyond the estimated fleet: usually, by slot of the day, and lately.
        self._usual_miss_mw = np.zeros(HOURS * grid.slots_per_hour)
        self._last_miss_mw = 0.0
        self._slot_of_day = 0
        self._fleet_mw = 0.0

    def signal(self, now: Observation) -> Broadcast:
        """Plans, names the prices, and works out the slopes that follow from them."""
        per_hour = self._grid.slots_per_hour
        self._slot_of_day = int(now.clock_hour * per_hour)
        slots_gone = self._slot_of_day % per_hour
        if slots_gone == 0 or self._planned_mw is None:
            self._begin_hour(now)
        hour_of_slot = (slots_gone + np.arange(FORECAST_HOURS * per_hour - slots_gone)) // per_hour
        waiting_mw = self.fleet.waiting_mw()
        planned_mw = self._plan(now.net_load_mw[: len(hour_of_slot)], hour_of_slot, waiting_mw)

        prices = self._curve.price_per_mwh(planned_mw)
        spread = self._curve.spread_per_mwh(planned_mw[0], self._unit_mw)
        wanted_mw = planned_mw[0] - now.net_load_mw[0] - self._likely_miss_mw()
        prices[0] += spread * self._aim((prices[1:] - prices[0]) / spread, waiting_mw, wanted_mw)

        hour_of_day = (now.start.hour - self._grid.day_starts_at) % HOURS
        slopes = charge_slopes(prices, hour_of_day, self._grid.vehicles.charge_hours)
        return Broadcast(
            prices[hour_of_slot],
            Spread(additive_per_mwh=spread),
            charge_slopes=slopes[hour_of_slot[: HOURS * per_hour]],
        )

    def expected(self, slot: int) -> Metered:
        """The load that it aimed for with its last broadcast."""
        return Metered(max(self._fleet_mw + self._likely_miss_mw(), 0.0), 0.0)

    def observe(self, slot: int, cleared: Cleared) -> None:
        """Learns from the meters' total, if any meter was read."""
        if cleared.estimated:
            return
        miss_mw = cleared.cars.net_mw - self._fleet_mw
        self._last_miss_mw = miss_mw - self._usual_miss_mw[self._slot_of_day]
        self._usual_miss_mw[self._slot_of_day] += self._last_miss_mw / MISS_DAYS
        self.fleet.learn(cleared.cars.net_mw)

    def _likely_miss_mw(self) -> float:
        return float(self._usual_miss_mw[self._slot_of_day] + LINGERING * self._last_miss_mw)

    def _begin_hour(self, now: Observation) -> None:
        self.fleet.begin_hour(now.start.weekday() * HOURS + now.start.hour)
        self._coming = self.fleet.coming()
        if self._planned_mw is not None:
            self._planned_mw = np.append(self._planned_mw[1:], self._planned_mw[-1])

    def _plan(
        self, net_mw: Array, hour_of_slot: np.typing.NDArray[np.int_], waiting_mw: Array
    ) -> Array:
        """The level of net load for the rest of this hour, and for each later one."""
        slot_hours = self._grid.slot_hours
        slots = np.bincount(hour_of_slot)
        hourly_mw = np.bincount(hour_of_slot, net_mw) / slots
        all_mw = waiting_mw.sum(axis=0)
        later_hours, lacking = np.nonzero(all_mw > 1e-3 * self._unit_mw)
        here = Stays(
            first=np.zeros_like(later_hours),
            end=later_hours + 1,
            need_hours=(lacking + 1) * slot_hours,
            power_mw=all_mw[later_hours, lacking],
        )
        stays = Stays._make(np.concatenate(both) for both in zip(here, self._coming, strict=True))
        guess_mw = hourly_mw + self._grid.cars_mw if self._planned_mw is None else self._planned_mw
        self._planned_mw = level_mw(hourly_mw, slots * slot_hours, stays, self._unit_mw, guess_mw)
        return self._planned_mw

    def _aim(self, later: Array, waiting_mw: Array, wanted_mw: float) -> float:
        """By how many spreads to move the present price, for the cars to draw what is wanted."""
        response = Response(later, MOST_NEED_HOURS)
        by_whole_hours_mw = waiting_mw.reshape(2, FORECAST_HOURS, MOST_NEED_HOURS, -1).sum(axis=-1)
        off = (response.load_mw(by_whole_hours_mw) - wanted_mw) / self._unit_mw
        best = int(np.argmin(off**2 + (PRICE_PULL * CANDIDATES) ** 2))
        self._fleet_mw = self.fleet.charge(response.odds(best))
        return float(CANDIDATES[best])


def charge_slopes(prices: Array, hour_of_day: int, charge_hours: int) -> Array:
    """The dissertation's equation (2.35), on the prices of today's and tomorrow's operating day.

    An hour in which every car must start has none.
    """
    days = np.concatenate([np.zeros(hour_of_day), prices])[: 2 * HOURS].reshape(2, HOURS).T
    runs = run_costs(days, charge_hours)
    cheapest_from = np.minimum.accumulate(runs[::-1])[::-1]
    slopes = np.full_like(days, np.nan)
    slopes[: len(runs) - 1] = (runs - days[: len(runs)])[:-1] - cheapest_from[1:]
    return np.asarray(slopes.T.ravel()[hour_of_day:])
