"""The spread in calendar time. docs/guides/simulate.md explains it.

In each slot the operator plans the level of net load for two days, and broadcasts the prices that
go with those levels. Homes plan afresh each time, so only what they do now is final. The operator
therefore picks the present price with care: the one at which it expects the load that it planned.
Every price is a whole number of ticks, so that rounding it on its way to a home changes nothing.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridsim.daily.forecast import run_costs
from gridsim.grid.broadcast import EXPORT_GAP, Broadcast
from gridsim.grid.forecast import FORECAST_HOURS
from gridsim.grid.outcome import Metered
from gridsim.policies.calendar.batteries import BatteryEstimator
from gridsim.policies.calendar.estimator import MOST_NEED_HOURS, FleetEstimator
from gridsim.policies.calendar.price_curve import HourlyCurves, PriceCurve, Valley
from gridsim.policies.calendar.response import CANDIDATES, SPREAD_TICKS, Response
from gridsim.policies.calendar.valley import Stays, level_mw
from gridsim.policies.interface import Cleared, GridFacts, Observation
from gridsim.support.arrays import HOURS, Array, Values
from protocol import Spread

PLAN_UNIT = 0.015  # of the cars' mean load
PRICE_PULL = 0.4  # moving the present price by a spread must gain this many of the plan's units
NEAR_ENOUGH = 4  # of those units
FEW_IGNORING = 0.1
WIDER_TICKS = 4 * SPREAD_TICKS
HURRY, MOST_HURRY = 8, 3  # ticks an hour, if all homes ignore the spread, and at most
MISS_DAYS = 5
LINGERING = 0.4  # of the last miss, into the next slot
TRIED_ON_BATTERIES = SPREAD_TICKS * np.array([-6, -3, -1, 1, 3, 6])  # of the candidates


class _Aim(NamedTuple):
    ticks: Array
    odds: Array
    """That each kind of car charges now, at these prices."""
    over: float
    """How far their load is above the wanted one, in the plan's units."""


class _Misses:
    """What the meters show beyond an estimate: usually, by slot of the day, and lately."""

    def __init__(self, slots_per_day: int) -> None:
        self._usual_mw = np.zeros(slots_per_day)
        self._last_mw = 0.0

    def likely_mw(self, slot_of_day: int) -> float:
        return float(self._usual_mw[slot_of_day] + LINGERING * self._last_mw)

    def learn(self, slot_of_day: int, miss_mw: float) -> None:
        self._last_mw = miss_mw - self._usual_mw[slot_of_day]
        self._usual_mw[slot_of_day] += self._last_mw / MISS_DAYS


