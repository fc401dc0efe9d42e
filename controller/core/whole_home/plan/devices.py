"""Each kind of device as the solver sees it: a store of energy, or a job to be run.

A car whose least power is more than the batteries give must import the rest while it runs, so each
of its kWh bears a share of that cost.
"""

from bisect import bisect_left
from collections.abc import Iterator
from datetime import datetime, timedelta, tzinfo
from itertools import pairwise

from controller.core.model import HOUR, NEGLIGIBLE_KWH, time_for
from controller.core.plan.rooms import need_kwh
from controller.core.rules.decide import last_start
from controller.core.whole_home.equipment import Appliance, Battery, Heater, Span
from controller.core.whole_home.measured import ApplianceState, CarState, HeaterState
from controller.core.whole_home.plan.slots import SHORTEST
from controller.core.whole_home.problem import (
    LEAST_GAIN,
    Job,
    Kind,
    Problem,
    Run,
    Series,
    Store,
)

PHASES = 3


def battery_store(battery: Battery, soc_kwh: float, house: Problem) -> Store:
    """What is left in it at the end is worth the least that it could save.

    So the plan keeps what is free, and buys nothing only to end full.
    """
    saved = min(house.import_per_kwh) - battery.wear_per_kwh - 2 * LEAST_GAIN * house.price_scale
    return Store(
        name=battery.name,
        kind="battery",
        level_kwh=soc_kwh,
        min_kwh=battery.min_kwh,
        max_kwh=battery.top_kwh,
        charge_kw=(battery.charge_kw,) * len(house.hours),
        discharge_kw=battery.discharge_kw,
        charge_efficiency=battery.charge_efficiency,
        discharge_efficiency=battery.discharge_efficiency,
        wear_per_kwh=battery.wear_per_kwh,
        end_per_kwh=max(saved * battery.discharge_efficiency, 0),
        charges_from_grid=battery.charges_from_grid,
        exports=battery.exports,
    )


def heater_store(heater: Heater, state: HeaterState, house: Problem, zone: tzinfo | None) -> Store:
    """Its level is the heat that it holds above 0 °C."""
    per_degree = heater.kwh_per_degree
    ambient_c = heater.ambient_c if state.ambient_c is None else state.ambient_c
    used_kwh, floor_kwh = [], []
    for (start, end), hours in zip(pairwise(house.edges), house.hours, strict=True):
        from_around_kwh = (1 - heater.kept_per_hour**hours) * per_degree * ambient_c
        used_kwh.append(heater.drawn_kwh(start, end, zone) - from_around_kwh)
        min_c = max(heater.min_c_at(start, zone), heater.min_c_at(end, zone))
        floor_kwh.append(per_degree * min(min_c + heater.margin_c, heater.max_c))
    cheapest = min(house.import_per_kwh) - LEAST_GAIN * house.price_scale
    return Store(
        name=heater.name,
        kind="heater",
        level_kwh=per_degree * state.temperature_c,
        min_kwh=per_degree * -273,
        max_kwh=per_degree * heater.max_c,
        charge_kw=(heater.power_kw,) * len(house.hours),
        least_kw=heater.min_kw or heater.power_kw,
        charge_efficiency=heater.cop,
        kept_per_hour=heater.kept_per_hour,
        used_kwh=tuple(used_kwh),
        floor_kwh=tuple(floor_kwh),
        end_per_kwh=max(cheapest, 0) / heater.cop,
        controllable=heater.controllable,
    )


def appliance_parts(
    appliance: Appliance, state: ApplianceState, house: Problem, zone: tzinfo | None
) -> Iterator[Store | Job]:
    """One for the window that is open, and one for each later window that the plan holds whole."""
    now, end = house.edges[0], house.edges[-1]
    for window in appliance.windows(now, end, zone):
        its_state = state if window.start <= now else ApplianceState()
        if window.start == state.skipped:
            continue
        left = appliance.duration - its_state.ran
        if not its_state.wanted or left < SHORTEST or window.end > end:
            continue
        time = Span(max(window.start, now), window.end)
        if appliance.interruptible:
            yield _pump_store(appliance, its_state, time, house)
        else:
            time = Span(now, now + left) if its_state.ran else time
            yield _job(appliance.name, "appliance", appliance.power_kw, left, time, house)


