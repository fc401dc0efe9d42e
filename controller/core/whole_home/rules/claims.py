"""What each load asks for now, before the grid's limits have their say."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from typing import Literal, NamedTuple

from controller.common.clock import within
from controller.common.sentences import Sentence
from controller.core.model import HOUR, Decision, time_for
from controller.core.whole_home.equipment import Appliance, Heater
from controller.core.whole_home.measured import ApplianceState, HeaterState, Measured
from controller.core.whole_home.plan.plan import Part, Plan
from controller.core.whole_home.plan.slots import SHORTEST
from controller.core.whole_home.rules.commands import Pace
from controller.core.whole_home.rules.loads import Load, Surplus, next_start, wish

# A heater or pump that was switched off stays off for so long, unless it must run.
REST = timedelta(minutes=5)


class Claim(NamedTuple):
    """The power that a load asks for."""

    power_kw: float
    reason: str
    pace: Pace
    least_kw: float = 0.0
    """What it can be turned down to."""
    review_at: datetime | None = None
    controllable: bool = False
    need: Literal["running", "urgent", "planned", "own"] = "planned"
    """Whether it cannot be stopped, cannot wait, follows the plan, or follows its own rules."""
    decision: Decision | None = None
    """A car's."""
    cut: str | None = None
    """Why it gets less than it asked for."""
    may_pause: bool = False
    """Whether it follows the plan, and can take its energy in pieces."""
    burst_kw: float = 0.0
    """How far it is above the mean that a demand charge leaves it, for a part of the interval."""
    has_slack: bool = False
    """Whether a car that is behind on its feeder's forecast could still wait, and catch up."""

    @property
    def is_thermostat(self) -> bool:
        """Whether it is a heater that is left to itself, and so may be on or off."""
        return self.need == "own" and not self.decision

    @property
    def can_wait(self) -> bool:
        """Whether nothing is missed if it gets less for now."""
        follows_prices = bool(self.decision and self.decision.cause == "price")
        return self.need == "planned" or follows_prices or self.has_slack

    @property
    def rank(self) -> int:
        """Its place in the queue at a limit. What only follows prices comes last."""
        if self.need == "running":
            return 0
        return 2 if self.can_wait else 1


Claimant = Callable[[Surplus], Claim]


@dataclass(frozen=True)
class Moment:
    """What all the loads go by in one step."""

    now: datetime
    since: datetime
    """When the last step was."""
    plan: Plan | None
    measured: Measured
    zone: tzinfo | None

    def part(self, name: str) -> Part | None:
        """A device's store in the plan."""
        return self.plan.part(name, self.now) if self.plan else None

    def follow(self, part: Part, load: Load, surplus: Surplus, pace: Pace) -> Claim:
        """The claim of a load that follows the plan."""
        assert self.plan
        wished = wish(self.now, self.since, self.plan, part, load, surplus, pace)
        match wished.why:
            case "plan":
                reason: str = Sentence("Running: this is among the cheapest times.")
            case "sun":
                reason = Sentence("Running on the sun's surplus.")
            case "cloud":
                reason = Sentence("Running on, in case the sun comes back.")
            case "wait":
                reason = self.waiting(next_start(self.plan, part))
        least_kw = load.range_kw(wished.pace.one_phase)[0]
        return Claim(
            wished.power_kw, reason, wished.pace, least_kw, wished.review_at, may_pause=True
        )

    def waiting(self, start: datetime | None) -> str:
        """The reason of a load that is to start then."""
        if start is None:
            return Sentence("Off: it needs nothing more for now.")
        return Sentence("Waiting to run at {start:%H:%M}.", start=start.astimezone(self.zone))

    def rested(self, claim: Claim, pace: Pace) -> Claim:
        """The claim, put off while the load has only just been switched off."""
        if claim.power_kw and not pace.power_kw and within(pace.switched_at, REST, self.now):
            start = (pace.switched_at or self.now) + REST
            return claim._replace(power_kw=0, reason=self.waiting(start), review_at=start)
        return claim


def gather(claimants: Mapping[str, Claimant], surplus: Surplus) -> dict[str, Claim]:
    """Each load's claim. The sun goes to what must run, then as planned, then to who values it."""
    dark = surplus._replace(power_kw=min(surplus.power_kw, 0))
    claims = {name: claimant(dark) for name, claimant in claimants.items()}
    for is_spare in (False, True) if surplus.power_kw > 0 else (True,):
        for name, claimant in claimants.items():
            others_kw = sum(claim.power_kw for other, claim in claims.items() if other != name)
            left = surplus._replace(power_kw=surplus.power_kw - others_kw, is_spare=is_spare)
            claims[name] = claimant(left)
    return claims