class CalendarSpread:
    """Broadcasts a forecast for the two days at hand, and a spread."""

    kind = "spread"

    def __init__(self, grid: GridFacts) -> None:
        self.fleet = FleetEstimator(grid)
        self.grid = grid
        self._unit_mw = PLAN_UNIT * max(grid.cars_mw, 1e-6 * grid.size_mw)
        self._curve = (
            HourlyCurves(grid, self._unit_mw) if grid.has_supply_curves else PriceCurve(grid)
        )
        self._planned_mw: Array | None = None
        self._load_mw: Array = np.zeros(FORECAST_HOURS)
        self._spread = Spread(additive_per_mwh=round(SPREAD_TICKS * self._curve.tick_per_mwh, 1))
        self._car_misses = _Misses(HOURS * grid.slots_per_hour)
        self._battery_misses = _Misses(HOURS * grid.slots_per_hour)
        self._slot_of_day = 0
        self._fleet_mw = self._batteries_mw = 0.0
        self._batteries = None
        if grid.batteries:
            gap_per_mwh = EXPORT_GAP * self._spread.additive_per_mwh
            self._batteries = BatteryEstimator(
                grid.batteries, grid.slot_hours, self._curve.price_per_mwh, gap_per_mwh
            )

    def for_zone(self, grid: GridFacts) -> "CalendarSpread":
        """A policy for some of its homes, which begins with what this one has learnt."""
        policy = CalendarSpread(grid)
        if self.fleet.logs.any():
            policy.fleet.resume(self.fleet.logs)
        return policy

    def signal(self, now: Observation) -> Broadcast:
        """Plans, names the prices, and works out the slopes that follow from them."""
        per_hour = self.grid.slots_per_hour
        self._slot_of_day = int(now.clock_hour * per_hour)
        slots_gone = self._slot_of_day % per_hour
        if slots_gone == 0 or self._planned_mw is None:
            self._begin_hour(now)
        if self._batteries:
            self._batteries.begin_slot(now, self.fleet.ignoring_share)
        hour_of_slot = self._hour_of_slot()
        waiting_mw = self.fleet.waiting_mw()
        slots = np.bincount(hour_of_slot)
        hourly_mw = np.bincount(hour_of_slot, now.net_load_mw[: len(hour_of_slot)]) / slots
        planned_mw = self._plan(self._curve.valley(hourly_mw, now.supply), slots, waiting_mw)

        ticks = self._ticks(planned_mw)
        dip_mw = (hourly_mw[0] - now.net_load_mw[0]) * self.grid.home_share
        wanted_mw = self._load_mw[0] + dip_mw - self._likely_miss_mw()
        wanted_mw -= self._battery_misses.likely_mw(self._slot_of_day)
        aim = self._aim(ticks, waiting_mw, wanted_mw)
        self._fleet_mw = self.fleet.charge(aim.odds)
        prices = aim.ticks * self._curve.tick_per_mwh

        hour_of_day = (now.start.hour - self.grid.day_starts_at) % HOURS
        slopes = charge_slopes(prices, hour_of_day, self.grid.vehicles.charge_hours)
        broadcast = self._broadcast(aim.ticks)
        if self._batteries:
            self._batteries_mw = self._batteries.follow(broadcast)
        return replace(broadcast, charge_slopes=slopes[hour_of_slot[: HOURS * per_hour]])

    def expected(self, slot: int) -> Metered:
        """The load that it aimed for with its last broadcast."""
        return Metered(max(self._fleet_mw + self._likely_miss_mw(), 0.0), 0.0)

    def planned_load_mw(self) -> Array:
        """That of its cars and batteries, for the rest of this hour and each later one."""
        return self._load_mw

    def observe(self, slot: int, cleared: Cleared) -> None:
        """Learns from the meters' total, if any meter was read."""
        if cleared.estimated:
            return
        self._car_misses.learn(self._slot_of_day, cleared.cars.net_mw - self._fleet_mw)
        self.fleet.learn(cleared.cars.net_mw)
        if self._batteries:
            miss_mw = cleared.batteries.net_mw - self._batteries_mw
            self._battery_misses.learn(self._slot_of_day, miss_mw)
            self._batteries.learn(cleared.house)

    def _likely_miss_mw(self) -> float:
        return self._car_misses.likely_mw(self._slot_of_day)

    def _hour_of_slot(self) -> np.typing.NDArray[np.int_]:
        """For each slot of the forecast, how many hours after this one it lies in."""
        per_hour = self.grid.slots_per_hour
        return np.arange(self._slot_of_day % per_hour, FORECAST_HOURS * per_hour) // per_hour

    def _broadcast(self, ticks: Array) -> Broadcast:
        return Broadcast(ticks[self._hour_of_slot()] * self._curve.tick_per_mwh, self._spread)

    def _begin_hour(self, now: Observation) -> None:
        self.fleet.begin_hour(now.start.weekday() * HOURS + now.start.hour)
        self._coming = self.fleet.coming()
        if self._planned_mw is not None:
            self._planned_mw = np.append(self._planned_mw[1:], self._planned_mw[-1])

    def _plan(self, valley: Valley, slots: np.typing.NDArray[np.int_], waiting_mw: Array) -> Array:
        """The level for the rest of this hour, and for each later one. `slots` are left in each."""
        slot_hours = self.grid.slot_hours
        all_mw = waiting_mw.sum(axis=0)
        later_hours, lacking = np.nonzero(all_mw > 1e-3 * self._unit_mw)
        here = Stays(
            first=np.zeros_like(later_hours),
            end=later_hours + 1,
            need_hours=(lacking + 1) * slot_hours,
            power_mw=all_mw[later_hours, lacking],
        )
        stays = Stays._make(np.concatenate(both) for both in zip(here, self._coming, strict=True))
        guess_mw = valley.guess_mw if self._planned_mw is None else self._planned_mw
        batteries_mw = self._batteries.planned_mw if self._batteries else 0

        def room_for_cars(levels_mw: Array) -> tuple[Array, Values]:
            room_mw, width = valley.room(levels_mw)
            return room_mw - batteries_mw, width

        self._planned_mw = level_mw(
            room_for_cars, slots * slot_hours, stays, self._unit_mw, guess_mw
        )
        self._load_mw, _ = valley.room(self._planned_mw)
        if self._batteries:
            # Cars and batteries take turns to plan, each around the other's latest plan.
            with_cars_mw = self._planned_mw - batteries_mw
            self._batteries.plan(with_cars_mw, slots, slot_hours)
            self._planned_mw = with_cars_mw + self._batteries.planned_mw
            self._load_mw += self._batteries.planned_mw - batteries_mw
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
        """The prices at which the homes will draw what is wanted now."""
        by_whole_hours_mw = waiting_mw.reshape(2, FORECAST_HOURS, MOST_NEED_HOURS, -1).sum(axis=-1)

        def best_present_price(ticks: Array) -> _Aim:
            response = Response(ticks[1:] - ticks[0], MOST_NEED_HOURS)
            load_mw = response.load_mw(by_whole_hours_mw) + self._battery_response_mw(ticks)
            over = (load_mw - wanted_mw) / self._unit_mw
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

    def _battery_response_mw(self, ticks: Array) -> Array:
        """The batteries' load at each candidate for the present price."""
        if not self._batteries:
            return np.zeros(len(CANDIDATES))
        tried = [np.append(ticks[0] + change, ticks[1:]) for change in TRIED_ON_BATTERIES]
        load_mw = self._batteries.load_mw([self._broadcast(prices) for prices in tried])
        return np.interp(CANDIDATES, TRIED_ON_BATTERIES, load_mw)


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
