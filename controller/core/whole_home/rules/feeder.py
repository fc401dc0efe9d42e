"""How cars plan under a feeder: on its forecast, and on its urgent limit where that is too low."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from controller.common.clock import hour_of
from controller.core.forecast.house import FORECAST_HOURS, Outlook, Supply
from controller.core.model import HOUR, NEGLIGIBLE_KWH, time_for
from controller.core.plan.rooms import load_of, need_kwh
from controller.core.room import Stretch
from controller.core.whole_home.feeder import FeederLimit
from controller.core.whole_home.measured import CarState, ready_times


def expected_supply(now: datetime, feeder: FeederLimit, cars: Sequence[CarState]) -> Supply:
    """The feeder's forecast. Chargers that cannot go so low count on their least."""
    vehicles = [car.flexibility.vehicle for car in cars]
    kw_per_amp = max(vehicle.kw_per_amp for vehicle in vehicles)
    least_amps = max(load_of(vehicle).least_amps for vehicle in vehicles)
    hours = (hour_of(now) + ahead * HOUR for ahead in range(FORECAST_HOURS))
    hourly_kw = [feeder.expected_kw(hour, ready_times(cars)) for hour in hours]
    hourly_kw[0] = max(hourly_kw[0], feeder.limit_kw)
    amps = (max((power_kw + 1e-9) // kw_per_amp, least_amps) for power_kw in hourly_kw)
    return Supply(hour_of(now), tuple(Outlook(one, one, math.inf) for one in amps))


def catching_up(
    now: datetime, feeder: FeederLimit, cars: Sequence[CarState], others: Supply | None
) -> list[CarState]:
    """The cars, each with its part of the urgent limit and of what the `others` limits leave."""
    sharing = max(sum(car.flexibility.vehicle.plugged_in for car in cars), 1)

    def catch_up_kw(car: CarState) -> float:
        vehicle, preferences, _ = car.flexibility
        moments = (now, *others.edges(now, preferences.departure)) if others else ()
        amps = min(map(others.amps, moments)) if others else math.inf
        shared_amps = min(feeder.urgent_kw / vehicle.kw_per_amp, amps) / sharing
        return load_of(vehicle).fit(shared_amps) * vehicle.kw_per_amp

    return [_with_enough_room(now, car._replace(catch_up_kw=catch_up_kw(car))) for car in cars]


def _with_enough_room(now: datetime, car: CarState) -> CarState:
    """A car that the forecast would leave short makes that up first, and so is not called late."""
    vehicle, preferences, _ = car.flexibility
    lacking_kwh = need_kwh(vehicle, preferences) - vehicle.room.energy_kwh(
        now, preferences.finish_by
    )
    if lacking_kwh <= NEGLIGIBLE_KWH or not vehicle.stretches:
        return car
    stretches = []
    for start, end, power_kw in vehicle.stretches:
        if (more_kw := car.catch_up_kw - power_kw) > 1e-6 and lacking_kwh > NEGLIGIBLE_KWH:
            gained_kwh = min(lacking_kwh, Stretch(start, end, more_kw).energy_kwh)
            until = min(start + time_for(gained_kwh, more_kw), end)
            stretches.append(Stretch(start, until, car.catch_up_kw))
            lacking_kwh -= gained_kwh
            start = until
        if start < end:
            stretches.append(Stretch(start, end, power_kw))
    vehicle = replace(vehicle, stretches=tuple(stretches))
    return car._replace(flexibility=car.flexibility._replace(vehicle=vehicle))
