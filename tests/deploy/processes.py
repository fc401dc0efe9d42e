"""Runs deploy/'s scripts and servers."""

import os
import socket
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

from gridsim.support.local_brokers import LOOPBACK, Mosquitto
from tests.support import PATIENCE

CHECKOUT = Path(__file__).parents[2]
DEPLOY = CHECKOUT / "deploy"


def script(*command, status=0, cwd=None, **variables):
    """Its output, once it has ended with `status`."""
    result = subprocess.run(
        list(map(str, command)),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        cwd=cwd,
        env=os.environ | variables,
        timeout=300,
    )
    assert result.returncode == status, result.stdout
    return result.stdout


@contextmanager
def started(command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.05)


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


@contextmanager
def mosquitto_in(folder, port):
    with started([Mosquitto.program(), "-c", "mosquitto.conf"], cwd=folder) as process:
        wait_for(lambda: is_listening(port))
        yield process
