"""Real parts and small builders that many tests share."""

import socket
import subprocess
import sys
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import pytest

from gridsim.support.local_brokers import LOOPBACK
from protocol import Signal, Slot
from protocol.broker import Broker
from protocol.link import Link

HOUR = timedelta(hours=1)
# Seconds to wait for something that should happen. Only a failing test waits so long.
PATIENCE = 60


def at(hour, minute=0, second=0):
    """A time on 1 June 2026, UTC. Hours from 24 are on the days after."""
    return datetime(2026, 6, 1, tzinfo=UTC) + timedelta(hours=hour, minutes=minute, seconds=second)


def signal(start, offer=None, reservation=None, length=HOUR, **fields):
    defaults = {
        "issued_at": start,
        "slot": Slot(start=start, end=start + length),
        "expires_at": start + length,
        "currency": "USD",
        "charge_offer_per_mwh": offer,
        "charge_slopes_per_mwh": () if reservation is None else (-reservation,),
    }
    return Signal(**defaults | fields)


def slow_but_first(cases):
    """Parameters for a costly test: `make test` runs the first, and `make test-slow` the rest."""
    first, *others = cases
    arguments = (case if isinstance(case, tuple) else (case,) for case in others)
    return [first, *(pytest.param(*values, marks=pytest.mark.slow) for values in arguments)]


def listen(network, broker, topic_filter, name="listener"):
    """A connected link, and the list that its packets go into."""
    packets = []
    link = Link(network, broker, name, {topic_filter: packets.append})
    assert network.run_until(lambda: link.ready, PATIENCE), link.fault
    return link, packets


def command(name, *arguments):
    package = {"emc": "controller", "gridsim": "gridsim"}[name]
    return [sys.executable, "-m", package, *map(str, arguments)]


def run(name, *arguments, **options):
    return subprocess.run(
        command(name, *arguments), capture_output=True, text=True, timeout=300, **options
    )


@contextmanager
def running(name, *arguments, **options):
    with subprocess.Popen(command(name, *arguments), text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def dead_broker():
    """A port of our own on which nothing listens."""
    with socket.socket() as reserved:
        reserved.bind((LOOPBACK, 0))
        yield Broker(host=LOOPBACK, port=reserved.getsockname()[1])
