"""One thread's event loop, for one link or thousands.

paho's own loop takes a thread per client and fails past descriptor 1023.
"""

import logging
import selectors
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Protocol, Self

UPKEEP_SECONDS = 0.25

log = logging.getLogger(__name__)


class Member(Protocol):
    """What a network keeps up a few times a second, and closes at its end."""

    def upkeep(self) -> None:
        """Does whatever it must do a few times a second."""

    def close(self) -> None:
        """Lets go of what it holds."""


class Network:
    """Waits on every socket at once, and calls whoever has something to do."""

    def __init__(self) -> None:
        self._members: dict[Member, None] = {}
        self._selector = selectors.DefaultSelector()
        self._calls: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._bell, self._button = socket.socketpair()
        self._button.setblocking(False)
        self._next_upkeep = 0.0
        self.watch(self._bell.fileno(), self._run_calls)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for member in list(self._members):
            member.close()
        self._selector.close()
        self._bell.close()
        self._button.close()

    def join(self, member: Member) -> None:
        """`member` is kept up a few times a second, and closed with the network."""
        self._members[member] = None

    def leave(self, member: Member) -> None:
        """`member` is no longer kept up."""
        self._members.pop(member, None)

    def watch(self, descriptor: int, ready: Callable[[], None], *, write: bool = False) -> None:
        """Calls `ready` whenever the descriptor can be read, or with `write` also written."""
        events = selectors.EVENT_READ | (selectors.EVENT_WRITE if write else 0)
        try:
            self._selector.modify(descriptor, events, ready)
        except KeyError:
            self._selector.register(descriptor, events, ready)

    def unwatch(self, descriptor: int) -> None:
        """Stops watching the descriptor, if it was watched."""
        with suppress(KeyError):
            self._selector.unregister(descriptor)

    def call_soon(self, call: Callable[[], None]) -> None:
        """Runs `call` on the loop. The only method that other threads may use."""
        self._calls.put(call)
        with suppress(OSError):  # it is ringing already, or the network has closed
            self._button.send(b"!")

    def run_until(self, done: Callable[[], bool], seconds: float) -> bool:
        """Serves the links until `done()` or for `seconds`, and returns `done()`."""
        deadline = time.monotonic() + seconds
        while not done() and (left := deadline - time.monotonic()) > 0:
            self.poll(left)
        return done()

    def poll(self, seconds: float) -> None:
        """Handles what is ready, waiting at most `seconds` for something to be."""
        wait = min(seconds, self._next_upkeep - time.monotonic())
        for key, _ in self._selector.select(max(wait, 0)):
            guarded(key.data)
        if time.monotonic() >= self._next_upkeep:
            for member in list(self._members):
                guarded(member.upkeep)
            self._next_upkeep = time.monotonic() + UPKEEP_SECONDS

    def _run_calls(self) -> None:
        self._bell.recv(4096)
        while not self._calls.empty():
            guarded(self._calls.get())


def guarded(call: Callable[[], None]) -> None:
    """Calls `call` and logs its failure, so that one handler cannot stop the loop for the rest."""
    try:
        call()
    except Exception:
        log.exception("A handler failed; carrying on")
