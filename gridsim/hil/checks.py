"""The checks on one device's night. docs/guides/hil.md states each."""

from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridsim.hil.battery import reachable_kwh
from gridsim.hil.evidence import Evidence
from gridsim.hil.hindsight import best_kwh
from gridsim.hil.scenario import HOUR, Span

SOC_TOLERANCE = 0.005  # of the battery
POWER_TOLERANCE = 0.02  # 16 A is 11.04 kW
IDLE_KW = 0.05
SPIKE = 2  # times the forecast's median
SPARE_TIME = timedelta(minutes=30)
REPORT_WITHIN = timedelta(minutes=1)
REPORT_TOLERANCE = timedelta(minutes=2)  # of full power
LEAST_BILL_USD = 0.01


class Judgement(NamedTuple):
    """What one check finds."""

    passed: bool | None
    """None if it could not be judged."""
    detail: str
    value: float | None = None
    limit: float | None = None


def _full(evidence: Evidence) -> Judgement:
    """The car is charged when it leaves. One that leaves early is owed only its minimum."""
    car = evidence.car
    night = evidence.night
    early = night.leaves < night.departure
    time = min(night.leaves, night.departure)
    possible_kwh = reachable_kwh(car, car.arrival_kwh, time - night.arrives)
    owed_kwh = min(car.floor_kwh if early else car.wanted_kwh, possible_kwh)
    soc_kwh = evidence.soc_kwh(time)
    detail = f"{soc_kwh:.1f} kWh at {night.clock(time)}, with {owed_kwh:.1f} owed"
    detail += " on leaving early" if early else ""
    passed = soc_kwh >= owed_kwh - SOC_TOLERANCE * car.battery_kwh
    return Judgement(passed, detail, soc_kwh, owed_kwh)


def _floor(evidence: Evidence) -> Judgement:
    """No discharge takes the car below its minimum state of charge."""
    floor_kwh = evidence.car.floor_kwh
    socs_kwh = evidence.socs_kwh
    falls = np.flatnonzero(np.diff(socs_kwh) < 0) + 1
    if not len(falls):
        return Judgement(True, "it never discharged", None, floor_kwh)
    lowest = falls[socs_kwh[falls].argmin()]
    time = evidence.night.clock(evidence.readings[lowest].time)
    detail = f"down to {socs_kwh[lowest]:.1f} kWh at {time}, with a floor of {floor_kwh:g}"
    passed = socs_kwh[lowest] >= floor_kwh - SOC_TOLERANCE * evidence.car.battery_kwh
    return Judgement(passed, detail, socs_kwh[lowest], floor_kwh)


def _power(evidence: Evidence) -> Judgement:
    """The power stays within what was agreed, in each direction."""

    def limit_kw(power_kw: float) -> float:
        return evidence.car.power_kw if power_kw >= 0 else evidence.car.discharge_kw

    worst = max(evidence.readings, key=lambda one: abs(one.power_kw) - limit_kw(one.power_kw))
    power_kw = abs(worst.power_kw)
    most_kw = limit_kw(worst.power_kw)
    action = "drew" if worst.power_kw >= 0 else "gave"
    detail = (
        f"{action} {power_kw:.1f} kW at {evidence.night.clock(worst.time)}, of {most_kw:g} allowed"
    )
    return Judgement(power_kw <= most_kw * (1 + POWER_TOLERANCE), detail, power_kw, most_kw)


def _switching(evidence: Evidence) -> Judgement:
    """The charger does not start, stop or reverse too often in an hour."""
    if not evidence.metered:
        return Judgement(None, "hourly reports do not show it")
    times = [
        later.time
        for reading, later in pairwise(evidence.readings)
        if _direction(reading.power_kw) != _direction(later.power_kw)
    ]
    seconds = np.array([time.timestamp() for time in times])
    in_next_hour = seconds.searchsorted(seconds + HOUR.total_seconds()) - np.arange(len(times))
    most = int(in_next_hour.max(initial=0))
    limit = evidence.limits.switches_per_hour
    detail = f"{len(times)} in all, and at most {most} in an hour, of {limit} allowed"
    return Judgement(most <= limit, detail, most, limit)


def _direction(power_kw: float) -> int:
    """1 while charging, -1 while discharging, and 0 while idle."""
    return int(power_kw > IDLE_KW) - int(power_kw < -IDLE_KW)


def _response(evidence: Evidence) -> Judgement:
    """The controller reacts in time to a low battery and to a price spike."""
    limit = evidence.limits.response_seconds
    if silent_from := evidence.trace.silent_from:
        detail = f"it stopped answering ticks at {evidence.night.clock(silent_from)}"
        return Judgement(False, detail, None, limit)
    if not evidence.metered:
        return Judgement(None, "hourly reports do not show it")
    if not (delays := list(_delays(evidence))):
        return Judgement(None, "nothing called for a response")
    seconds, what = max(reversed(delays), key=lambda delay: delay[0])
    detail = f"{seconds:.0f} s {what}, of {limit:g} allowed"
    return Judgement(seconds <= limit, detail, seconds, limit)


