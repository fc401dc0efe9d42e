"""The limits of the grid, its operator and the feeder, shared out among the loads."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import TYPE_CHECKING, NamedTuple, Self

from controller.common.clock import within
from controller.common.sentences import Sentence
from controller.core.rules.fuse import RAISE_EVERY
from controller.core.whole_home.equipment import Equipment
from controller.core.whole_home.measured import Measured
from controller.core.whole_home.plan.slots import SHORTEST
from controller.core.whole_home.problem import Terms
from controller.core.whole_home.rules.claims import Claim
from controller.core.whole_home.rules.loads import SHORTEST_RUN

if TYPE_CHECKING:
    from controller.core.whole_home.feeder import FeederLimit


class Grant(NamedTuple):
    """What a load may draw, and why that is less than it asked for."""

    power_kw: float
    reason: str | None = None


@dataclass
class Budget:
    """What is still free, as one load after another takes its share."""

    import_kw: float
    operator_kw: float = math.inf
    peak_kw: float = math.inf
    """What can be drawn without a new peak. It binds only loads that can wait."""
    peak_until: datetime | None = None
    """Until when that is a mean, so that a load may draw more for a part of the time."""
    export_kw: float = math.inf
    """What cars may give."""
    feeder: "FeederLimit | None" = None
    feeder_taken_kw: float = 0.0
    """What counts against its limits so far."""

    @classmethod
    def of(cls, home: Equipment, measured: Measured, terms: Terms | None, sun_kw: float) -> Self:
        """The house's own load is exempt from an operator's limit, and its surplus comes on top."""
        load_kw, limit = measured.load_kw, measured.operator_limit
        surplus_kw = 0 if load_kw is None else sun_kw - load_kw
        fixed_sun_kw = sun_kw * (1 - home.curtailable_share)
        return cls(
            import_kw=home.grid.import_limit_kw + surplus_kw,
            operator_kw=limit.power_kw + max(surplus_kw, 0) if limit else math.inf,
            peak_kw=terms.cap_kw + surplus_kw if terms else math.inf,
            export_kw=max(home.grid.export_limit_kw + (load_kw or 0) - fixed_sun_kw, 0),
            feeder=measured.feeder,
            feeder_taken_kw=-max(surplus_kw, 0),
        )

    def needed_sun_kw(self, sun_kw: float, load_kw: float) -> float:
        """How much of the sun the home cannot do without, once every device has been counted."""
        allowed_kw = min(self.operator_kw, self._feeder_kw(0, can_wait=True))
        needs_surplus = allowed_kw < sun_kw - load_kw
        return max(sun_kw - self.import_kw, sun_kw - allowed_kw if needs_surplus else 0, 0)

    def left_kw(
        self, controllable: bool = True, least_kw: float = 0, can_wait: bool = True
    ) -> float:
        """The most that one more load may draw."""
        allowed_kw = min(self.operator_kw, self._feeder_kw(least_kw, can_wait))
        return min(self.import_kw, allowed_kw if controllable else math.inf)

    def grant(
        self,
        wanted_kw: float,
        least_kw: float,
        *,
        controllable: bool,
        urgent: bool,
        can_wait: bool = True,
    ) -> Grant:
        """Gives a load as much of what it wants as fits, or nothing if its least does not."""
        power_kw = wanted_kw if urgent else min(wanted_kw, max(self.peak_kw, least_kw))
        reason = None
        left_kw = self.left_kw(controllable, least_kw, can_wait)
        if power_kw > 0 and power_kw > left_kw + 1e-6:
            power_kw = left_kw if left_kw >= least_kw - 1e-6 else 0.0
            reason = Sentence("Held back by the home's import limit.")
            if left_kw < self.import_kw:
                reason = Sentence("Held back by the grid operator's limit.")
            if left_kw < min(self.import_kw, self.operator_kw):
                reason = Sentence("Held back to spare the street's transformer and cables.")
        self.take(power_kw, controllable)
        return Grant(power_kw, reason)

    def allow(self, given_kw: float, least_kw: float) -> Grant:
        """Lets a car give as much of this as the house and the export limit take."""
        if given_kw > self.export_kw + 1e-6:
            given_kw = self.export_kw if self.export_kw >= least_kw else 0.0
            grant = Grant(0 - given_kw, Sentence("Held back by the home's export limit."))
        else:
            grant = Grant(-given_kw)
        self.export_kw -= given_kw
        self.take(grant.power_kw)
        return grant

    def keep(self, claim: Claim, drawn_kw: float) -> None:
        """What a load may draw under an operator's limit goes to no other, as it may start to."""
        if claim.controllable:
            unused_kw = max(claim.power_kw - max(drawn_kw, 0), 0)
            self.operator_kw -= unused_kw
            self.feeder_taken_kw += unused_kw

    def take(self, power_kw: float, controllable: bool = True) -> None:
        """Counts what a device draws. What one gives may be used on top."""
        self.import_kw -= power_kw
        self.peak_kw -= power_kw
        self.operator_kw -= power_kw if controllable else 0
        self.feeder_taken_kw += power_kw if controllable else 0

    def _feeder_kw(self, least_kw: float, can_wait: bool) -> float:
        if not self.feeder:
            return math.inf
        return self.feeder.room_kw(self.feeder_taken_kw, least_kw, can_wait=can_wait)


