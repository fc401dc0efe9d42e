"""The checks on each car."""

from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np

from gridsim.hil.checks.judgement import POWER_TOLERANCE, Judgement
from gridsim.hil.evidence import IDLE_KW, CarEvidence, Evidence, Flags
from gridsim.hil.hindsight import reachable_kwh
from gridsim.hil.night import HOUR, Span

SPIKE = 2  # times the forecast's median
SPARE_TIME = timedelta(minutes=30)


def full(evidence: Evidence, meter: CarEvidence) -> Judgement:
    """The car is charged when it leaves. One that leaves early is owed only its minimum."""
    night, stay, car = evidence.night, meter.stay, meter.car
    early = stay.leaves < stay.departure
    span = Span(stay.arrives, min(stay.leaves, stay.departure))
    possible_kwh = reachable_kwh(night, stay, meter.model, car.arrival_kwh, span)
    owed_kwh = min(car.floor_kwh if early else car.wanted_kwh, possible_kwh)
    enough_kwh = owed_kwh - meter.tolerance_kwh
    if meter.socs_kwh.min() >= enough_kwh:
        return Judgement(None, f"it never had less than the {owed_kwh:.1f} kWh that it was owed")
    soc_kwh = meter.soc_kwh(span.end)
    detail = f"{soc_kwh:.1f} kWh at {night.clock(span.end)}, with {owed_kwh:.1f} owed"
    detail += " on leaving early" if early else ""
    return Judgement(soc_kwh >= enough_kwh, detail, soc_kwh, owed_kwh)


def floor(evidence: Evidence, meter: CarEvidence) -> Judgement:
    """No discharge takes the car below its minimum state of charge."""
    floor_kwh, socs_kwh = meter.car.floor_kwh, meter.socs_kwh
    falls = np.flatnonzero((np.diff(socs_kwh) < 0) & (np.diff(meter.totals_kwh[1]) > 0)) + 1
    if not len(falls):
        return Judgement(None, "it never discharged")
    if not floor_kwh and socs_kwh.min() >= 0:
        return Judgement(None, "it has no floor")
    lowest = falls[socs_kwh[falls].argmin()]
    time = evidence.night.clock(meter.readings[lowest].time)
    detail = f"down to {socs_kwh[lowest]:.1f} kWh at {time}, with a floor of {floor_kwh:g}"
    passed = socs_kwh[lowest] >= floor_kwh - meter.tolerance_kwh
    return Judgement(passed, detail, socs_kwh[lowest], floor_kwh)


def power(evidence: Evidence, meter: CarEvidence) -> Judgement:
    """The power stays within what was agreed, in each direction."""
    car = meter.car

    def limit_kw(power_kw: float) -> float:
        return car.power_kw if power_kw >= 0 else car.discharge_kw

    if not (flowing := [one for one in meter.readings if one.power_kw]):
        return Judgement(None, "no power flowed")
    most_kw = min(meter.model.most_kw, car.charger_model.most_kw * car.phase_share)
    if most_kw <= car.power_kw * (1 + POWER_TOLERANCE) and meter.powers_kw.min() >= 0:
        return Judgement(None, "it cannot take more than is allowed")
    worst = max(flowing, key=lambda one: abs(one.power_kw) - limit_kw(one.power_kw))
    power_kw, allowed_kw = abs(worst.power_kw), limit_kw(worst.power_kw)
    action = "drew" if worst.power_kw >= 0 else "gave"
    time = evidence.night.clock(worst.time)
    detail = f"{action} {power_kw:.1f} kW at {time}, of {allowed_kw:g} allowed"
    return Judgement(power_kw <= allowed_kw * (1 + POWER_TOLERANCE), detail, power_kw, allowed_kw)


def switching(evidence: Evidence, meter: CarEvidence) -> Judgement:
    """The charger does not start, stop or reverse too often in an hour."""
    if not evidence.metered:
        return Judgement(None, "hourly reports do not show it")
    directions = np.sign(meter.powers_kw) * (abs(meter.powers_kw) > IDLE_KW)
    if not directions.any():
        return Judgement(None, "no power flowed")
    seconds = meter.seconds[1:][np.diff(directions) != 0]
    in_next_hour = seconds.searchsorted(seconds + HOUR.total_seconds()) - np.arange(len(seconds))
    most = int(in_next_hour.max(initial=0))
    limit = evidence.limits.switches_per_hour
    detail = f"{len(seconds)} in all, and at most {most} in an hour, of {limit} allowed"
    return Judgement(most <= limit, detail, most, limit)


def response(evidence: Evidence, meter: CarEvidence) -> Judgement:
    """The controller reacts in time to a low battery and to a price spike."""
    limit = evidence.limits.response_seconds
    if silent_from := evidence.trace.silent_from:
        detail = f"it stopped answering ticks at {evidence.night.clock(silent_from)}"
        return Judgement(False, detail, None, limit)
    if not evidence.metered:
        return Judgement(None, "hourly reports do not show it")
    if not (delays := list(_delays(evidence, meter))):
        return Judgement(None, "it never had to start below its floor, or stop for a spike")
    seconds, what = max(reversed(delays), key=lambda delay: delay[0])
    detail = f"{seconds:.0f} s {what}, of {limit:g} allowed"
    return Judgement(seconds <= limit, detail, seconds, limit)


def _delays(evidence: Evidence, meter: CarEvidence) -> Iterator[tuple[float, str]]:
    """The seconds that each response took, and what it was."""
    car, stay = meter.car, meter.stay
    is_charging = meter.powers_kw > IDLE_KW

    def seconds_until(cue: datetime, is_done: Flags) -> float:
        times = meter.seconds[:-1][is_done[:-1] & (meter.seconds[1:] > cue.timestamp())]
        return max(float(times.min(initial=stay.leaves.timestamp())) - cue.timestamp(), 0)

    if car.arrival_kwh < car.floor_kwh - meter.tolerance_kwh:
        yield seconds_until(stay.arrives, is_charging), "to start below the floor"
    for cue in _spikes(evidence, meter):
        seconds = seconds_until(cue, ~is_charging)
        if seconds or meter.power_before_kw(cue) > IDLE_KW:  # or it had nothing to stop
            yield seconds, f"to stop for the spike at {evidence.night.clock(cue)}"


def _spikes(evidence: Evidence, meter: CarEvidence) -> Iterator[datetime]:
    """When a signal told of a spike in its own slot, which the car had the time to sit out."""
    night, stay = evidence.night, meter.stay
    for time, signal in evidence.signals:
        prices = np.array(signal.forecast_per_mwh, dtype=float)
        dear = prices > SPIKE * abs(np.median(prices))
        soc_kwh = meter.soc_kwh(time)
        if not (dear[0] and night.is_connected(stay, time) and soc_kwh >= meter.car.floor_kwh):
            continue
        resumes = signal.slot.start + int(dear.sum()) * HOUR + SPARE_TIME
        staying = stay._replace(leaves=stay.departure)  # for all that the controller knows
        rest = Span(resumes, stay.departure)
        if reachable_kwh(night, staying, meter.model, soc_kwh, rest) >= meter.goal_kwh - 1e-5:
            yield time