def heater_claim(
    moment: Moment, heater: Heater, state: HeaterState | None, pace: Pace, surplus: Surplus
) -> Claim:
    """Comfort comes before the plan. With no plan or no temperature, its thermostat decides."""
    least_kw = heater.min_kw or heater.power_kw
    if heater.name in moment.measured.asked:
        reason = Sentence("Heating now, as asked.")
        return Claim(heater.power_kw, reason, pace, least_kw, None, heater.controllable, "urgent")
    if not state or not (part := moment.part(heater.name)):
        is_dimmed = heater.controllable and moment.measured.operator_limit
        may_draw = (state and state.drawn_kw) or is_dimmed or _was_cut(moment, pace)
        reason = Sentence("Left to its own thermostat.")
        power_kw = heater.power_kw if may_draw else 0
        return Claim(power_kw, reason, pace, heater.power_kw, None, heater.controllable, "own")
    min_c = heater.min_c_at(moment.now, moment.zone)
    warm_c = min(min_c + heater.margin_c, heater.max_c)
    if state.temperature_c < (warm_c - 1e-6 if pace.urgent else min_c):
        lacking_kwh = (warm_c - state.temperature_c) * heater.kwh_per_degree / heater.cop
        warm_at = moment.now + max(time_for(lacking_kwh, heater.power_kw), timedelta(minutes=1))
        reason = Sentence("Heating: it has fallen below {minimum:g} °C.", minimum=min_c)
        return Claim(
            heater.power_kw, reason, pace, least_kw, warm_at, heater.controllable, "urgent"
        )
    load = Load(state.temperature_c * heater.kwh_per_degree, least_kw, heater.power_kw)
    claim = moment.rested(moment.follow(part, load, surplus, pace), pace)
    reviews = [
        claim.review_at,
        None if claim.power_kw else _cold_at(moment, part, load, min_c * heater.kwh_per_degree),
    ]
    review_at = min(filter(None, reviews), default=None)
    return claim._replace(controllable=heater.controllable, review_at=review_at)


def _was_cut(moment: Moment, pace: Pace) -> bool:
    """Whether a limit held a load back at the last step, or only just before."""
    return within(pace.cut_at, REST, moment.since)


def _cold_at(moment: Moment, part: Part, load: Load, min_kwh: float) -> datetime | None:
    """When a heater that is off is expected to pass its minimum, if that is soon."""
    assert moment.plan
    falling_kw = part.store.used_kwh[part.place] / moment.plan.problem.hours[part.slot]
    falling_kw += load.level_kwh * (1 - part.store.kept_per_hour)
    if falling_kw <= max(load.level_kwh - min_kwh, 0):
        return None
    return moment.now + time_for(load.level_kwh - min_kwh, falling_kw) + timedelta(seconds=30)


def appliance_claim(
    moment: Moment, appliance: Appliance, state: ApplianceState, pace: Pace, surplus: Surplus
) -> Claim:
    """It runs as planned, and in any case early enough to be done in its window."""
    now, power_kw = moment.now, appliance.power_kw
    window = appliance.window_at(now, moment.zone)
    left = appliance.duration - state.ran
    if appliance.name in moment.measured.asked:
        reason = Sentence("Running until it is done.")
        claim = Claim(power_kw, reason, pace, power_kw, now + left, need="urgent")
        return (
            claim._replace(need="running") if state.ran and not appliance.interruptible else claim
        )
    runs = moment.plan.runs(appliance.name) if moment.plan else []
    if not window or not state.wanted or left < SHORTEST:
        later = appliance.windows(now, now + 8 * 24 * HOUR, moment.zone)
        opens_at = next(one.start for one in later if one.start > now)
        start = next((run.start for run in runs if run.start >= opens_at), None)
        return Claim(0, moment.waiting(start), pace, review_at=opens_at)
    if state.ran and not appliance.interruptible:
        reason = Sentence("Running until it is done.")
        return Claim(power_kw, reason, pace, power_kw, now + left, need="running")
    last_start = window.end - left
    if now > last_start - SHORTEST:
        end = window.end.astimezone(moment.zone)
        reason = Sentence("Running now, to be done by {end:%H:%M}.", end=end)
        return Claim(power_kw, reason, pace, power_kw, min(now + left, window.end), need="urgent")
    if part := moment.part(appliance.name):
        load = Load(power_kw * (state.ran / HOUR), power_kw, power_kw)
        claim = moment.rested(moment.follow(part, load, surplus, pace), pace)
        return claim._replace(review_at=min(claim.review_at or last_start, last_start))
    start = next((run.start for run in runs if window.start <= run.start < window.end), last_start)
    if start > now:
        return Claim(0, moment.waiting(start), pace, review_at=start)
    reason = Sentence("Running: this is among the cheapest times.")
    return Claim(power_kw, reason, pace, power_kw, now + left)
