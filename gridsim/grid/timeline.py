"""The operator's SimPy clock, in seconds since 1970."""

import secrets
import time
from collections.abc import Generator
from datetime import UTC, datetime
from typing import Any

import simpy

from protocol.network import Network

Process = Generator[simpy.Event, Any, Any]


class Timeline(simpy.Environment):
    """A clock that serves the network while it waits, which SimPy's real-time one cannot."""

    def __init__(
        self,
        network: Network | None,
        start: datetime,
        speed: float | None = None,
        real: bool = False,
    ) -> None:
        """With no `network` or `speed` it never waits. If `real`, it is the wall clock."""
        super().__init__(start.timestamp())
        self.simulation = None if real else f"run-{secrets.token_hex(4)}"
        self.ticks = False  # whether someone sends this clock out as ticks
        self._network = network
        self._speed = speed
        self._began = (start.timestamp(), time.monotonic())

    @property
    def time(self) -> datetime:
        """The present moment on this clock."""
        return datetime.fromtimestamp(self.now, UTC)

    @property
    def stamp(self) -> datetime:
        """The time of issue for a message sent now."""
        return self.time if self.simulation else datetime.now(UTC)

    def step(self) -> None:
        """Takes the next event, once it is due."""
        while self._network and (seconds := self._seconds_until(self.peek())) > 0:
            self._network.poll(seconds)
        super().step()

    def _seconds_until(self, moment: float) -> float:
        if not self.simulation:
            return moment - time.time()
        if not self._speed:
            return 0
        simulated, wall = self._began
        return wall + (moment - simulated) / self._speed - time.monotonic()
