"""A car in a whole home: its own rules guard the departure, and the plan decides on price."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from typing import Literal

from controller.common.sentences import Sentence
from controller.core.model import NEGLIGIBLE_KWH, Decision, Vehicle
from controller.core.rules.decide import Flexibility, last_start, with_review
from controller.core.rules.fuse import within_fuse
from controller.core.rules.switching import steady
from controller.core.whole_home.measured import CarState, Measured
from controller.core.whole_home.plan.devices import PHASES
from controller.core.whole_home.plan.plan import Part
from controller.core.whole_home.plan.pose import car_basis
from controller.core.whole_home.rules.claims import Claim, Moment
from controller.core.whole_home.rules.commands import (
    CarDecision,
    Pace,
)
from controller.core.whole_home.rules.loads import Load, Surplus, next_start, with_phases


def car_claim(moment: Moment, car: CarState, own: Decision, pace: Pace, surplus: Surplus) -> Claim:
    """The car's `own` decision stands, unless it was only about price and the plan knows better."""
    vehicle, preferences, _ = car.flexibility
    least_kw = min(vehicle.least_kw or vehicle.min_kw or vehicle.charge_kw, vehicle.charge_kw)
    plan, now = moment.plan, moment.now
    is_alone = sum(one.flexibility.vehicle.plugged_in for one in moment.measured.cars) == 1
    if moment.measured.feeder and not is_alone and (rush := _rush(car.flexibility, own, pace)):
        return Claim(rush.power_kw, rush.reason, pace, least_kw, None, True, "urgent", rush)
    part = moment.part(car.name)
    is_known = plan is not None and car_basis(car) in plan.problem.basis
    follows = is_known and own.cause == "price" and preferences.rule == "planner"
    if follows and part:
        load = Load(vehicle.soc_kwh, least_kw, vehicle.charge_kw, car.switches_phases)
        return _planned_car(
            moment, car.flexibility, part, moment.follow(part, load, surplus, pace), surplus
        )
    if plan and follows and not vehicle.committed_kw and (runs := plan.runs(car.name)):
        own = _unbroken(moment, car.flexibility, runs[0].start)
    pace = with_phases(now, pace._replace(on_sun=False), pace.one_phase and not own.power_kw)
    is_planned = is_known and part and part.course.power_kw[part.place] > 0
    need: Literal["urgent", "own"] = "urgent" if own.cause == "departure" and is_planned else "own"
    claim = Claim(own.power_kw, own.reason, pace, least_kw, None, True, need, own)
    if own.cause == "departure" and car.catch_up_kw and is_alone:
        urgent_at = last_start(
            replace(vehicle, charge_kw=car.catch_up_kw, stretches=()), preferences
        )
        if urgent_at and urgent_at > now:
            return claim._replace(has_slack=True, review_at=urgent_at)
    return claim


def _rush(flexibility: Flexibility, own: Decision, pace: Pace) -> Decision | None:
    """Under a feeder, one of several cars that has run out of time goes on until it is full.

    If it stopped once it had caught up, they would overtake each other every minute.
    """
    vehicle, preferences, _ = flexibility
    if own.cause == "departure":
        return own
    if own.cause != "price" or not pace.urgent or not last_start(vehicle, preferences):
        return None
    departure = preferences.clock_time(preferences.departure)
    reason = Sentence("Charging now, to be full by {departure}.", departure=departure)
    return Decision(power_kw=vehicle.charge_kw, reason=reason, cause="departure", committed=True)


def on_one_phase(vehicle: Vehicle) -> Vehicle:
    """A three-phase car as a fuse sees it, while it charges on one."""
    least_kw = vehicle.least_kw and vehicle.least_kw / PHASES
    return replace(vehicle, kw_per_amp=vehicle.kw_per_amp / PHASES, least_kw=least_kw)


def _planned_car(
    moment: Moment, flexibility: Flexibility, part: Part, claim: Claim, surplus: Surplus
) -> Claim:
    assert moment.plan
    vehicle, preferences, rules = flexibility
    power_kw, reason = round(claim.power_kw, 6), claim.reason
    if not power_kw and (given_kw := _given_kw(moment, vehicle, part, surplus)):
        power_kw = -given_kw
        reason = Sentence("Discharging: that pays after losses and wear.")
    elif not power_kw and vehicle.soc_kwh >= preferences.target_kwh - NEGLIGIBLE_KWH:
        reason = Sentence("The car has reached its target.")
    resumes_at = None if power_kw else next_start(moment.plan, part)
    decision = Decision(
        power_kw=power_kw, reason=reason, review_at=claim.review_at, resumes_at=resumes_at
    )
    if not claim.pace.on_sun:  # the sun's own rules are steadier than the charger's
        signal = moment.measured.signal
        decision = steady(moment.now, decision, signal, vehicle, preferences, rules)
    offer_kw = vehicle.most_kw if decision.power_kw >= vehicle.charge_kw else None
    decision = replace(decision, offer_kw=offer_kw if decision.power_kw else preferences.standby_kw)
    return claim._replace(power_kw=decision.power_kw, controllable=True, decision=decision)