def within_limits(
    now: datetime, claims: Mapping[str, Claim], budget: Budget, support_kw: float
) -> dict[str, Claim]:
    """The claims as they are granted, if batteries give `support_kw`. `budget` is left as it is."""
    budget = replace(budget)
    budget.take(-support_kw)
    ranked = sorted(claims.items(), key=lambda item: (item[1].power_kw > 0, item[1].rank))
    return {name: _granted(now, claim, budget) for name, claim in ranked}


def _granted(now: datetime, claim: Claim, budget: Budget) -> Claim:
    """Power is cut at once, and is raised again only after a rest."""
    pace = claim.pace
    if claim.need == "running" or not claim.power_kw:
        budget.take(claim.power_kw, claim.controllable)
        return claim
    if claim.power_kw < 0:
        grant = budget.allow(-claim.power_kw, claim.least_kw)
        return claim._replace(power_kw=grant.power_kw, cut=grant.reason)
    if claim.may_pause and budget.peak_until and claim.least_kw > budget.peak_kw + 1e-6:
        claim = _in_a_burst(now, claim, budget.peak_kw, budget.peak_until)
    if pace.cut_at and within(pace.cut_at, RAISE_EVERY, now) and claim.power_kw > pace.power_kw:
        reason = Sentence("Held back for a moment, after a limit was reached.")
        rested_at = pace.cut_at + RAISE_EVERY
        claim = claim._replace(power_kw=max(pace.power_kw, 0), review_at=rested_at, cut=reason)
    grant = budget.grant(
        claim.power_kw,
        claim.least_kw,
        controllable=claim.controllable,
        urgent=claim.need != "planned",
        can_wait=claim.can_wait,
    )
    if grant.reason:
        claim = claim._replace(cut=grant.reason, pace=pace._replace(cut_at=now))
    burst_kw = claim.burst_kw if grant.power_kw else 0
    budget.peak_kw += burst_kw
    return claim._replace(power_kw=grant.power_kw, burst_kw=burst_kw)


def _in_a_burst(now: datetime, claim: Claim, mean_kw: float, until: datetime) -> Claim:
    """A load whose least power is above the mean that is free runs for as long as that allows."""
    time = (until - now) * (max(mean_kw, 0) / claim.least_kw)
    if time < (SHORTEST if claim.pace.power_kw > 0 else SHORTEST_RUN):
        reason = Sentence("Waiting, so as not to set a new peak.")
        return claim._replace(power_kw=0, review_at=until, cut=reason)
    review_at = min(now + time, claim.review_at or until)
    return claim._replace(review_at=review_at, burst_kw=claim.least_kw - mean_kw)
