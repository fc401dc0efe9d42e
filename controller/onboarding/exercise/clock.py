"""The time by which an exercise runs."""

import time
from datetime import UTC, datetime, timedelta
from typing import Protocol

from protocol.network import Network

TICK_SECONDS = 0.25


class Clock(Protocol):
    """A clock. A rig with emulated devices may give one that runs faster."""

    def now(self) -> datetime:
        """The time, which never runs backwards."""

    def tick(self, network: Network) -> None:
        """Lets a moment pass, of a second at most, and serves the network."""


class WallClock:
    """Real time. Setting the machine's clock meanwhile does not move it."""

    def __init__(self) -> None:
        self._origin = datetime.now(UTC) - timedelta(seconds=time.monotonic())

    def now(self) -> datetime:
        """The time."""
        return self._origin + timedelta(seconds=time.monotonic())

    def tick(self, network: Network) -> None:
        """Serves the network for a moment."""
        network.run_until(lambda: False, TICK_SECONDS)
