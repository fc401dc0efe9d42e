"""Curtailment, and the sun that it hides.

The hidden sun is taken to be what the panels last gave freely, and after a while the forecast.
"""

from datetime import datetime, timedelta

from controller.common.clock import within
from controller.common.sentences import Sentence
from controller.core.whole_home.equipment import Equipment
from controller.core.whole_home.measured import Measured
from controller.core.whole_home.plan.plan import Plan
from controller.core.whole_home.problem import Terms
from controller.core.whole_home.rules.commands import SolarDecision

# For so long, what the panels last gave freely is believed before a forecast.
SUN_MEMORY = timedelta(minutes=30)
# Curtailed panels are taken to have at least this much more to give, so that loads feel their way.
PROBE_KW = 0.2


def available_kw(
    now: datetime, measured: Measured, plan: Plan | None, seen: tuple[datetime, float] | None
) -> float:
    """What the panels could give. While they are curtailed, that is a guess."""
    if (sun_kw := measured.sun_kw) is not None:
        return sun_kw
    guess_kw = plan.problem.solar_kw[plan.problem.slot_at(now)] if plan else 0.0
    if seen and within(seen[0], SUN_MEMORY, now):
        guess_kw = seen[1]
    return max(guess_kw, sum(one.produced_kw for one in measured.solar.values()) + PROBE_KW)


def curtail(
    home: Equipment, terms: Terms | None, sun_kw: float, drawn_kw: float, needed_kw: float
) -> dict[str, SolarDecision]:
    """Each roof's limit, if the home draws `drawn_kw` and needs `needed_kw` to keep its limits."""
    free = SolarDecision(Sentence("Producing all that the sun gives."))
    most_kw = drawn_kw + home.grid.export_limit_kw
    reason = Sentence("Curtailed to the export limit.")
    if terms and terms.import_per_kwh < 0:
        most_kw = min(most_kw, max(needed_kw, drawn_kw - terms.cap_kw))
        reason = Sentence("Turned down: importing is paid for.")
    elif terms and terms.export_per_kwh < 0:
        most_kw = drawn_kw
        reason = Sentence("Curtailed to what the home uses: exporting costs money.")
    if most_kw >= sun_kw + PROBE_KW or not sun_kw:
        return {one.name: free for one in home.solar}
    turned_kw = max(most_kw - sun_kw * (1 - home.curtailable_share), 0)
    peak_kw = sum(one.peak_kw for one in home.solar if one.curtails)
    return {
        one.name: SolarDecision(reason, turned_kw * one.peak_kw / peak_kw) if one.curtails else free
        for one in home.solar
    }


def produced_kw(home: Equipment, decisions: dict[str, SolarDecision], sun_kw: float) -> float:
    """What the panels will give under these limits."""
    limits_kw = [one.limit_kw for one in decisions.values() if one.limit_kw is not None]
    return (
        min(sun_kw * (1 - home.curtailable_share) + sum(limits_kw), sun_kw) if limits_kw else sun_kw
    )
