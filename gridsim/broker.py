"""An embedded MQTT broker for demos and tests: amqtt, on loopback, in a child process."""

import asyncio
import logging
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from protocol.broker import Broker

LOOPBACK = "127.0.0.1"


def free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as server:
        return int(server.getsockname()[1])


@contextmanager
def embedded_broker(port: int = 0) -> Iterator[Broker]:
    """Yields once it is listening. It stops when this process does, however that ends."""
    command = [sys.executable, "-m", __name__, str(port or free_port())]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, start_new_session=True
    ) as child:
        try:
            if not (child.stdout and child.stdout.readline()):
                raise RuntimeError("the embedded broker did not start")
            yield Broker(host=LOOPBACK, port=int(command[-1]))
        finally:
            child.kill()


async def _serve(port: int) -> None:
    from amqtt.broker import Broker as Server

    config = {
        "listeners": {"default": {"type": "tcp", "bind": f"{LOOPBACK}:{port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    await Server(config).start()
    print("listening", flush=True)
    await asyncio.to_thread(sys.stdin.read)  # returns when the parent is gone


if __name__ == "__main__":
    logging.disable(logging.CRITICAL)  # amqtt logs every ordinary disconnection as a fault
    asyncio.new_event_loop().run_until_complete(_serve(int(sys.argv[1])))
