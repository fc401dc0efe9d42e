"""What a car could have had, and at what cost, for someone who knew all that was to come."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridsim.hil.bay import Bay
from gridsim.hil.behaviours import PREHEAT_SECONDS, Car, CarModel, kw_per_amp
from gridsim.hil.night import HOUR, Night, Span, Stay
from gridsim.support.arrays import Array
from gridsim.support.lp import Indices, Program

# Above any price, so that a state of charge is missed only where it cannot be had.
SHORTFALL_PER_MWH = 1e7
# A charger's least current fits wherever the checks on a fuse and a limit would let it pass.
FIT_TOLERANCE = 1.02


class Goal(NamedTuple):
    """A car, and the state of charge that it is to leave with."""

    stay: Stay
    model: CarModel
    final_kwh: float


def reachable_kwh(night: Night, stay: Stay, model: CarModel, soc_kwh: float, span: Span) -> float:
    """The state of charge after charging through the span, as fast as is allowed."""
    bay = Bay(night, stay, replace(model, sleeps_after_seconds=math.inf))
    bay.allow([(night.start, 0)])
    bay.run_to(span.start)
    bay.car.soc_kwh = soc_kwh
    for start, end in _stretches(night, span):
        bay.allow([(start, _most_offered_kw(night, stay, start))])
        bay.run_to(end)
    return bay.car.soc_kwh


def best_kwh(night: Night, goals: Sequence[Goal], prices_per_mwh: Array) -> Array:
    """The cars' net energy at the meter in each slot, in the cheapest way to their goals.

    It allows for each car's real power, taper and preheating, for the times in which it has no
    supply, for a fuse and an operator's limit, and for chargers that cannot go as low as those. A
    sleeping car can be woken or kept awake for next to nothing. It leaves out ramps.
    """
    slots = night.slot_starts()
    stretches = _stretches(night, Span(night.start, night.end))
    slot_of = np.array([slots.index(night.slot_start(start)) for start, _ in stretches])
    stays = [goal.stay for goal in goals]
    program = Program()
    flows = [_add_car(program, night, goal, stretches, prices_per_mwh[slot_of]) for goal in goals]
    for index, (start, end) in enumerate(stretches):
        hours = (end - start) / HOUR
        if limit := night.limit_at(start):
            drawn = ((1, bought[index]) for bought, _ in flows)
            given = ((-1, sold[index]) for _, sold in flows)
            program.row(*drawn, *given, most=limit.power_kw * hours)
        amp_hours = (
            (1 / _kw_per_amp(goal.stay), bought[index])
            for goal, (bought, _) in zip(goals, flows, strict=True)
        )
        program.row(*amp_hours, most=_free_amps(night, start) * hours)
        if not _fit_together(night, stays, start):
            columns = [bought[index] for bought, _ in flows]
            _take_turns(program, night, stays, columns, Span(start, end))
    solution = program.solve()
    net_kwh = np.sum([solution[bought] - solution[sold] for bought, sold in flows], axis=0)
    return np.bincount(slot_of, net_kwh, len(slots)).astype(float)


def _add_car(
    program: Program, night: Night, goal: Goal, stretches: Sequence[Span], prices_per_mwh: Array
) -> tuple[Indices, Indices]:
    """Adds one car, and returns the columns of what it buys and sells in each stretch."""
    stay, model, final_kwh = goal
    car, count = stay.car, len(stretches)
    lengths = np.array([(end - start) / HOUR for start, end in stretches])
    hours = lengths * [night.is_connected(stay, start) for start, _ in stretches]
    preheats = [_preheat_start(stay) <= start < stay.leaves for start, _ in stretches]
    cabin_kwh = model.preheat_kw * hours * preheats
    bought = program.columns(count, cost=prices_per_mwh, most=car.real_kw * hours)
    most_sold_kwh = car.discharge_kw * car.phase_share * hours
    sold = program.columns(count, cost=-prices_per_mwh, most=most_sold_kwh)
    socs = program.columns(count + 1, least=-np.inf, most=model.battery_kwh)
    program.row((1, socs[0]), least=car.arrival_kwh, most=car.arrival_kwh)
    gain, loss = model.efficiency, 1 / model.discharge_efficiency
    program.rows(
        (1, socs[1:]),
        (-1, socs[:-1]),
        (-gain, bought),
        (loss, sold),
        least=-gain * cabin_kwh,
        most=-gain * cabin_kwh,
    )
    arrival_share = car.arrival_kwh / model.battery_kwh  # which may be above its own limit
    filling = replace(model, own_limit=max(model.own_limit, arrival_share))
    for index in np.flatnonzero(hours):
        for slope, at_empty_kwh in _ceilings(filling, car.real_kw, hours[index]):
            most_kwh = at_empty_kwh + gain * cabin_kwh[index]
            program.row((1 - slope, socs[index]), (gain, bought[index]), most=most_kwh)
    lacking = program.columns(count, cost=SHORTFALL_PER_MWH)
    program.rows((1, socs[1:]), (1, lacking), least=min(car.floor_kwh, final_kwh))
    short, over = program.columns(2, cost=SHORTFALL_PER_MWH)
    program.row((1, socs[-1]), (1, short), (-1, over), least=final_kwh, most=final_kwh)
    return bought, sold


def _take_turns(
    program: Program, night: Night, stays: Sequence[Stay], bought: Sequence[Indices], span: Span
) -> None:
    """Lets one car charge at a time in this span, and none that does not fit even alone."""
    turn_hours = []
    for stay, column in zip(stays, bought, strict=True):
        if _fit_together(night, [stay], span.start):
            turn_hours.append((1 / stay.car.real_kw, column))
        else:
            program.row((1, column), most=0)
    if turn_hours:
        program.row(*turn_hours, most=(span.end - span.start) / HOUR)


def _ceilings(model: CarModel, real_kw: float, hours: float) -> Iterator[tuple[float, float]]:
    """Lines over the state of charge that so many hours can give, against that before them.

    Each is a slope and its height at an empty battery. Together they are the concave hull.
    """
    limit_kwh = model.own_limit * model.battery_kwh
    levels_kwh = np.unique(np.linspace(0, model.battery_kwh, 101).clip(max=limit_kwh).round(9))
    rates_kw = [Car(model, level).accepted_kw(real_kw) for level in levels_kwh[:-1]]
    times = np.cumsum([0, *(np.diff(levels_kwh) / model.efficiency / rates_kw)])
    corners = np.unique(np.concatenate([times, times - hours]).clip(0).round(9))
    before = np.interp(corners, times, levels_kwh).tolist()
    after = np.interp(corners + hours, times, levels_kwh).tolist()
    hull: list[tuple[float, float]] = []
    for point in zip(before, after, strict=True):
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) <= _slope(hull[-2], point) + 1e-9:
            hull.pop()
        hull.append(point)
    for left, right in pairwise(hull):
        slope = _slope(left, right)
        yield slope, left[1] - slope * left[0]


def _slope(left: tuple[float, float], right: tuple[float, float]) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])


def _stretches(night: Night, span: Span) -> list[Span]:
    """The parts of the span within which no price, supply or limit changes."""
    edges = {*night.edges(), *night.slot_starts(), *span}
    edges |= {_preheat_start(stay) for stay in night.stays if stay.car.behaviour.preheat_kw}
    inside = sorted(edge for edge in edges if span.start <= edge <= span.end)
    return [Span(start, end) for start, end in pairwise(inside)]


def _preheat_start(stay: Stay) -> datetime:
    return stay.leaves - timedelta(seconds=PREHEAT_SECONDS)


def _kw_per_amp(stay: Stay) -> float:
    return kw_per_amp(stay.car.charger_phases) * stay.car.phase_share


def _free_amps(night: Night, time: datetime) -> float:
    home = night.scenario.home
    if not (home and home.fuse_amps):
        return math.inf
    return max(home.fuse_amps - night.house_kw(time) / kw_per_amp(3), 0)


def _fit_together(night: Night, stays: Sequence[Stay], time: datetime) -> bool:
    """Whether all the cars can charge at once, each at the least that its charger offers."""
    least_kw = [_least_drawn_kw(stay) / FIT_TOLERANCE for stay in stays]
    amps = sum(kw / _kw_per_amp(stay) for kw, stay in zip(least_kw, stays, strict=True))
    limit = night.limit_at(time)
    return amps <= _free_amps(night, time) and (not limit or sum(least_kw) <= limit.power_kw)


def _least_drawn_kw(stay: Stay) -> float:
    car = stay.car
    return min(car.charger_model.least_kw * car.phase_share, car.real_kw)


def _most_offered_kw(night: Night, stay: Stay, time: datetime) -> float:
    """The most that its charger may offer a car that has the fuse and the limit to itself."""
    car, limit = stay.car, night.limit_at(time)
    room_kw = _free_amps(night, time) * _kw_per_amp(stay)
    if limit:
        room_kw = min(room_kw, limit.power_kw)
    if room_kw >= car.real_kw:
        return car.power_kw
    offered_kw = room_kw / car.phase_share
    return offered_kw if offered_kw >= car.charger_model.least_kw else 0