def _given_kw(moment: Moment, vehicle: Vehicle, part: Part, surplus: Surplus) -> float:
    """What a car gives: as planned where the plan exports, or else only what the house needs."""
    assert moment.plan
    planned_kw = -part.course.power_kw[part.place]
    if planned_kw < 1e-6 or vehicle.soc_kwh <= part.course.level_kwh[part.place] + NEGLIGIBLE_KWH:
        return 0.0
    exports = moment.plan.solution.grid_kw[part.slot] < -1e-6
    taken_kw = (surplus.export_limit_kw if exports else 0) - surplus.power_kw
    return round(max(min(planned_kw, taken_kw, vehicle.discharge_kw), 0), 6)


def _unbroken(moment: Moment, flexibility: Flexibility, start: datetime) -> Decision:
    """A car that charges in one run begins it when the plan says."""
    vehicle, preferences, rules = flexibility
    decision = Decision(power_kw=0, reason=moment.waiting(start), review_at=start, resumes_at=start)
    if vehicle.soc_kwh >= preferences.target_kwh - NEGLIGIBLE_KWH:
        decision = Decision(power_kw=0, reason=Sentence("The car has reached its target."))
    elif start <= moment.now:
        reason = Sentence("Running: this is among the cheapest times.")
        power_kw, offer_kw = vehicle.charge_kw, vehicle.most_kw
        decision = Decision(power_kw=power_kw, offer_kw=offer_kw, reason=reason, committed=True)
    return steady(moment.now, decision, moment.measured.signal, vehicle, preferences, rules)


def car_decisions(
    now: datetime, cars: list[CarState], claims: Mapping[str, Claim], measured: Measured
) -> dict[str, CarDecision]:
    """Each car's decision, cut to what was granted and then to what the fuses leave."""
    decisions, at_fuse = [], []
    for car in cars:
        claim, flexibility = claims[car.name], car.flexibility
        assert claim.decision
        decision = claim.decision
        if abs(claim.power_kw) < abs(decision.power_kw) or claim.burst_kw:
            review_at = min(filter(None, (claim.review_at, decision.review_at)), default=None)
            committed = decision.committed and claim.power_kw > 0
            decision = replace(decision, power_kw=claim.power_kw, offer_kw=None)
            decision = replace(decision, committed=committed, review_at=review_at)
        if claim.cut:
            decision = replace(decision, reason=claim.cut, cause="fuse")
        if measured.operator_limit or _offers_too_much(decision, measured):
            decision = replace(decision, offer_kw=None)
        if claim.pace.one_phase:
            flexibility = flexibility._replace(vehicle=on_one_phase(flexibility.vehicle))
        decisions.append(decision)
        at_fuse.append(flexibility)
    for headroom in measured.headrooms:
        decisions = within_fuse(now, decisions, at_fuse, headroom)
    return {
        car.name: CarDecision(
            _reviewed(now, decision, car.flexibility),
            car.flexibility,
            (1 if claims[car.name].pace.one_phase else 3) if car.switches_phases else None,
        )
        for car, decision in zip(cars, decisions, strict=True)
    }


def _offers_too_much(decision: Decision, measured: Measured) -> bool:
    """Whether the cars could pass the feeder's limit, if each took such an offer."""
    if not (feeder := measured.feeder):
        return False
    limit_kw = feeder.limit_kw if decision.power_kw else feeder.urgent_kw  # a cabin cannot wait
    return decision.offered_kw * len(measured.cars) > limit_kw


def _reviewed(now: datetime, decision: Decision, flexibility: Flexibility) -> Decision:
    """A car that charges slowly loses slack too, and must be asked again before it is gone."""
    decision = with_review(now, decision, flexibility)
    vehicle, preferences, _ = flexibility
    start = last_start(vehicle, preferences) if 0 < decision.power_kw < vehicle.charge_kw else None
    if start is None or start <= now:
        return decision
    stretch = min(vehicle.charge_kw / (vehicle.charge_kw - decision.power_kw), 1000)
    late_at = now + (start - now) * stretch
    return replace(decision, review_at=min(late_at, decision.review_at or late_at))
