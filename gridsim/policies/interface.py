"""The protocol of a policy, and all that one may know."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from gridsim.grid.broadcast import Broadcast
from gridsim.grid.outcome import Metered
from gridsim.support.arrays import HOURS, Values

LAST_HOUR = HOURS - 1


class GridObservation(NamedTuple):
    """What the operator knows as an hour begins."""

    hour: int
    """Of the operating day."""
    wind_surprises: tuple[float, ...]
    """How far availability has been above its mean, from the hour before the day to the last."""


START_OF_DAY = GridObservation(0, (0.0,))


@dataclass(frozen=True)
class Cleared:
    """What the operator knows once the market has cleared, for an hour or by hour."""

    cars: Metered
    price_per_mwh: Values
    estimated: bool = False
    """No meter was read, so the cars' totals are only the policy's own guess."""


class Policy(Protocol):
    """Steers the homes with one broadcast an hour, and sees only prices and meter totals."""

    @property
    def kind(self) -> str:
        """Its name in `--policy`, in results and in a policy file."""

    def signal(self, now: GridObservation) -> Broadcast:
        """The broadcast for the hour that begins."""

    def expected(self, hour: int) -> Metered:
        """Its guess at the cars' totals, for an hour in which no one reports."""

    def observe(self, hour: int, cleared: Cleared) -> None:
        """Takes in the hour that has ended. This is where a policy learns."""


def whole_day(hours: Sequence[Cleared]) -> Cleared | None:
    """The hours as one day to learn from, or None unless meters were read in all 24."""
    if len(hours) != HOURS or any(hour.estimated for hour in hours):
        return None
    cars = Metered.by_hour([hour.cars for hour in hours])
    return Cleared(cars, np.array([hour.price_per_mwh for hour in hours]))
