"""Brokers of our own for demos and tests, on loopback: amqtt in a child process, or Mosquitto."""

import asyncio
import getpass
import logging
import os
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from controller.common.errors import InputError
from gridsim.support.children import child_process, python_module
from protocol.broker import Broker

LOOPBACK = "127.0.0.1"
START_SECONDS = 60


def free_port(wanted: int = 0) -> int:
    """A loopback port for a server that is about to start, or raises InputError.

    A port that is merely closed may be handed to the next program that asks for any port. This one
    is left in TCP's TIME_WAIT state, in which Linux gives it only to a server that names it.
    """
    try:
        with socket.create_server((LOOPBACK, wanted)) as server:
            port: int = server.getsockname()[1]
            with socket.create_connection((LOOPBACK, port)):
                server.accept()[0].close()  # the end that closes first is the one that waits
            return port
    except OSError as error:
        raise InputError(f"cannot listen on port {wanted}: {error}. Choose another.") from None


@contextmanager
def embedded_broker(port: int = 0) -> Iterator[Broker]:
    """Runs amqtt in a child process, and yields once it is listening."""
    port = free_port(port)
    with child_process(python_module(__name__, str(port)), stdout=subprocess.PIPE) as child:
        if not (child.stdout and child.stdout.readline()):
            raise RuntimeError("the embedded broker did not start")
        yield Broker(host=LOOPBACK, port=port)


@contextmanager
def mosquitto_broker(port: int = 0) -> Iterator[Broker]:
    """Runs Mosquitto, and yields once it is listening."""
    with TemporaryDirectory() as folder:
        server = Mosquitto(Path(folder), port)
        try:
            yield server.start()
        finally:
            server.stop()


OWN_BROKERS = {"embedded": embedded_broker, "mosquitto": mosquitto_broker}
"""The brokers that gridsim can start, by the name that stands in place of an address."""


class Mosquitto:
    """A Mosquitto broker that can be stopped and started again on the same port."""

    def __init__(self, folder: Path, port: int = 0) -> None:
        self.port = free_port(port)
        self.settings = "allow_anonymous true\nmax_queued_messages 1000000"
        self._file = folder / "mosquitto.conf"
        self._running = ExitStack()

    @staticmethod
    def program() -> str | None:
        """Its path, or None if it is not installed."""
        return shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")

    def start(self) -> Broker:
        """Starts it with `settings`, and returns once it is listening."""
        if not (program := self.program()):
            raise InputError("Mosquitto is not installed. Install it, or use the embedded broker.")
        lines = [f"user {getpass.getuser()}", "set_tcp_nodelay true"]
        lines += [f"listener {self.port} {LOOPBACK}", self.settings, ""]
        self._file.write_text(os.linesep.join(lines))
        command = child_process([program, "-c", self._file], stderr=subprocess.DEVNULL)
        process = self._running.enter_context(command)
        deadline = time.monotonic() + START_SECONDS
        while process.poll() is None and time.monotonic() < deadline:
            with suppress(OSError), socket.create_connection((LOOPBACK, self.port)):
                return Broker(host=LOOPBACK, port=self.port)
            time.sleep(0.02)
        raise RuntimeError("Mosquitto did not start")

    def stop(self) -> None:
        """Kills it, so that it loses its retained messages."""
        self._running.close()


class _Subscriptions(dict[str, Any]):
    """amqtt's table of topic filters, made safe to change during a loop over it.

    amqtt loops over it for each client that connects, and awaits in that loop. If another client
    subscribed or left meanwhile, a plain dict would raise, and the new client would go unserved.
    """

    def __iter__(self) -> Iterator[str]:
        return iter(list(self.keys()))


async def _serve(port: int) -> None:
    from amqtt.broker import Broker as Server

    config = {
        "listeners": {"default": {"type": "tcp", "bind": f"{LOOPBACK}:{port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    server = Server(config)
    server._subscriptions = _Subscriptions()
    await server.start()
    print("listening", flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    logging.disable(logging.CRITICAL)  # amqtt logs every ordinary disconnection as a fault
    asyncio.run(_serve(int(sys.argv[1])))
