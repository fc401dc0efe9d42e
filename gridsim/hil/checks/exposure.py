"""The check that a scenario put the controller to the test that it describes."""

from collections.abc import Iterator

import numpy as np

from gridsim.hil.checks.judgement import POWER_TOLERANCE, Judgement
from gridsim.hil.events import BY_SLOT, Event, PriceEvent, WindEvent
from gridsim.hil.evidence import IDLE_KW, CarEvidence, Evidence


def exposure(evidence: Evidence) -> Judgement | None:
    """Every event, a car's slowness and its sleep each made a difference.

    A miss leaves it not judged, which fails a scenario that exists for this check.
    """
    scenario = evidence.night.scenario
    if not evidence.metered:
        return Judgement(None, "hourly reports do not show it") if scenario.events else None
    trials = [_event(evidence, event) for event in scenario.events]
    trials += [trial for car in evidence.cars for trial in _behaviours(evidence, car)]
    if missed := [what for what, has_touched in trials if not has_touched]:
        return Judgement(None, f"the car never met {'; '.join(missed)}")
    if not (trials and "exposure" in scenario.checks):
        return None
    return Judgement(True, f"the car met {'; '.join(what for what, _ in trials)}")


def _event(evidence: Evidence, event: Event) -> tuple[str, bool]:
    """An event touches a car that is at home, and has energy still to take or to give."""
    night, meter = evidence.night, evidence.cars[event.car - 1]
    span = night.span(event)
    what = f"{event.type} at {night.clock(span.start)}"
    if event.finds:
        what += f" while {event.finds}"
    moments = map(night.slot_start, evidence.times) if event.type in BY_SLOT else evidence.times
    is_on = np.array([span.holds(moment) for moment in moments])
    is_connected = np.array([night.is_connected(meter.stay, time) for time in evidence.times])
    has_choice = meter.is_short | (abs(meter.powers_kw) > IDLE_KW)
    if meter.car.discharge_kw:
        has_choice |= is_connected
    has_touched = (has_choice & is_on).any()
    if isinstance(event, PriceEvent | WindEvent):  # which a car may be done early to avoid
        is_known = evidence.seconds >= night.announced(event).timestamp()
        has_touched = (is_connected & is_on).any() and (has_choice & is_known).any()
    is_charging = meter.power_before_kw(span.start) > IDLE_KW
    is_as_meant = event.finds in (None, "charging" if is_charging else "waiting")
    return what, is_as_meant and bool(has_touched)


def _behaviours(evidence: Evidence, meter: CarEvidence) -> Iterator[tuple[str, bool]]:
    car = meter.car
    if car.real_kw < car.power_kw:
        is_held_back = meter.powers_kw.max() >= car.real_kw * (1 - POWER_TOLERANCE)
        yield f"its own top power of {car.real_kw:.1f} kW", bool(is_held_back)
    if minutes := car.behaviour.sleeps_after_minutes:
        is_waiting = meter.is_short & (np.abs(meter.powers_kw) <= IDLE_KW)
        has_waited = evidence.lengths @ is_waiting > 60 * minutes
        yield f"a wait of over {minutes:g} minutes", bool(has_waited)
