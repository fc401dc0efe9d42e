"""What a check finds."""

from collections.abc import Callable
from typing import NamedTuple

from gridsim.hil.evidence import CarEvidence, Evidence

POWER_TOLERANCE = 0.02  # 16 A is 11.04 kW


class Judgement(NamedTuple):
    """The outcome of one check, with the figure seen and its limit."""

    passed: bool | None
    """None if there was nothing to judge."""
    detail: str
    value: float | None = None
    limit: float | None = None


def for_each_car(
    check: Callable[[Evidence, CarEvidence], Judgement],
) -> Callable[[Evidence], Judgement]:
    """Applies a check to every car. The figures are those of the first that fares worst."""

    def check_all(evidence: Evidence) -> Judgement:
        found = [check(evidence, car) for car in evidence.cars]
        worst = min(found, key=lambda one: (one.passed is None, bool(one.passed)))
        if len({one.detail for one in found}) == 1:
            return worst
        named = zip(evidence.cars, found, strict=True)
        details = (f"{car.stay.name}: {one.detail}" for car, one in named)
        return worst._replace(detail="; ".join(details))

    return check_all
