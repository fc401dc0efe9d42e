"""The power that cars can count on under the grid's limits, so that they start in time."""

import math
from datetime import datetime
from functools import partial

from controller.common.clock import hour_of
from controller.core.forecast.house import FORECAST_HOURS, Outlook, Supply
from controller.core.forecast.quotes import quotes_from
from controller.core.home import HomePlan, plan_home
from controller.core.model import HOUR
from controller.core.whole_home.equipment import Equipment
from controller.core.whole_home.measured import CarState, Measured
from controller.core.whole_home.plan.plan import Plan


def with_rooms(
    now: datetime, home: Equipment, measured: Measured, plan: Plan | None, last: HomePlan | None
) -> tuple[list[CarState], HomePlan | None]:
    """The cars, each with the room that the fuses and the limits are expected to leave it."""
    if not measured.cars:
        return [], None
    assets, supply = [car.flexibility for car in measured.cars], measured.supply
    if limited := _limited_supply(now, home, measured, plan):
        supply = supply.within(limited) if supply else limited
    expected = supply
    if feeder := measured.feeder:
        from controller.core.whole_home.rules.feeder import catching_up, expected_supply

        on_feeder = expected_supply(now, feeder, measured.cars)
        expected = supply.within(on_feeder) if supply else on_feeder
    quoter = partial(quotes_from, now, measured.signal, measured.prices)
    planned, fuse_plan = plan_home(now, assets, expected, quoter, last, measured.signal)
    pairs = zip(measured.cars, planned, strict=True)
    cars = [car._replace(flexibility=flexibility) for car, flexibility in pairs]
    return catching_up(now, feeder, cars, supply) if feeder else cars, fuse_plan


def _limited_supply(
    now: datetime, home: Equipment, measured: Measured, plan: Plan | None
) -> Supply | None:
    """It counts on neither the sun nor a battery, nor on the end of a limit that names none."""
    limit = measured.operator_limit
    if not limit and math.isinf(home.grid.import_limit_kw):
        return None
    kw_per_amp = max(car.flexibility.vehicle.kw_per_amp for car in measured.cars)
    hours = []
    for ahead in range(FORECAST_HOURS):
        start = hour_of(now) + ahead * HOUR
        room_kw = home.grid.import_limit_kw - _house_kw(start, measured, plan)
        if limit and (not limit.until or start < limit.until):
            room_kw = min(room_kw, limit.power_kw)
        amps = min(max(room_kw, 0), 1e6) // kw_per_amp
        hours.append(Outlook(amps, amps, math.inf))
    return Supply(hour_of(now), tuple(hours))


def _house_kw(start: datetime, measured: Measured, plan: Plan | None) -> float:
    """The house's load in the hour from `start`: as forecast, or else as it is now."""
    if not plan:
        return measured.load_kw or 0
    first, last = (plan.problem.slot_at(moment) for moment in (start, start + HOUR))
    load_kw = plan.problem.load_kw
    return max(load_kw[max(first, 0) : last + 1] or load_kw)
