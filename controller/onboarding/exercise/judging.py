"""The checks and the tolerance that chargers and batteries share."""

from collections.abc import Iterator, Sequence
from statistics import median_low
from typing import Literal

from controller.onboarding.exercise.bench import Bench
from controller.onboarding.exercise.result import Check
from controller.onboarding.exercise.series import STEADY_KW
from controller.onboarding.exercise.stepping import Edge, Measurement

UNCLEAR = "The meter's changes could not be told from the house's. Try at a quieter time."
NOT_REACHED = "The exercise did not get that far."
MASKED = (
    "The meter stays at zero whatever the device does, so a battery may be making up for it. "
    "Switch that off, or add it to the settings."
)
# The mains may be 10% from its nominal voltage.
TOLERANCE = 0.1

Comparison = Literal["same", "more", "less", "unclear"]


def compare(found_kw: float, expected_kw: float, doubt_kw: float) -> Comparison:
    """How a power stands to the one expected. It is unclear if the doubt could decide that."""
    excess_kw = abs(found_kw - expected_kw) - TOLERANCE * abs(expected_kw) - STEADY_KW
    if excess_kw + doubt_kw <= 0:
        return "same"
    if excess_kw - doubt_kw <= 0:
        return "unclear"
    return "more" if found_kw > expected_kw else "less"


def doubt_of(bench: Bench, found: Measurement) -> float:
    """A house that keeps jumping by itself can forge any edge of that size."""
    return max(found.doubt_kw, bench.metered.restless_kw)


def is_masked(bench: Bench, found: Measurement) -> bool:
    """Whether the device tells of a change while something holds the meter at zero."""
    edges = [*found.there, *found.back]
    is_zero = all(abs(edge.level.power_kw) < STEADY_KW + 2 * edge.error_kw for edge in edges)
    claims_change = abs((found.own_kw or 0) - (found.own_back_kw or 0)) > 3 * STEADY_KW
    # A meter on the device's circuit reads zero too, but never below.
    has_exported = any(sample.power_kw < 0 for sample in bench.metered.samples)
    return bool(bench.judge) and is_zero and claims_change and has_exported


def delay_of(edges: Sequence[Edge]) -> tuple[float, float] | None:
    """The least and the most time that these changes usually took."""
    delays = [edge.delay for edge in edges if edge.has_moved]
    if not delays:
        return None
    return median_low(least for least, _ in delays), median_low(most for _, most in delays)


def surroundings(bench: Bench) -> Iterator[Check]:
    """What the checks rest on: the meter, and the link to the device."""
    series = bench.metered
    if not bench.judge:
        detail = "There is no independent meter, so every check takes the device's word."
        yield Check("meter", "warning", detail)
    elif series.restless_kw:
        detail = f"The house keeps jumping by {series.restless_kw:.1f} kW, which blurs the checks."
        yield Check("meter", "warning", detail)
    elif series.interval:
        pace = f"It reads every {series.interval:.2g} s"
        yield Check("meter", "ok", f"{pace}, with a noise of {series.noise_kw:.2f} kW.")
    if bench.absences:
        times = "once" if bench.absences == 1 else f"{bench.absences} times"
        detail = f"The device was out of touch {times}. Check its network, and if it reboots."
        yield Check("connection", "warning", detail)
