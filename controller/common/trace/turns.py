"""Keeps a server's thread and the drivers from working at the same moment, while traced.

The order of the entries is then the order of their effects, which a replay relies on.
"""

import selectors
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# A charger that floods the server must not hold up the loop, so neither side waits for long.
PATIENCE_SECONDS = 0.5

_turn = threading.Lock()


@contextmanager
def turn() -> Iterator[None]:
    """Waits until the servers are idle, and keeps them so."""
    has_turn = _turn.acquire(timeout=PATIENCE_SECONDS)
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
        self._has_turn = _turn.acquire(timeout=PATIENCE_SECONDS)
        return ready

    def close(self) -> None:
        """Gives up the turn for good."""
        self._give_way()
        super().close()

    def _give_way(self) -> None:
        if self._has_turn:
            self._has_turn = False
            _turn.release()
