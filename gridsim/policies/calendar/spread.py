"""The spread in calendar time. docs/guides/simulate.md explains it.

In each slot the operator plans the level of net load for two days, and broadcasts the prices that
go with those levels. Homes plan afresh each time, so only what they do now is final. The operator
therefore picks the present price with care: the one at which it expects the load that it planned.
Every price is a whole number of ticks, so that rounding it on its way to a home changes nothing.
"""

from typing import NamedTuple

import numpy as np

from gridsim.daily.forecast import run_costs
from gridsim.grid.broadcast import Broadcast
from gridsim.grid.forecast import FORECAST_HOURS
from gridsim.grid.outcome import Metered
from gridsim.policies.calendar.estimator import MOST_NEED_HOURS, FleetEstimator
from gridsim.policies.calendar.response import CANDIDATES, SPREAD_TICKS, Response
from gridsim.policies.calendar.valley import Stays, level_mw
from gridsim.policies.interface import Cleared, GridFacts, Observation
from gridsim.support.arrays import HOURS, Array
from protocol import Spread

LEAST_TICK_PER_MWH = 0.1  # a hundredth of a cent a kWh, to which tariffs round
TICK_SHARE = 0.002  # of the usual price, if that is more
TILT = 300  # ticks, across the grid's size
BLUR = 0.02  # of the grid's size
PLAN_UNIT = 0.015  # of the cars' mean load
PRICE_PULL = 0.4  # moving the present price by a spread must gain this many of the plan's units
NEAR_ENOUGH = 4  # of those units
FEW_IGNORING = 0.1
WIDER_TICKS = 4 * SPREAD_TICKS
HURRY, MOST_HURRY = 8, 3  # ticks an hour, if all homes ignore the spread, and at most
MISS_DAYS = 5
LINGERING = 0.4  # of the last miss, into the next slot


class PriceCurve:
    """The price that the operator names for a net load: the merit order, blurred and tilted.

    The tilt tells apart hours in which one plant sets the price, by more than rounding hides.
    """

    def __init__(self, grid: GridFacts) -> None:
        # On a grid that is usually short, the price of lost load would be no measure.
        lost_load_per_mwh = grid.market.price_per_mwh(np.inf)
        usual_mw = min(grid.usual_net_mw, grid.market.supply_below_mw(lost_load_per_mwh))
        usual_per_mwh = float(grid.market.price_per_mwh(usual_mw))
        multiple = max(round(TICK_SHARE * usual_per_mwh / LEAST_TICK_PER_MWH), 1)
        self.tick_per_mwh = multiple * LEAST_TICK_PER_MWH
        self._tilt_per_mw = TILT * self.tick_per_mwh / grid.size_mw
        self._blur_mw = BLUR * grid.size_mw
        self._grid = grid

    def price_per_mwh(self, net_mw: Array) -> Array:
        """The price for each of these net loads."""
        cost_usd, blur_mw = self._grid.market.cost_usd, self._blur_mw
        blurred = (cost_usd(net_mw + blur_mw) - cost_usd(net_mw - blur_mw)) / (2 * blur_mw)
        return np.asarray(blurred + self._tilt_per_mw * (net_mw - self._grid.usual_net_mw))


class _Aim(NamedTuple):
    ticks: Array
    odds: Array
    """That each kind of car charges now, at these prices."""
    over: float
    """How far their load is above the wanted one, in the plan's units."""


