"""Keeps a server's thread and the drivers from working at the same moment, while traced.

The order of the entries is then the order of their effects, which a replay relies on.
"""

import selectors
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

PATIENCE_SECONDS = 5
"""A turn can take seconds on a small machine, when it loads a version of OCPP."""
IMPATIENT_SECONDS = 300


class _Turn:
    """A lock that is given up on for a while once it has been waited for in vain.

    A charger that floods the server must not hold up the loop at every call.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._patient_from = 0.0

    def take(self) -> bool:
        if time.monotonic() < self._patient_from:
            return self._lock.acquire(blocking=False)
        if not (has_turn := self._lock.acquire(timeout=PATIENCE_SECONDS)):
            self._patient_from = time.monotonic() + IMPATIENT_SECONDS
        return has_turn

    def release(self) -> None:
        self._lock.release()


_turn = _Turn()


@contextmanager
def turn() -> Iterator[None]:
    """Waits until the servers are idle, and keeps them so."""
    has_turn = _turn.take()
    try:
        yield
    finally:
        if has_turn:
            _turn.release()


class TurnTakingSelector(selectors.DefaultSelector):
    """Gives an event loop the turn from when it wakes until it has nothing left to do."""

    def __init__(self, on_idle: Callable[[], None]) -> None:
        """`on_idle` is called at the end of each turn."""
        super().__init__()
        self._on_idle = on_idle
        self._has_turn = False

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        """A timeout of 0 says that the loop has more to do."""
        if timeout == 0:
            return super().select(0)
        self._on_idle()
        self._give_way()
        ready = super().select(timeout)
        self._has_turn = _turn.take()
        return ready

    def close(self) -> None:
        """Gives up the turn for good."""
        self._give_way()
        super().close()

    def _give_way(self) -> None:
        if self._has_turn:
            self._has_turn = False
            _turn.release()
