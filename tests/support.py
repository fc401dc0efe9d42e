"""Real parts and small builders that many tests share."""

import getpass
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import pytest

from gridsim.broker import LOOPBACK, free_port
from protocol import Signal, Slot
from protocol.broker import Broker
from protocol.link import Link

HOUR = timedelta(hours=1)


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


def listen(network, broker, topic_filter, name="listener"):
    """A connected link, and the list that its packets go into."""
    packets = []
    link = Link(network, broker, name, {topic_filter: packets.append})
    assert network.run_until(lambda: link.ready, 10), link.fault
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


class Mosquitto:
    def __init__(self, folder):
        path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"])
        self.program = shutil.which("mosquitto", path=path) or pytest.skip("no Mosquitto here")
        self.port = free_port()
        self.settings = "allow_anonymous true"
        self._file = folder / "mosquitto.conf"
        self._process = None

    def start(self):
        listener = (
            f"user {getpass.getuser()}\nset_tcp_nodelay true\nlistener {self.port} {LOOPBACK}"
        )
        self._file.write_text(f"{listener}\n{self.settings}\n")
        self._process = subprocess.Popen(
            [self.program, "-c", self._file], stderr=subprocess.DEVNULL
        )
        for _ in range(500):
            try:
                socket.create_connection((LOOPBACK, self.port)).close()
                return Broker(host=LOOPBACK, port=self.port)
            except OSError:
                time.sleep(0.02)
        raise RuntimeError("Mosquitto did not start")

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()
