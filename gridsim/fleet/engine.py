"""What each household does, for a whole cohort at once: kWh at the meter, by slot and car.

Property tests hold `follow_prices` to the controller's own planner.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from controller.core.plan.planner import LEAST_GAIN
from gridsim.fleet.cohort import Cohort, Fleet
from gridsim.support.arrays import HOURS, Array
from protocol import Spread

Plan = Callable[[Cohort], Array]

# Exports are quoted this many spreads lower, so that no car cycles on its private draws alone.
EXPORT_GAP = 8


@dataclass(frozen=True)
class Broadcast:
    forecast_per_mwh: Array
    spread: Spread = Spread()  # noqa: RUF009 (it is frozen)

    @property
    def scale_per_mwh(self) -> Array:
        return self.spread.relative * abs(self.forecast_per_mwh) + self.spread.additive_per_mwh

    @property
    def export_per_mwh(self) -> Array:
        return self.forecast_per_mwh - EXPORT_GAP * self.scale_per_mwh


@dataclass(frozen=True)
class Metered:
    """All that the operator ever learns about the cars: their totals by hour."""

    imported_mw: Array
    exported_mw: Array

    @property
    def net_mw(self) -> Array:
        return self.imported_mw - self.exported_mw


def at_once(cohort: Cohort) -> Array:
    return _run_from(cohort, cohort.arrives)


def on_timer(opens: float, delay_hours: float) -> Plan:
    """A car that is home before the night's timer waits for it, if its departure allows."""

    def plan(cohort: Cohort) -> Array:
        latest = cohort.declared - cohort.energy_kwh / cohort.power_kw
        timed = np.minimum(opens + delay_hours * cohort.timer_draw, latest)
        return _run_from(cohort, np.maximum(timed, cohort.arrives))

    return plan


def follow_prices(broadcast: Broadcast, fleet: Fleet) -> Plan:
    forecast, scale = broadcast.forecast_per_mwh, broadcast.scale_per_mwh
    export_gap = forecast - broadcast.export_per_mwh

    def plan(cohort: Cohort) -> Array:
        hours = cohort.hours.astype(int) % HOURS
        if not cohort.discharges.any():
            return _cheapest_slots(forecast[hours], scale[hours], cohort)
        prices = forecast[hours] + scale[hours] * cohort.draws
        return _best_trades(prices, prices - export_gap[hours], cohort, fleet)

    return plan


def carry_out(plan: Plan, cohort: Cohort) -> Array:
    """What the meters see, given who takes part and when each car really leaves."""
    kwh = plan(cohort)
    if not cohort.takes_part.all():
        kwh = np.where(cohort.takes_part, kwh, at_once(cohort))
    if (cohort.leaves < cohort.declared).any():
        most_kwh = cohort.at_full_power_kwh(cohort.arrives, cohort.leaves)
        kwh = kwh.clip(-most_kwh, most_kwh)
    return kwh


def meter(plan: Plan, fleet: Fleet) -> Metered:
    """The totals of a day that repeats."""
    net_kwh, exported_kwh = np.zeros(HOURS), np.zeros(HOURS)
    for cohort in fleet.cohorts():
        kwh = carry_out(plan, cohort)
        net_kwh += by_hour(cohort, kwh.sum(axis=1))
        if cohort.discharges.any():
            exported_kwh -= by_hour(cohort, np.minimum(kwh, 0).sum(axis=1))
    return Metered((net_kwh + exported_kwh) * fleet.mw_per_kwh, exported_kwh * fleet.mw_per_kwh)


def by_hour(cohort: Cohort, by_slot: Array) -> Array:
    hours = (cohort.first_hour + np.arange(len(by_slot))) % HOURS
    return np.asarray(np.bincount(hours, by_slot, HOURS), dtype=float)


def _run_from(cohort: Cohort, start: Array) -> Array:
    end = np.minimum(start + cohort.energy_kwh / cohort.power_kw, cohort.declared)
    return cohort.at_full_power_kwh(start, end)


def _cheapest_slots(forecast: Array, scale: Array, cohort: Cohort) -> Array:
    """Each slot takes the time that the cheaper slots after it cannot give.

    Large fleets spend their time here, so it works in single precision, good to a few mWh.
    """

    def single(values: Array) -> Array:
        return values.astype(np.float32)

    prices = single(scale) * cohort.draws
    prices += single(forecast - forecast.min())  # keeps the cheap hours' differences precise
    hours = single(cohort.declared - cohort.first_hour) - single(cohort.hours - cohort.first_hour)
    hours.clip(0, 1, out=hours)
    hours[0] -= single(cohort.arrives - cohort.first_hour)
    lacking = single(cohort.energy_kwh / cohort.power_kw)
    for slot, price in enumerate(prices):
        rest = np.einsum("sc,sc->c", prices[slot + 1 :] < price, hours[slot + 1 :])
        np.maximum(np.subtract(lacking, rest, out=rest), 0, out=rest)
        lacking -= np.minimum(rest, hours[slot], out=hours[slot])
    hours *= single(cohort.power_kw)
    return hours


def _best_trades(prices: Array, exports: Array, cohort: Cohort, fleet: Fleet) -> Array:
    """The planner's backward pass, kept only at the prices at which each slot can trade.

    Levels are in the battery, counted from the level on arrival.
    """
    efficiency, buy_kwh = fleet.round_trip_efficiency, cohort.room_kwh
    sell_kwh = buy_kwh * cohort.discharges / efficiency
    earned = (exports - fleet.wear_per_mwh) * efficiency - 1000 * LEAST_GAIN
    floor_kwh, target_kwh = -cohort.spare_kwh, cohort.energy_kwh
    # For each slot's buying and selling price: the level up to which a kWh is worth that later.
    asked = np.stack([prices, earned], axis=1)
    worth_kwh = np.broadcast_to(target_kwh, asked.shape).copy()
    for slot in reversed(range(1, len(prices))):
        earlier = worth_kwh[:slot]
        earlier -= (prices[slot] < asked[:slot]) * buy_kwh[slot]
        earlier += (earned[slot] >= asked[:slot]) * sell_kwh[slot]
        np.minimum(np.maximum(earlier, floor_kwh, out=earlier), target_kwh, out=earlier)
    kwh, level_kwh = np.empty_like(prices), np.zeros(len(cohort))
    for slot, (buy_up_to, sell_down_to) in enumerate(worth_kwh):
        bought = np.minimum(np.maximum(buy_up_to - level_kwh, 0), buy_kwh[slot])
        sold = np.minimum(np.maximum(level_kwh - sell_down_to, 0), sell_kwh[slot])
        kwh[slot] = bought - sold * efficiency
        level_kwh += bought - sold
    return kwh
