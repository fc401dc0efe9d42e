"""Load management: the current that the house leaves right now, shared between the cars.

This outranks every other rule. Each car first gets its part of the joint plan, then whatever more
it wants, and last come chargers that are only kept on.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

from controller.common.clock import within
from controller.common.sentences import Sentence
from controller.core.model import CABIN_KW, Decision
from controller.core.plan.sharing import AMPS_TOLERANCE
from controller.core.rules.decide import Flexibility

# Power is cut at once, and comes back slowly.
RAISE_EVERY = timedelta(seconds=60)
STANDBY_RAISE_EVERY = timedelta(minutes=15)
# For so long after a car is told a new power, the meter may show the old one.
SETTLING = timedelta(seconds=10)


class Draw(NamedTuple):
    """What one car is doing to the fuse, in amps on a phase."""

    offered_amps: float
    drawn_amps: float
    keeps: bool = False
    """Whether it may go on as it is, because the meters have yet to show what it draws."""


class Headroom(NamedTuple):
    """What the house leaves for the cars now, and what each is doing."""

    amps: float
    draws: Sequence[Draw]


class _Claim(NamedTuple):
    """The current that a car asks for in each round of sharing."""

    rounds: tuple[float, float, float]
    least_amps: float | None
    """None: all or nothing."""
    rests_until: datetime | None

    def fit(self, amps: float, left_amps: float) -> float:
        if amps <= left_amps * AMPS_TOLERANCE:
            return amps
        whole_amps = (left_amps + 1e-6) // 1
        if self.least_amps is None or whole_amps * AMPS_TOLERANCE < self.least_amps:
            return 0.0
        return max(whole_amps, self.least_amps)


def within_fuse(
    now: datetime, wanted: Sequence[Decision], assets: Sequence[Flexibility], headroom: Headroom
) -> list[Decision]:
    """The decisions, held together to what the house leaves."""
    draws = headroom.draws
    claims = [_claim(now, *car) for car in zip(wanted, assets, draws, strict=True)]
    order = sorted(range(len(claims)), key=lambda car: _rank(wanted[car], assets[car]))
    shares = _shares(claims, order, headroom)
    decisions = []
    for car, claim in enumerate(claims):
        amps = _after_handover(car, claim, shares, headroom)
        review_at = now + SETTLING if amps < shares[car] else claim.rests_until
        decisions.append(_held_to(amps, wanted[car], assets[car], review_at))
    return decisions


def _rank(wanted: Decision, asset: Flexibility) -> tuple[bool, datetime]:
    """A trial is short, so it goes first. Then the cars go by their departures."""
    return wanted.cause != "trial", asset.preferences.departure


def _claim(now: datetime, wanted: Decision, asset: Flexibility, draw: Draw) -> _Claim:
    vehicle = asset.vehicle
    wanted_kw = planned_kw = abs(wanted.power_kw)
    offered_kw = abs(wanted.offered_kw)
    if wanted.cause == "trial":
        wanted_kw = planned_kw = offered_kw
    elif wanted.power_kw > 0:
        planned_kw = min(wanted_kw, vehicle.room.power_kw(now))
    if vehicle.stalled:
        planned_kw = wanted_kw = 0
    if not wanted_kw and (used_kw := _standby_use_kw(now, asset, draw)):
        planned_kw, wanted_kw = min(used_kw, offered_kw), offered_kw
    rests_until = _rests_until(now, wanted, asset)
    most_amps = draw.offered_amps if rests_until else float("inf")
    least_amps = vehicle.least_kw / vehicle.kw_per_amp if vehicle.least_kw else None

    def amps(power_kw: float) -> float:
        if not power_kw:
            return 0.0
        if least_amps is None:
            return offered_kw / vehicle.kw_per_amp if most_amps else 0.0
        return min(max(power_kw / vehicle.kw_per_amp, least_amps), most_amps)

    return _Claim((amps(planned_kw), amps(wanted_kw), amps(offered_kw)), least_amps, rests_until)


def _standby_use_kw(now: datetime, asset: Flexibility, draw: Draw) -> float:
    """What a car needs of a charger that is only kept on: to top off, or to heat its cabin."""
    vehicle, preferences, _ = asset
    drawn_kw = draw.drawn_amps * vehicle.kw_per_amp if draw.drawn_amps > 1 else 0
    return max(drawn_kw, CABIN_KW if preferences.preheats(now) else 0)


def _rests_until(now: datetime, wanted: Decision, asset: Flexibility) -> datetime | None:
    """Until when a charger that has been held back may not be raised."""
    rules = asset.rules
    if not (rules.last and rules.last.held_back and rules.changed_at):
        return None
    rest = RAISE_EVERY
    if not wanted.power_kw:
        rest = STANDBY_RAISE_EVERY
    elif not rules.power_kw and wanted.cause == "price":
        rest = max(rules.min_off, RAISE_EVERY)
    return rules.changed_at + rest if within(rules.changed_at, rest, now) else None


def _shares(claims: Sequence[_Claim], order: Sequence[int], headroom: Headroom) -> list[float]:
    shares = [0.0] * len(claims)
    for turn in range(3):
        for car in order:
            left_amps = headroom.amps - sum(shares) + shares[car]
            shares[car] = max(shares[car], claims[car].fit(claims[car].rounds[turn], left_amps))
    for car, draw in enumerate(headroom.draws):
        if draw.keeps:
            shares[car] = max(shares[car], min(claims[car].rounds[0], draw.offered_amps))
    return shares


def _after_handover(car: int, claim: _Claim, shares: Sequence[float], headroom: Headroom) -> float:
    """A car is raised only into current that the others have been seen to let go of."""
    offered_amps = headroom.draws[car].offered_amps
    if shares[car] <= offered_amps * AMPS_TOLERANCE:
        return shares[car]
    held = [max(amps, draw.drawn_amps) for amps, draw in zip(shares, headroom.draws, strict=True)]
    left_amps = headroom.amps - sum(held) + held[car]
    fitting_amps = claim.fit(shares[car], left_amps)
    return fitting_amps if claim.least_amps is None else max(fitting_amps, offered_amps)


def _held_to(
    amps: float, wanted: Decision, asset: Flexibility, review_at: datetime | None
) -> Decision:
    limit_kw = round(amps * asset.vehicle.kw_per_amp, 6)
    if abs(wanted.offered_kw) <= limit_kw + 1e-5:
        return wanted
    reviews = filter(None, (review_at, wanted.review_at))
    held = replace(wanted, held_back=True, review_at=min(reviews, default=None))
    if abs(wanted.power_kw) <= limit_kw + 1e-5:
        return replace(held, offer_kw=limit_kw)
    if not limit_kw:
        reason = Sentence("Waiting: the fuse leaves too little.")
        return replace(
            held, power_kw=0, offer_kw=None, committed=False, reason=reason, cause="fuse"
        )
    if wanted.power_kw > 0:
        power_kw = limit_kw
        reason = Sentence(
            "Charging at {power:.1f} kW, which is all that the fuse leaves.", power=limit_kw
        )
    else:
        power_kw = -limit_kw
        reason = Sentence(
            "Discharging at {power:.1f} kW, which is all that the fuse leaves.", power=limit_kw
        )
    return replace(held, power_kw=power_kw, offer_kw=None, reason=reason, cause="fuse")
