"""What a home needs from a house meter of any kind."""

from datetime import datetime
from typing import NamedTuple, Protocol


class Load(NamedTuple):
    """The current through a fuse at one moment."""

    time: datetime
    amps: float
    """On the busiest phase, or the mean of the phases from a meter that tells only its power."""


class HouseMeter(Protocol):
    """A meter at a fuse. No method blocks or reads a clock."""

    def listen(self, now: datetime) -> bool:
        """Takes in the meter's news. True if it should be decided on at once."""

    def read(self, now: datetime) -> Load | None:
        """The latest load, or None while the meter is silent."""

    def fault(self, now: datetime) -> str | None:
        """What is wrong, and what to mend."""

    def close(self) -> None:
        """Lets go of the meter."""