class CalendarSpread:
    """Broadcasts a forecast for the two days at hand, and a spread."""

    kind = "spread"

    def __init__(self, grid: GridFacts) -> None:
        self.fleet = FleetEstimator(grid)
        self.grid = grid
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
        per_hour = self.grid.slots_per_hour
        self._slot_of_day = int(now.clock_hour * per_hour)
        slots_gone = self._slot_of_day % per_hour
        if slots_gone == 0 or self._planned_mw is None:
            self._begin_hour(now)
        hour_of_slot = (slots_gone + np.arange(FORECAST_HOURS * per_hour - slots_gone)) // per_hour
        waiting_mw = self.fleet.waiting_mw()
        planned_mw = self._plan(now.net_load_mw[: len(hour_of_slot)], hour_of_slot, waiting_mw)

        ticks = self._ticks(planned_mw)
        wanted_mw = planned_mw[0] - now.net_load_mw[0] - self._likely_miss_mw()
        aim = self._aim(ticks, waiting_mw, wanted_mw)
        self._fleet_mw = self.fleet.charge(aim.odds)
        prices = aim.ticks * self._curve.tick_per_mwh

        hour_of_day = (now.start.hour - self.grid.day_starts_at) % HOURS
        slopes = charge_slopes(prices, hour_of_day, self.grid.vehicles.charge_hours)
        return Broadcast(
            prices[hour_of_slot],
            Spread(additive_per_mwh=round(SPREAD_TICKS * self._curve.tick_per_mwh, 1)),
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
        slot_hours = self.grid.slot_hours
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
        guess_mw = hourly_mw + self.grid.cars_mw if self._planned_mw is None else self._planned_mw
        self._planned_mw = level_mw(hourly_mw, slots * slot_hours, stays, self._unit_mw, guess_mw)
        return self._planned_mw

    def _ticks(self, planned_mw: Array) -> Array:
        """The prices that go with a plan.

        Homes that ignore the spread would pile into the night's last hours, where nothing can move
        them any more. The more of them there are, the dearer later hours are made.
        """
        ticks = self._curve.price_per_mwh(planned_mw) / self._curve.tick_per_mwh
        hours_ahead = np.arange(len(ticks)).clip(max=HOURS)
        ticks += min(HURRY * self.fleet.ignoring_share, MOST_HURRY) * hours_ahead
        return np.concatenate([ticks[:1].round(), _untied(ticks[1:HOURS]), ticks[HOURS:].round()])

    def _aim(self, ticks: Array, waiting_mw: Array, wanted_mw: float) -> _Aim:
        """The prices at which the cars will draw what is wanted now."""
        by_whole_hours_mw = waiting_mw.reshape(2, FORECAST_HOURS, MOST_NEED_HOURS, -1).sum(axis=-1)

        def best_present_price(ticks: Array) -> _Aim:
            response = Response(ticks[1:] - ticks[0], MOST_NEED_HOURS)
            over = (response.load_mw(by_whole_hours_mw) - wanted_mw) / self._unit_mw
            best = int(np.argmin(over**2 + (PRICE_PULL * CANDIDATES / SPREAD_TICKS) ** 2))
            aimed = np.append(ticks[0] + CANDIDATES[best], ticks[1:])
            return _Aim(aimed, response.odds(best), over[best])

        aim = best_present_price(ticks)
        if abs(aim.over) < NEAR_ENOUGH or self.fleet.ignoring_share < FEW_IGNORING:
            return aim
        # Homes that ignore the spread heed only the order of the prices, and move in large steps.
        # Widening a gap keeps that order, and lets the other homes make up the difference.
        gap = aim.ticks[1:] - aim.ticks[0]
        widening = WIDER_TICKS * (gap >= 0) if aim.over < 0 else -WIDER_TICKS * (gap < 0)
        widened = best_present_price(aim.ticks + np.append(0, widening))
        return widened if abs(widened.over) < abs(aim.over) - NEAR_ENOUGH / 2 else aim


def _untied(ticks: Array) -> Array:
    """Whole numbers near these, in the same order and all different.

    Homes that ignore the spread cross tied hours all at once, which is too many to aim with.
    """
    order, ranks = ticks.argsort(), np.arange(len(ticks))
    gaps = ticks[order] - ranks  # these must never fall
    pushed_up, pushed_down = np.maximum.accumulate(gaps), np.minimum.accumulate(gaps[::-1])[::-1]
    untied = np.round((pushed_up + pushed_down) / 2) + ranks
    return np.asarray(untied[order.argsort()])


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
