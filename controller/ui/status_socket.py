"""A socket beside the database, on which a running controller tells its status to `emc status`."""

import json
import logging
import os
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from controller.common.errors import InputError
from protocol.network import Network

ANSWER_SECONDS = 5
_LONGEST_ADDRESS = 100
_RESERVED = "reserved_by"

log = logging.getLogger(__name__)


class StatusSocket:
    """Sends the status to whoever connects.

    It reads nothing and never waits, so no client can hold up the loop.
    """

    def __init__(self, network: Network, database: Path, status: Callable[[], object]) -> None:
        self._network = network
        self._path = _path(database)
        self._status = status
        self._listener = socket.socket(socket.AF_UNIX)
        try:
            if self._path.is_socket():  # left by a controller that was killed
                self._path.unlink()
            with _address(self._path) as address:
                self._listener.bind(address)
            self._path.chmod(0o660)
        except OSError as error:
            self._listener.close()
            log.warning("emc status will not work: cannot make %s (%s)", self._path, error)
            return
        self._listener.listen()
        self._listener.setblocking(False)
        network.watch(self._listener.fileno(), self._answer)
        network.join(self)

    def upkeep(self) -> None:
        """Has nothing to do: the socket joins the network only to be closed with it."""

    def close(self) -> None:
        """Stops answering, and removes the socket's file."""
        self._network.leave(self)
        self._network.unwatch(self._listener.fileno())
        self._listener.close()
        self._path.unlink(missing_ok=True)

    def _answer(self) -> None:
        with suppress(OSError):
            client, _ = self._listener.accept()
            with client:
                status = json.dumps(self._status())
                client.send(status.encode(), socket.MSG_DONTWAIT)


def reserve(network: Network, database: Path, command: str) -> StatusSocket:
    """Keeps the controller from starting while another `command` has its devices."""
    return StatusSocket(network, database, lambda: {_RESERVED: command, "process": os.getpid()})


def ask_status(database: Path) -> dict[str, Any] | None:
    """The status of the controller that runs on this database, or None if none does.

    Raises InputError if it gives no answer, or if its devices are reserved.
    """
    status = _ask(_path(database))
    if status and _RESERVED in status:
        holder = f"{status[_RESERVED]} (process {status.get('process')})"
        cure = "Wait until it ends, or stop it with Ctrl-C"
        raise InputError(f"{holder} is testing a device, so the controller cannot run. {cure}.")
    return status


def _ask(path: Path) -> dict[str, Any] | None:
    with socket.socket(socket.AF_UNIX) as line:
        line.settimeout(ANSWER_SECONDS)
        try:
            with _address(path) as address:
                line.connect(address)
            with line.makefile("rb") as reply:
                return dict(json.load(reply))
        except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
            return None
        except PermissionError:
            cure = "Run this as the controller's user, or with sudo"
            raise InputError(f"{path}: not allowed to ask the controller. {cure}.") from None
        except (OSError, ValueError):
            cause = "a controller is running but gives no answer"
            raise InputError(f"{path}: {cause}. See its log, and restart it.") from None


def _path(database: Path) -> Path:
    return database.with_name(f"{database.name}.sock")


@contextmanager
def _address(path: Path) -> Iterator[str]:
    """A socket's address is short, so a deep folder is named by its descriptor."""
    if len(bytes(path)) <= _LONGEST_ADDRESS or not Path("/proc/self/fd").is_dir():
        yield str(path)
        return
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{folder}/{path.name}"
    finally:
        os.close(folder)
