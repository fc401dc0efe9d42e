"""What drivers need from a connection, whatever its protocol."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple, Self

from protocol.network import Network

Datum = float | str


class Write(NamedTuple):
    """A value for a register, which may also be a topic, an entity or a pin."""

    register: str
    value: Datum
    stored: bool = False
    """Whether the device may keep it in flash, which wears out."""
    slack: float = 0
    """How far the number held may be from it."""
    is_guard: bool = False
    """Whether it sets a fail-safe, which must be seen to hold before the rest is sent."""

    def is_met_by(self, held: Datum | None) -> bool:
        """Whether a register that holds this needs no writing."""
        if held is None or isinstance(held, str) or isinstance(self.value, str):
            return held == self.value
        return abs(held - self.value) <= self.slack + 1e-9


class Channel(ABC):
    """A connection that is read, and may be written.

    On a real clock, only `flush` and `close` may block.
    """

    flush_reads_back = False
    """Whether the effect of a write can be read once `flush` has returned."""

    def __init__(self, network: Network) -> None:
        self.epoch = 0
        """Changes whenever what was sent may have been lost."""
        self.is_closed = False
        self.waits = False
        """Whether it waits for each answer, as it must while simulated time stands still."""
        self._network = network
        self._users = 0
        self._last_words: list[Callable[[], None]] = []
        network.join(self)  # ahead of its own links, so that it is closed while they still work

    @abstractmethod
    def listen(self, now: datetime) -> None:
        """Polls the device, and takes in its news."""

    @abstractmethod
    def fault(self, now: datetime) -> str | None:
        """Why the device cannot be read, and what to mend."""

    @abstractmethod
    def hang_up(self) -> None:
        """Ends the connection."""

    def is_ready(self, now: datetime) -> bool:
        """Whether it can take writes."""
        return False

    def held(self, register: str, now: datetime) -> Datum | None:
        """What a register was lately read to hold."""
        return None

    def is_blind(self, register: str) -> bool:
        """Whether a register cannot be read back."""
        return False

    def send(self, now: datetime, writes: Sequence[Write], seconds: int) -> None:
        """Sends writes in order. A timer that goes with each command is set to `seconds`."""
        raise NotImplementedError

    def flush(self) -> bool:
        """Waits a few seconds at most for what was sent. True if it has gone."""
        return True

    def upkeep(self) -> None:
        """Nothing: a channel has no clock of its own, and works in `listen`."""
        return

    def before_closing(self, call: Callable[[], None]) -> None:
        """Has `call` made while the connection still works."""
        self._last_words.append(call)

    def use(self) -> Self:
        """Counts a user, who must `release` it."""
        self._users += 1
        return self

    def release(self) -> None:
        """Closes it once its last user has let go."""
        self._users -= 1
        if self._users <= 0:
            self.close()

    def close(self) -> None:
        """Closes it for all its users."""
        if self.is_closed:
            return
        try:
            for call in self._last_words:
                call()
        finally:
            self.is_closed = True
            self._network.leave(self)
            self.hang_up()
