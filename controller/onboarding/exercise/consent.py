"""How a person agrees to a test on a real device, and stops it."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import click

from controller.common.errors import InputError


def agrees(*, err: bool) -> bool:
    """Asks on the terminal. Raises InputError if there is none."""
    if not (sys.stdin and sys.stdin.isatty()):
        raise InputError("there is no terminal to ask on, so nothing was switched. Add --yes.")
    return click.confirm("Go ahead?", default=False, err=err)


@contextmanager
def cancelled_by_signals() -> Iterator[threading.Event]:
    """A signal only asks it to stop, so that not even a second one cuts the restoring short."""
    cancelled = threading.Event()
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)
    before = {number: signal.signal(number, lambda *_: cancelled.set()) for number in numbers}
    try:
        yield cancelled
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
