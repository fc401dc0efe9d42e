"""Holds what a charger tells of its power and energy against the independent meter."""

import math
from collections.abc import Iterator
from itertools import pairwise

from controller.devices.chargers.interface import FLOWING_KW
from controller.onboarding.exercise.charger.controls import Controls
from controller.onboarding.exercise.charger.findings import Findings
from controller.onboarding.exercise.judging import UNCLEAR, compare, doubt_of, is_masked
from controller.onboarding.exercise.result import Check
from controller.onboarding.exercise.stepping import OWN_SILENCE_SECONDS

NAME = "own meter"
COUNTER_TOLERANCE = 0.15
# A counter is told a little after it is read.
_LAG_HOURS = 15 / 3600


def check_own_meter(controls: Controls, found: Findings, *, has_started: bool) -> Check:
    """`has_started` says that the meter has clearly seen the car start and stop."""
    bench, start = controls.bench, found.start
    unseen = Check(NAME, "not judged", "The car was not seen to start and stop.")
    if not start or found.ignores_pause or is_masked(bench, start) or start.change_kw < -FLOWING_KW:
        return unseen
    if has_started and (start.own_back_kw or 0) >= FLOWING_KW:
        return Check(NAME, "fault", f"It tells of {start.own_back_kw:.2f} kW in a pause.")
    details = {}
    for one in (start, found.steps.get(found.top_kw or 0)):
        if one and one.own_kw is not None:
            told = f"It tells of {one.own_kw:.2f} kW where the meter shows {one.power_kw:z.2f}."
            details[compare(one.own_kw, one.power_kw, doubt_of(bench, one))] = told
    if lie := details.get("more") or details.get("less"):
        return Check(NAME, "fault", f"{lie} Do not plan or bill by its values.")
    if not has_started:
        return unseen
    if "same" not in details:
        return Check(NAME, "not judged", UNCLEAR if details else "It told no power in time.")
    if miscount := _miscount(controls, found):
        return Check(NAME, "fault", f"{details['same']} {miscount}")
    return Check(NAME, "ok", details["same"])


def _miscount(controls: Controls, found: Findings) -> str | None:
    """How its energy counter departs from the meter, where enough has flowed to tell."""
    since = max(found.started_at, controls.stepper.history[0][1])
    values_kwh = [kwh for _, kwh in controls.counter]
    counter = [one for one in controls.counter if one[0] >= since] or controls.counter[-1:]
    if not counter or None in found.steps.values() or values_kwh != sorted(values_kwh):
        return None
    (began, first_kwh), (ended, last_kwh) = counter[0], counter[-1]
    if len(counter) == 1:
        ended = controls.bench.seconds - OWN_SILENCE_SECONDS
    least_kwh = most_kwh = 0.0
    for start, end, powers_kw in _spans(controls, found):
        hours = max(min(end, ended) - max(start, began), 0) / 3600
        least_kwh, most_kwh = least_kwh + min(powers_kw) * hours, most_kwh + max(powers_kw) * hours
    resolutions_kwh = (one for one in (1, 0.1, 0.01) if _counts_in(values_kwh, one))
    slack_kwh = next(resolutions_kwh, 0) + controls.car.full_kw * _LAG_HOURS
    slack_kwh += COUNTER_TOLERANCE * most_kwh
    counted_kwh = last_kwh - first_kwh
    if least_kwh - slack_kwh <= counted_kwh <= most_kwh + slack_kwh:
        return None
    return f"But it counted {counted_kwh:.2f} kWh where {(least_kwh + most_kwh) / 2:.2f} flowed."


def _spans(controls: Controls, found: Findings) -> Iterator[tuple[float, float, list[float]]]:
    """Each stretch of time, and the powers between which the car drew."""
    measured = [one for one in (found.start, *found.steps.values()) if one]
    known_kw = {one.state.label: one.power_kw for one in measured}
    if found.expiry and (edge := found.expiry.edge) and edge.own_kw is not None:
        known_kw["fallback"] = edge.own_kw  # one edge may hold a kettle, and its power is proven
    history = [
        (commanded, reached, max(known_kw.get(state.label, state.power_kw), 0))
        for commanded, reached, state in controls.stepper.history
    ]
    for (_, since, power_kw), (commanded, reached, next_kw) in pairwise(history):
        yield since, commanded, [power_kw]
        yield commanded, reached, [power_kw, next_kw]
    _, since, power_kw = history[-1]
    yield since, found.ended_at, [power_kw]
    yield found.ended_at, math.inf, [0, controls.car.full_kw]


def _counts_in(values_kwh: list[float], step_kwh: float) -> bool:
    return all(abs(kwh / step_kwh - round(kwh / step_kwh)) < 1e-6 for kwh in values_kwh)
