"""A device that must be asked. The asking blocks, so a thread of its own does it."""

import logging
import threading
from abc import abstractmethod
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from queue import SimpleQueue
from typing import Generic, TypeVar

from controller.common import trace
from controller.common.clock import within
from controller.common.sentences import Sentence
from controller.devices.channels.channel import Channel, Write
from protocol.network import Network

TIMEOUT_SECONDS = 4
FLUSH_SECONDS = 10
LONGEST_WAIT_SECONDS = 60
LOGIN_PAUSE = timedelta(minutes=10)
SHORTEST_MEMORY = timedelta(seconds=30)

Snapshot = TypeVar("Snapshot")

log = logging.getLogger(__name__)


class DeviceError(Exception):
    """A device does not answer, or not as it should. The argument says what to mend."""

    @property
    def fault(self) -> str:
        """The argument, still a Sentence."""
        fault: str = self.args[0]
        return fault


class Refused(DeviceError):
    """A device answers, but will not do what it is asked."""


class LoginRefused(DeviceError):
    """A wrong password or token. It is not soon tried again, since a server may ban the address."""

    def __init__(self, address: str) -> None:
        super().__init__(
            Sentence("{address} refuses the login. Check the password or token.", address=address)
        )


@dataclass
class _Exchange(Generic[Snapshot]):
    """Some writes, and then a reading of everything."""

    time: datetime
    writes: Sequence[Write]
    snapshot: Snapshot | None = None
    error: DeviceError | None = None
    written: bool = False
    done: threading.Event = field(default_factory=threading.Event)


class PolledChannel(Channel, Generic[Snapshot]):
    """A subclass gives `fetch`, `write` and `disconnect`, which run on the thread."""

    flush_reads_back = True

    def __init__(self, network: Network, address: str, poll_seconds: float) -> None:
        super().__init__(network)
        self.address = address
        self.read_at: datetime | None = None
        """When the latest snapshot was asked for."""
        self._every = timedelta(seconds=poll_seconds)
        self._lasts = max(3 * self._every, SHORTEST_MEMORY)
        self._snapshot: Snapshot | None = None
        self._failure: DeviceError | None = None
        self._asked_at: datetime | None = None
        self._open: deque[_Exchange[Snapshot]] = deque()
        self._queue: SimpleQueue[_Exchange[Snapshot] | None] = SimpleQueue()
        self._peer = trace.new_peer()
        threading.Thread(target=self._work, name=self._peer or address, daemon=True).start()

    @abstractmethod
    def fetch(self) -> Snapshot:
        """Reads all that is wanted, or raises DeviceError."""

    @abstractmethod
    def disconnect(self) -> None:
        """Drops the connection. The next request makes a new one."""

    def write(self, writes: Sequence[Write]) -> None:
        """Writes in order, and stops with a DeviceError at the first that fails."""
        raise NotImplementedError

    def snapshot(self, now: datetime) -> Snapshot | None:
        """What was last read, while that is recent."""
        return self._snapshot if within(self.read_at, self._lasts, now) else None

    def listen(self, now: datetime) -> None:
        """Takes in the answers that have come, and asks again when it is time."""
        self._take_answers()
        pause = LOGIN_PAUSE if isinstance(self._failure, LoginRefused) else self._every
        if not (self._open or self.is_closed or within(self._asked_at, pause, now)):
            self.send(now, (), 0)
            self._take_answers()

    def fault(self, now: datetime) -> str | None:
        """A single missed poll is no fault."""
        if self.snapshot(now) is not None:
            return None
        if self._failure:
            return self._failure.fault
        return no_answer(self.address, Sentence("not connected yet"))

    def is_ready(self, now: datetime) -> bool:
        """Whether it answers, and all that was written has been read back."""
        is_writing = any(exchange.writes for exchange in self._open)
        return self.snapshot(now) is not None and not (self._failure or is_writing)

    def send(self, now: datetime, writes: Sequence[Write], seconds: int) -> None:
        """Hands the writes to the thread."""
        exchange: _Exchange[Snapshot] = _Exchange(now, writes)
        self._asked_at = now
        self._open.append(exchange)
        self._queue.put(exchange)
        if self.waits:
            exchange.done.wait(LONGEST_WAIT_SECONDS)

    def flush(self) -> bool:
        """Waits for the thread."""
        if not self._open:
            return True
        return self._open[-1].done.wait(FLUSH_SECONDS) and self._open[-1].written

    def hang_up(self) -> None:
        """Has the thread disconnect and end."""
        self._queue.put(None)

    def _take_answers(self) -> None:
        while self._open and self._open[0].done.is_set():
            self._take(self._open.popleft())

    def _take(self, exchange: _Exchange[Snapshot]) -> None:
        trace.event("driver", "polled", self._peer)
        self._failure = exchange.error
        self.epoch += not exchange.written
        if exchange.snapshot is not None:
            self._snapshot, self.read_at = exchange.snapshot, exchange.time

    def _work(self) -> None:
        while exchange := self._queue.get():
            self._serve(exchange)
        self.disconnect()

    def _serve(self, exchange: _Exchange[Snapshot]) -> None:
        try:
            self._carry_out(exchange)
        except DeviceError as error:
            exchange.error = error
            self.disconnect()
        except Exception as error:  # whatever a device says, the thread must live on
            log.debug("Cannot understand %s", self.address, exc_info=True)
            exchange.error = DeviceError(no_answer(self.address, type(error).__name__))
            self.disconnect()
        exchange.done.set()

    def _carry_out(self, exchange: _Exchange[Snapshot]) -> None:
        try:
            if exchange.writes:
                self.write(exchange.writes)
            exchange.written = True
        except Refused as refusal:
            log.warning("%s", refusal)
        exchange.snapshot = self.fetch()


def no_answer(address: str, why: str) -> str:
    """The fault of a device that cannot be reached."""
    return Sentence(
        "{address} does not answer ({why}). Check its address and the network.",
        address=address,
        why=why,
    )


def cause_of(error: Exception) -> str:
    """A few words on a failed request, which never quote what was sent."""
    return getattr(error, "strerror", None) or type(error).__name__
