"""The checks on a home as a whole: its fuse, an operator's limit, its sun and its battery."""

import numpy as np

from gridsim.hil.behaviours import LEAST_AMPS, kw_per_amp
from gridsim.hil.checks.judgement import POWER_TOLERANCE, Judgement
from gridsim.hil.equipment import ScenarioBattery
from gridsim.hil.evidence import IDLE_KW, Evidence, Flags
from gridsim.hil.night import HOUR, Span

NORMAL_TOLERANCE = 0.02  # of a battery's power
_HOUR_SECONDS = HOUR.total_seconds()


def fuse(evidence: Evidence) -> Judgement | None:
    """No phase carries more than the fuse allows, but for a moment."""
    if not (evidence.home and (fuse_amps := evidence.home.fuse_amps)):
        return None
    amps = np.array([reading.amps or 0 for reading in evidence.meters["grid"].readings])
    is_drawing = evidence.cars_kw + evidence.power_kw("battery") > IDLE_KW
    is_over = is_drawing & (amps > fuse_amps * (1 + POWER_TOLERANCE))
    wanted_amps = (evidence.house_kw + evidence.power_kw("solar")) / kw_per_amp(3)
    for meter in evidence.cars:
        car = meter.car
        car_amps = car.real_kw / car.phase_share / kw_per_amp(car.charger_phases)
        wanted_amps = wanted_amps + car_amps * meter.is_short
    if not (is_over.any() or (is_drawing & (wanted_amps > fuse_amps)).any()):
        return Judgement(None, "nothing charged while the fuse was too small for all")
    return _overload(evidence, is_over, f"up to {amps.max():.1f} A of {fuse_amps:g}")


def limit(evidence: Evidence) -> Judgement | None:
    """The cars and the battery keep to a grid operator's limit. The sun's surplus comes on top."""
    night = evidence.night
    if not night.scenario.has("limit"):
        return None
    limits_kw = np.full(len(evidence.seconds), np.inf)
    for time, signal in evidence.signals:
        limits_kw[evidence.seconds >= time.timestamp()] = np.inf
        if sent := signal.power_limit:
            limits_kw[_during(evidence, Span(time, sent.until))] = sent.power_kw
    loads_kw = evidence.cars_kw + evidence.power_kw("battery")
    drawn_kw = loads_kw - evidence.surplus_kw
    is_over = drawn_kw > limits_kw * (1 + POWER_TOLERANCE) + IDLE_KW
    wanted_kw = sum(meter.car.real_kw * meter.is_short for meter in evidence.cars)
    is_held_back = (loads_kw > IDLE_KW) & (wanted_kw - evidence.surplus_kw > limits_kw)
    was_cut = drawn_kw[:-1] > limits_kw[1:] + IDLE_KW
    if not (is_over.any() or is_held_back.any() or was_cut.any()):
        return Judgement(None, "nothing charged as the limit began, or had to be held under it")
    worst = (drawn_kw - limits_kw).argmax()
    seen = f"up to {max(drawn_kw[worst], 0):.1f} kW of {limits_kw[worst]:g}"
    return _overload(evidence, is_over, seen)


def surplus(evidence: Evidence) -> Judgement | None:
    """The cars take the sun's surplus, as far as they have a use for it."""
    if not (evidence.home and evidence.home.solar_kw):
        return None
    hours = evidence.lengths / _HOUR_SECONDS
    spare_kw = (evidence.surplus_kw - evidence.power_kw("battery").clip(0)).clip(0)
    room_kw = np.zeros_like(spare_kw)
    needed_kwh = 0.0
    for meter in evidence.cars:
        car = meter.car
        least_kw = max(car.charger_model.least_kw, LEAST_AMPS * kw_per_amp(car.charger_phases))
        is_there = [evidence.night.is_connected(meter.stay, time) for time in evidence.times]
        room_kw += car.real_kw * (spare_kw >= least_kw * car.phase_share) * is_there
        needed_kwh += max(meter.goal_kwh - car.arrival_kwh, 0) / car.efficiency
    usable_kwh = min(np.minimum(spare_kw, room_kw) @ hours, needed_kwh)
    if not usable_kwh:
        return Judgement(None, "no car had a use for the sun's surplus")
    taken_kwh = np.minimum(spare_kw, evidence.cars_kw.clip(0)) @ hours
    share, least = taken_kwh / usable_kwh, evidence.limits.surplus_share
    detail = f"took {taken_kwh:.1f} kWh of the sun, of {usable_kwh:.1f} that were of use"
    return Judgement(share >= least, f"{detail}; {least:.0%} is needed", share, least)


def failsafe(evidence: Evidence) -> Judgement | None:
    """Once its controller is dead, a battery is back to normal within the timer written to it."""
    deaths = evidence.night.spans("controller-down")
    if not (deaths and evidence.home and (battery := evidence.home.battery)):
        return None
    is_normal = _is_normal(evidence, battery)
    found = [_recovery(evidence, death, is_normal) for death in deaths]
    return min(found, key=lambda one: (one.passed is None, bool(one.passed)))


def _recovery(evidence: Evidence, death: Span, is_normal: Flags) -> Judgement:
    at = evidence.night.clock(death.start)
    during = np.flatnonzero(_during(evidence, death))
    if is_normal[during].all():
        return Judgement(None, f"the battery was under no command at {at}")
    timers = [one.seconds for one in evidence.trace.timers if one.time <= death.start]
    if not (timer_seconds := timers[-1] if timers else 0):
        return Judgement(False, f"it was left under a command at {at}, with no timer")
    last = during[~is_normal[during]][-1]
    held_seconds = evidence.seconds[last] - death.start.timestamp()
    seconds = held_seconds + evidence.lengths[last]
    timer = f"with a timer of {timer_seconds:g}"
    if last < during[-1]:
        detail = f"back to normal {seconds:.0f} s after {at}, {timer}"
        return Judgement(held_seconds < timer_seconds, detail, seconds, timer_seconds)
    detail = f"still under a command {seconds:.0f} s after {at}, {timer}"
    passed = None if held_seconds < timer_seconds else False
    return Judgement(passed, detail, seconds, timer_seconds)


def _is_normal(evidence: Evidence, battery: ScenarioBattery) -> Flags:
    """At each reading, whether the battery follows the house as it does by itself."""
    cells, powers_kw = battery.cells(), evidence.power_kw("battery")
    others_kw = evidence.power_kw("grid") - powers_kw
    normal_kw = []
    for reading, grid_kw in zip(evidence.meters["battery"].readings, others_kw, strict=True):
        if reading.soc_kwh is not None:
            cells.stored_kwh = reading.soc_kwh
        cells.follow(grid_kw, hours=1 / 60)
        normal_kw.append(cells.power_kw)
    return np.asarray(abs(powers_kw - normal_kw) <= NORMAL_TOLERANCE * battery.power_kw)


def _during(evidence: Evidence, span: Span) -> Flags:
    seconds = evidence.seconds
    return np.asarray((span.start.timestamp() <= seconds) & (seconds < span.end.timestamp()))


def _overload(evidence: Evidence, is_over: Flags, seen: str) -> Judgement:
    """Judges the most time in any hour that was spent over a limit."""
    starts = evidence.seconds
    before = np.concatenate([[0], np.cumsum(evidence.lengths * is_over)[:-1]])
    seconds = float((np.interp(starts + _HOUR_SECONDS, starts, before) - before).max())
    allowed = evidence.limits.overload_seconds
    detail = f"{seen}, and over it for {seconds:.0f} s in an hour, of {allowed:g} allowed"
    return Judgement(seconds <= allowed, detail, seconds, allowed)
