"""One plan for everything in a home that can shift its demand."""

from collections.abc import Sequence
from datetime import datetime

from controller.core.forecast.memory import PriceMemory
from controller.core.model import Decision
from controller.core.rules.decide import Flexibility, choose
from protocol import Signal


def plan_home(
    now: datetime, signal: Signal | None, memory: PriceMemory, assets: Sequence[Flexibility]
) -> list[Decision]:
    """What each asset should do now, before load management has its say."""
    return [choose(now, signal, memory, asset) for asset in assets]
