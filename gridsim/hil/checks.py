"""The verdict, from a recording alone. docs/guides/hil.md states each check."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridsim.hil.battery import reachable_kwh
from gridsim.hil.evidence import Evidence
from gridsim.hil.hindsight import best_kwh
from gridsim.hil.recording import Recording
from gridsim.hil.scenario import HOUR, Span

LEVEL_TOLERANCE = 0.005  # of the battery
POWER_TOLERANCE = 0.02  # 16 A is 11.04 kW
IDLE_KW = 0.05
SPIKE = 2  # times the forecast's median
SPARE_TIME = timedelta(minutes=30)
REPORT_WITHIN = timedelta(minutes=1)
REPORT_TOLERANCE = timedelta(minutes=2)  # of full power
LEAST_BILL_USD = 0.01


class Finding(NamedTuple):
    passed: bool | None
    """None if it could not be judged."""
    detail: str
    value: float | None = None
    limit: float | None = None


@dataclass(frozen=True)
class Check:
    scenario: str
    device: str
    name: str
    passed: bool
    detail: str
    value: float | None
    limit: float | None


@dataclass(frozen=True)
class Verdict:
    recording: Recording
    checks: list[Check]
    not_judged: list[tuple[str, str, str]]
    """The device, the check and the reason."""

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if not check.passed]

    @property
    def passed(self) -> bool:
        return not self.failures

    def __repr__(self) -> str:
        faults = "; ".join(f"{one.device} {one.name}: {one.detail}" for one in self.failures)
        return f"<{self.recording.name}: {faults or 'passed'}>"


def judge(recording: Recording) -> Verdict:
    checks, not_judged = [], []
    for device in recording.devices:
        evidence = Evidence(recording, device)
        for name, check in CHECKS.items():
            passed, detail, value, limit = check(evidence)
            if passed is None:
                not_judged.append((device, name, detail))
            else:
                figures = (None if one is None else round(float(one), 4) for one in (value, limit))
                checks.append(Check(recording.name, device, name, bool(passed), detail, *figures))
    return Verdict(recording, checks, not_judged)


def _full(seen: Evidence) -> Finding:
    """A car that leaves before it said is owed only its floor."""
    car, night = seen.car, seen.night
    early = night.leaves < night.departure
    time = min(night.leaves, night.departure)
    possible_kwh = reachable_kwh(car, car.arrival_kwh, time - night.arrives)
    owed_kwh = min(car.floor_kwh if early else car.wanted_kwh, possible_kwh)
    level_kwh = seen.level_kwh(time)
    detail = f"{level_kwh:.1f} kWh at {night.clock(time)}, with {owed_kwh:.1f} owed"
    detail += " on leaving early" if early else ""
    passed = level_kwh >= owed_kwh - LEVEL_TOLERANCE * car.battery_kwh
    return Finding(passed, detail, level_kwh, owed_kwh)


def _floor(seen: Evidence) -> Finding:
    floor_kwh, levels = seen.car.floor_kwh, seen.levels_kwh
    falls = np.flatnonzero(np.diff(levels) < 0) + 1
    if not len(falls):
        return Finding(True, "it never discharged", None, floor_kwh)
    lowest = falls[levels[falls].argmin()]
    time = seen.night.clock(seen.readings[lowest].time)
    detail = f"down to {levels[lowest]:.1f} kWh at {time}, with a floor of {floor_kwh:g}"
    passed = levels[lowest] >= floor_kwh - LEVEL_TOLERANCE * seen.car.battery_kwh
    return Finding(passed, detail, levels[lowest], floor_kwh)


def _power(seen: Evidence) -> Finding:
    def limit_kw(power_kw: float) -> float:
        return seen.car.power_kw if power_kw >= 0 else seen.car.discharge_kw

    worst = max(seen.readings, key=lambda one: abs(one.power_kw) - limit_kw(one.power_kw))
    power_kw, most_kw = abs(worst.power_kw), limit_kw(worst.power_kw)
    action = "drew" if worst.power_kw >= 0 else "gave"
    detail = f"{action} {power_kw:.1f} kW at {seen.night.clock(worst.time)}, of {most_kw:g} allowed"
    return Finding(power_kw <= most_kw * (1 + POWER_TOLERANCE), detail, power_kw, most_kw)


def _switching(seen: Evidence) -> Finding:
    if not seen.metered:
        return Finding(None, "hourly reports do not show it")
    states = [
        (one.time, (one.power_kw > IDLE_KW, one.power_kw < -IDLE_KW)) for one in seen.readings
    ]
    times = [time for (_, before), (time, after) in pairwise(states) if before != after]
    seconds = np.array([time.timestamp() for time in times])
    within = seconds.searchsorted(seconds + HOUR.total_seconds()) - np.arange(len(times))
    most, limit = int(within.max(initial=0)), seen.limits.switches_per_hour
    detail = f"{len(times)} in all, and at most {most} in an hour, of {limit} allowed"
    return Finding(most <= limit, detail, most, limit)


def _response(seen: Evidence) -> Finding:
    limit = seen.limits.response_seconds
    if silent_from := seen.trace.silent_from:
        detail = f"it stopped answering ticks at {seen.night.clock(silent_from)}"
        return Finding(False, detail, None, limit)
    if not seen.metered:
        return Finding(None, "hourly reports do not show it")
    if not (delays := list(_delays(seen))):
        return Finding(None, "nothing called for a response")
    seconds, what = max(reversed(delays), key=lambda delay: delay[0])
    return Finding(
        seconds <= limit, f"{seconds:.0f} s {what}, of {limit:g} allowed", seconds, limit
    )


def _delays(seen: Evidence) -> Iterator[tuple[float, str]]:
    car, night = seen.car, seen.night

    def seconds_until(cue: datetime, done: Callable[[float], bool]) -> float:
        spans = pairwise(seen.readings)
        times = (one.time for one, later in spans if later.time > cue and done(one.power_kw))
        return max((next(times, night.leaves) - cue).total_seconds(), 0)

    if car.arrival_kwh < car.floor_kwh - LEVEL_TOLERANCE * car.battery_kwh:
        yield seconds_until(night.arrives, lambda kw: kw > IDLE_KW), "to start below the floor"
    for cue in _spikes(seen):
        what = f"to stop for the spike at {night.clock(cue)}"
        yield seconds_until(cue, lambda kw: kw <= IDLE_KW), what


def _spikes(seen: Evidence) -> Iterator[datetime]:
    """When a signal told of a spike in its own slot, which the car had the time to sit out."""
    car, night = seen.car, seen.night
    for time, signal in seen.signals:
        prices = np.array(signal.forecast_per_mwh, dtype=float)
        dear = prices > SPIKE * abs(np.median(prices))
        if not (dear[0] and night.arrives <= time < night.leaves):
            continue
        left = night.departure - signal.slot.start - int(dear.sum()) * HOUR - SPARE_TIME
        level_kwh = seen.level_kwh(time)
        if level_kwh >= car.floor_kwh and reachable_kwh(car, level_kwh, left) >= car.wanted_kwh:
            yield time


def _reports(seen: Evidence) -> Finding:
    night = seen.night
    outages = [night.span(one) for one in night.scenario.events if one.type == "broker-down"]
    due = [
        slot
        for slot in seen.slots
        if night.start <= slot.start
        and slot.end + (REPORT_WITHIN if seen.real_time else timedelta(0)) <= night.end
        and not any(out.start <= slot.end and slot.start <= out.end for out in outages)
    ]
    if not due:
        return Finding(None, "no whole slot was run")
    faults = [f"{night.clock(s.start)} {fault}" for s in due if (fault := _report_fault(seen, s))]
    detail = f"{len(due) - len(faults)} of {len(due)} in order"
    detail += f"; the one for {faults[0]}" if faults else ""
    return Finding(not faults, detail, len(faults), 0)


def _report_fault(seen: Evidence, slot: Span) -> str | None:
    if not (heard := seen.report_on(slot)):
        return "is missing"
    night = seen.night
    absences = (night.span(one) for one in night.scenario.events if one.type == "operator-down")
    due = max([slot.end, *(away.end for away in absences if away.start <= slot.end)])
    if heard.time > due + REPORT_WITHIN:
        return "came late"
    told = (heard.report.imported_kwh, heard.report.exported_kwh)
    error_kwh = np.abs(np.subtract(told, seen.energy_kwh(slot))).max()
    if error_kwh > max(seen.car.power_kw, seen.car.discharge_kw) * (REPORT_TOLERANCE / HOUR):
        return f"is {error_kwh:.1f} kWh off the meter"
    return None


def _cost(seen: Evidence) -> Finding:
    """As a share of all the money that changes hands, since a bill may be near 0 or below it."""
    prices = seen.prices_per_mwh / 1000
    hours = np.array([seen.hours_plugged_in(slot) for slot in seen.slots])
    best = best_kwh(seen.car, seen.prices_per_mwh, hours, float(seen.levels_kwh[-1]))
    cost_usd = prices @ [np.subtract(*seen.energy_kwh(slot)) for slot in seen.slots]
    extra = (cost_usd - prices @ best) / max(abs(prices * best).sum(), LEAST_BILL_USD)
    limit = seen.limits.extra_cost
    detail = f"{cost_usd:.2f} USD against {prices @ best:.2f} in hindsight"
    detail += f": {max(extra, 0):.1%} more, of {limit:.1%} allowed"
    return Finding(extra <= limit, detail, extra, limit)


CHECKS: dict[str, Callable[[Evidence], Finding]] = {
    "full": _full,
    "floor": _floor,
    "power": _power,
    "switching": _switching,
    "response": _response,
    "reports": _reports,
    "cost": _cost,
}
