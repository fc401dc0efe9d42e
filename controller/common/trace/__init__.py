"""The trace: every message between this process and its devices. See docs/reference/traces.md.

The transports import only this module, so that a controller which is not traced pays nothing.
"""

import selectors
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from controller.common.trace.recorder import Sink, Trace

Direction = Literal["in", "out"]
"""To the controller, or from it."""

active: "Trace | None" = None


def tracing(sink: "Sink | None" = None) -> AbstractContextManager["Trace"]:
    """Records until the block ends, in memory or to `sink`.

    Build and close the drivers inside it: it learns their secrets as they are built.
    """
    from controller.common.trace.recorder import Trace

    return activated(Trace(sink))


@contextmanager
def activated(trace: "Trace") -> Iterator["Trace"]:
    """Has every transport report to `trace`."""
    from protocol.link import Link

    global active
    if active:
        raise RuntimeError("this process is being traced already")
    active, Link.observer = trace, trace.note_link
    try:
        yield trace
    finally:
        active = Link.observer = None
        trace.close()


def message(protocol: str, direction: Direction, peer: str = "", /, **content: object) -> None:
    """Records a message, if a trace is on. With no `peer`, it is the one that this thread asks."""
    if trace := active:
        trace.add(protocol, peer or _asked(trace), {"direction": direction}, content)


def event(protocol: str, name: str, peer: str = "", /, **content: object) -> None:
    """As `message`, for what happens to a connection."""
    if trace := active:
        trace.add(protocol, peer or _asked(trace), {"event": name}, content)


def new_peer() -> str:
    """The name of a connection that a driver is opening, if a trace is on."""
    return active.new_peer() if active else ""


def selector() -> selectors.BaseSelector:
    """For the event loop of an OCPP server."""
    if not active:
        return selectors.DefaultSelector()
    from controller.common.trace.turns import TurnTakingSelector

    return TurnTakingSelector(active.note_idle_server)


def _asked(trace: "Trace") -> str:
    name = threading.current_thread().name
    return name if trace.knows(name) else "device"