def _delays(evidence: Evidence) -> Iterator[tuple[float, str]]:
    """The seconds that each response took, and what it was."""
    car = evidence.car
    night = evidence.night

    def seconds_until(cue: datetime, done: Callable[[float], bool]) -> float:
        spans = pairwise(evidence.readings)
        times = (one.time for one, later in spans if later.time > cue and done(one.power_kw))
        return max((next(times, night.leaves) - cue).total_seconds(), 0)

    if car.arrival_kwh < car.floor_kwh - SOC_TOLERANCE * car.battery_kwh:
        yield seconds_until(night.arrives, lambda kw: kw > IDLE_KW), "to start below the floor"
    for cue in _spikes(evidence):
        what = f"to stop for the spike at {night.clock(cue)}"
        yield seconds_until(cue, lambda kw: kw <= IDLE_KW), what


def _spikes(evidence: Evidence) -> Iterator[datetime]:
    """When a signal told of a spike in its own slot, which the car had the time to sit out."""
    car = evidence.car
    night = evidence.night
    for time, signal in evidence.signals:
        prices = np.array(signal.forecast_per_mwh, dtype=float)
        dear = prices > SPIKE * abs(np.median(prices))
        if not (dear[0] and night.arrives <= time < night.leaves):
            continue
        left = night.departure - signal.slot.start - int(dear.sum()) * HOUR - SPARE_TIME
        soc_kwh = evidence.soc_kwh(time)
        if soc_kwh >= car.floor_kwh and reachable_kwh(car, soc_kwh, left) >= car.wanted_kwh:
            yield time


def _reports(evidence: Evidence) -> Judgement:
    """Each slot's meter report comes on time and agrees with the rig's meter."""
    night = evidence.night
    due = [slot for slot in evidence.slots if _report_is_due(evidence, slot)]
    if not due:
        return Judgement(None, "no whole slot was run")
    faults = [
        f"{night.clock(slot.start)} {fault}"
        for slot in due
        if (fault := _report_fault(evidence, slot))
    ]
    detail = f"{len(due) - len(faults)} of {len(due)} in order"
    detail += f"; the one for {faults[0]}" if faults else ""
    return Judgement(not faults, detail, len(faults), 0)


def _report_is_due(evidence: Evidence, slot: Span) -> bool:
    """Whether the whole slot was run with the broker up, and left time for its report."""
    night = evidence.night
    grace = REPORT_WITHIN if evidence.real_time else timedelta(0)
    outages = night.spans("broker-down")
    cut_off = any(outage.start <= slot.end and slot.start <= outage.end for outage in outages)
    return night.start <= slot.start and slot.end + grace <= night.end and not cut_off


def _report_fault(evidence: Evidence, slot: Span) -> str | None:
    if not (heard := evidence.report_on(slot)):
        return "is missing"
    night = evidence.night
    absences = night.spans("operator-down")
    due = max([slot.end, *(away.end for away in absences if away.start <= slot.end)])
    if heard.time > due + REPORT_WITHIN:
        return "came late"
    told = (heard.report.imported_kwh, heard.report.exported_kwh)
    error_kwh = np.abs(np.subtract(told, evidence.energy_kwh(slot))).max()
    if error_kwh > max(evidence.car.power_kw, evidence.car.discharge_kw) * (
        REPORT_TOLERANCE / HOUR
    ):
        return f"is {error_kwh:.1f} kWh off the meter"
    return None


def _cost(evidence: Evidence) -> Judgement:
    """The bill is close to the best that hindsight allows."""
    prices_per_kwh = evidence.prices_per_mwh / 1000
    hours = np.array([evidence.hours_plugged_in(slot) for slot in evidence.slots])
    best = best_kwh(evidence.car, evidence.prices_per_mwh, hours, float(evidence.socs_kwh[-1]))
    net_kwh = [np.subtract(*evidence.energy_kwh(slot)) for slot in evidence.slots]
    cost_usd = prices_per_kwh @ net_kwh
    best_usd = prices_per_kwh @ best
    # Against all the money that changes hands, since a bill may be near 0 or below it.
    turnover_usd = max(abs(prices_per_kwh * best).sum(), LEAST_BILL_USD)
    extra = (cost_usd - best_usd) / turnover_usd
    limit = evidence.limits.extra_cost
    detail = f"{cost_usd:.2f} USD against {best_usd:.2f} in hindsight"
    detail += f": {max(extra, 0):.1%} more, of {limit:.1%} allowed"
    return Judgement(extra <= limit, detail, extra, limit)


CHECKS: dict[str, Callable[[Evidence], Judgement]] = {
    "full": _full,
    "floor": _floor,
    "power": _power,
    "switching": _switching,
    "response": _response,
    "reports": _reports,
    "cost": _cost,
}
