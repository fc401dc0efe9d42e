"""Tells systemd that the controller is up and still at work, as sd_notify(3) describes."""

import logging
import os
import socket
import time
from collections.abc import Callable

from controller.runtime.loop import LONGEST_SLEEP, Loop
from protocol.network import Network

PINGS_PER_TIMEOUT = 3
QUIET_SECONDS = 3 * LONGEST_SLEEP.total_seconds()

log = logging.getLogger(__name__)


class Pulse:
    """Watches whether steps still complete. The network carries on past a step that fails."""

    def __init__(self, loop: Loop, network: Network) -> None:
        self._loop = loop
        self._steps = 0
        self._stepped_at = time.monotonic()
        network.join(self)

    def is_well(self) -> bool:
        """Whether a step has completed lately, or none is due."""
        waits_for_signals = self._loop.settings.clock == "simulator"
        return waits_for_signals or time.monotonic() - self._stepped_at < QUIET_SECONDS

    def upkeep(self) -> None:
        """Notes when a step last completed."""
        steps = self._loop.household.steps
        if steps != self._steps:
            self._steps, self._stepped_at = steps, time.monotonic()

    def close(self) -> None:
        """It holds nothing."""


class Watchdog:
    """Pings systemd from the loop, so a loop that hangs, or whose steps fail, is restarted."""

    def __init__(self, network: Network, is_well: Callable[[], bool]) -> None:
        self._network = network
        self._is_well = is_well
        self._address = os.environ.get("NOTIFY_SOCKET", "")
        self._pause_seconds = _timeout_seconds() / PINGS_PER_TIMEOUT
        self._ready = False
        self._next_ping = 0.0
        if self._address:
            network.join(self)

    def upkeep(self) -> None:
        """Says that the controller is up, then pings while it is well."""
        if not self._ready:
            self._ready = True
            self._notify("READY=1")
        if self._pause_seconds and time.monotonic() >= self._next_ping and self._is_well():
            self._next_ping = time.monotonic() + self._pause_seconds
            self._notify("WATCHDOG=1")

    def close(self) -> None:
        """Says that the controller is stopping."""
        self._network.leave(self)
        self._notify("STOPPING=1")

    def _notify(self, message: str) -> None:
        abstract = self._address.startswith("@")
        address = "\0" + self._address[1:] if abstract else self._address
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
                line.sendto(message.encode(), socket.MSG_DONTWAIT, address)
        except OSError as error:
            log.warning("Cannot tell systemd %s: %s", message, error)


def _timeout_seconds() -> float:
    """0 if this process is not watched."""
    own_id = str(os.getpid())
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    watched = microseconds.isdecimal() and os.environ.get("WATCHDOG_PID", own_id) == own_id
    return int(microseconds) / 1e6 if watched else 0
