from datetime import datetime
from typing import NamedTuple, Protocol


class Load(NamedTuple):
    time: datetime
    amps: float
    """On the busiest phase, or the mean of the phases from a meter that tells only its power."""


class HouseMeter(Protocol):
    """No method blocks or reads a clock."""

    def attend(self, now: datetime) -> bool:
        """Called a few times a second. True if there is news to decide on at once."""

    def read(self, now: datetime) -> Load | None:
        """None while it is silent."""

    def fault(self, now: datetime) -> str | None:
        """What is wrong, and what to mend."""

    def close(self) -> None: ...