def car_part(car: CarState, start: datetime, house: Problem) -> Store | Job | None:
    """A car that is there from `start` on. One that prices cannot move is a job with one run."""
    vehicle, preferences, _ = car.flexibility
    if not vehicle.plugged_in or vehicle.stalled:
        return None
    finish_by = preferences.finish_by
    has_time = finish_by >= start + SHORTEST
    if has_time and preferences.mode == "auto" and not preferences.runs_unbroken:
        return _car_store(car, start, house)
    needed = time_for(need_kwh(vehicle, preferences), vehicle.charge_kw)
    if needed < SHORTEST:
        return None
    if preferences.mode == "pause":
        start = max(last_start(vehicle, preferences) or start, start)
    is_free = preferences.rule == "planner" and not vehicle.committed_kw
    is_free &= vehicle.soc_kwh >= preferences.min_soc_kwh - NEGLIGIBLE_KWH
    if preferences.mode != "auto" or not is_free:
        finish_by = start
    time = Span(start, min(finish_by, house.edges[-1]))
    leaves = preferences.departure if preferences.departure > start else start + needed
    return _job(car.name, "car", vehicle.charge_kw, needed, time, house, leaves)


def least_kw(car: CarState) -> float:
    """The least power that a car charges at, on one phase if its charger can change to that."""
    vehicle = car.flexibility.vehicle
    if (least := vehicle.least_kw or vehicle.min_kw) is None:
        return vehicle.charge_kw
    return min(least, vehicle.charge_kw) / (PHASES if car.switches_phases else 1)


def _car_store(car: CarState, start: datetime, house: Problem) -> Store:
    vehicle, preferences, _ = car.flexibility
    end = min(preferences.finish_by, house.edges[-1])
    first, shares = _shares(Span(start, end), house)
    later_kwh = vehicle.room.energy_kwh(end, preferences.finish_by) * vehicle.charge_efficiency
    max_kwh = max(preferences.target_kwh, vehicle.soc_kwh)
    worth = 0.0
    if later_kwh or vehicle.soc_kwh > preferences.target_kwh:
        worth = max(min(house.import_per_kwh) - LEAST_GAIN * house.price_scale, 0)
    if preferences.price_limit_per_kwh is not None:
        max_kwh = max(vehicle.capacity_kwh or 0, max_kwh)
        worth = preferences.price_limit_per_kwh + LEAST_GAIN * house.price_scale
    is_low = vehicle.soc_kwh < preferences.min_soc_kwh - NEGLIGIBLE_KWH
    return Store(
        name=car.name,
        kind="car",
        first=first,
        level_kwh=vehicle.soc_kwh,
        min_kwh=min(preferences.min_soc_kwh, vehicle.soc_kwh),
        max_kwh=max_kwh,
        charge_kw=tuple(vehicle.charge_kw * share for share in shares),
        discharge_kw=vehicle.discharge_kw,
        least_kw=least_kw(car),
        charge_efficiency=vehicle.charge_efficiency,
        discharge_efficiency=vehicle.discharge_efficiency,
        wear_per_kwh=vehicle.wear_per_kwh / vehicle.discharge_efficiency,
        floor_kwh=(preferences.min_soc_kwh,) * len(shares) if is_low else (),
        target_kwh=preferences.target_kwh - later_kwh,
        end_per_kwh=worth / vehicle.charge_efficiency,
    )


def _pump_store(appliance: Appliance, state: ApplianceState, time: Span, house: Problem) -> Store:
    first, shares = _shares(time, house)
    whole_kwh = appliance.power_kw * (appliance.duration / HOUR)
    return Store(
        name=appliance.name,
        kind="appliance",
        first=first,
        level_kwh=appliance.power_kw * (state.ran / HOUR),
        max_kwh=whole_kwh,
        charge_kw=tuple(appliance.power_kw * share for share in shares),
        least_kw=appliance.power_kw,
        target_kwh=whole_kwh,
        controllable=False,
    )


def _job(
    name: str,
    kind: Kind,
    power_kw: float,
    length: timedelta,
    time: Span,
    house: Problem,
    leaves: datetime | None = None,
) -> Job:
    """It may begin or end with any slot, within its time. One that is late begins at once."""
    latest = max(time.end - length, time.start)
    edges = house.edges[bisect_left(house.edges, time.start) : bisect_left(house.edges, time.end)]
    starts = {time.start, latest, *edges, *(edge - length for edge in edges)}
    runs = []
    for start in sorted(one for one in starts if time.start <= one <= latest):
        first, shares = _shares(Span(start, min(start + length, leaves or start + length)), house)
        runs.append(Run(start, first, tuple(power_kw * share for share in shares)))
    late = max(time.start + length - (leaves or time.end), timedelta(0))
    return Job(
        name=name,
        kind=kind,
        runs=tuple(runs),
        controllable=kind == "car",
        shortfall_kwh=power_kw * (late / HOUR),
    )


def _shares(time: Span, house: Problem) -> tuple[int, Series]:
    """The first slot that a time touches, and the share of each slot that it covers."""
    first = house.slot_at(time.start)
    slots = pairwise(house.edges[first : bisect_left(house.edges, time.end) + 1])
    covered = (
        (min(end, time.end) - max(start, time.start)) / (end - start) for start, end in slots
    )
    return first, tuple(covered)
