"""Stands in for the charge points, and for the server's thread and its clock."""

import asyncio
import json
import selectors
from collections import deque
from collections.abc import Callable, Coroutine, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any, Self
from unittest.mock import patch

from controller.common.trace.redaction import without_ocpp_secrets
from gridsim.replay.differences import Conversations, Difference, quoted
from gridsim.replay.entries import Entry

CALL = 2
# By now the real server's thread has surely done what a driver asked of it.
PROMPT_SECONDS = 2


class _Selector(selectors.SelectSelector):
    """Tells when its loop has nothing left to do, and never waits."""

    on_idle: Callable[[], None]

    def select(self, timeout: float | None = None) -> list[Any]:
        if timeout != 0:
            self.on_idle()
        return []


class _Loop(asyncio.SelectorEventLoop):
    """An event loop that runs only when it is told to, on the trace's clock."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self.is_asked = False
        """Whether a driver has handed it work that is not done yet."""
        self.is_prompt = False
        """Whether such work is done at once."""
        self._is_idle = False
        selector = _Selector()
        selector.on_idle = self._rest
        super().__init__(selector)

    def time(self) -> float:
        return self.seconds

    def call_soon_threadsafe(self, callback: Any, *args: Any, context: Any = None) -> Any:  # type: ignore[override]
        handle = self.call_soon(callback, *args, context=context)
        self.is_asked = True
        if self.is_prompt and not self.is_running():
            self.run_until()
        return handle

    def run_until(self, done: Callable[[], object] = lambda: False) -> bool:
        """Runs until `done()` or until it is idle. It looks whenever it is stopped."""
        self._is_idle = False
        while not (done() or self._is_idle):
            self.is_asked = False
            self.run_forever()
        return bool(done())

    def _rest(self) -> None:
        self._is_idle = True
        self.stop()


class _Socket:
    """The controller's end of one connection."""

    request = None
    """Its headers are in no trace, as they hold the password."""

    def __init__(self, loop: _Loop, version: str) -> None:
        self.subprotocol = f"ocpp{version}"
        self.inbox: asyncio.Queue[str | None] = asyncio.Queue()
        self.sent: dict[bool, deque[list[Any]]] = {True: deque(), False: deque()}
        """Its requests and its replies, which need not keep their order among each other."""
        self.ids: dict[str, str] = {}
        """Today's id of each recorded request."""
        self.connection: Any = None
        """The driver's `Connection` on it."""
        self._loop = loop

    async def recv(self) -> str:
        from websockets.exceptions import ConnectionClosedOK

        if (frame := await self.inbox.get()) is None:
            raise ConnectionClosedOK(None, None)
        return frame

    async def send(self, text: str) -> None:
        frame = without_ocpp_secrets(json.loads(text))
        self.sent[frame[0] == CALL].append(frame)
        self._loop.stop()

    async def close(self) -> None:
        """The trace says when the connection ended."""


class ChargePoints:
    """Plays the OCPP entries. It is also what drivers take for their `Server`."""

    def __init__(self) -> None:
        self.conversations = Conversations()
        self.loop = _Loop()
        self._guests: dict[tuple[int, str], Any] = {}
        self._sockets: dict[str, _Socket] = {}
        self._tasks: list[asyncio.Task[None]] = []
        self._notices = 0
        self._is_busy = self._is_handing_over = False
        self._asked_at: float | None = None
        self._unforeseen: dict[int, Entry] = {}

    def patches(self) -> Iterator[AbstractContextManager[object]]:
        """They keep the drivers from listening on a port."""
        yield patch("controller.devices.chargers.ocpp.charger.Server", self)

    def admit(self, host: str, port: int, identity: str, guest: object) -> Self:
        """As `Server.admit`."""
        self._guests[port, identity] = guest
        return self

    def guest(self, host: str, port: int, identity: str) -> object:
        """As `Server.guest`. All passwords are alike here, so the trace says who takes over."""
        return self._guests.get((port, identity)) if self._is_handing_over else None

    def dismiss(self, identity: str, guest: object) -> None:
        """As `Server.dismiss`."""
        self._guests = {key: one for key, one in self._guests.items() if one is not guest}

    @contextmanager
    def handing_over(self) -> Iterator[None]:
        """While a new driver takes over from an old one, and waits for the server to do it."""
        self._is_busy = self._is_handing_over = self.loop.is_prompt = True
        yield
        self._is_handing_over = self.loop.is_prompt = False

    def notice(self) -> None:
        """Notes that a driver has taken a connection, a frame or a hang-up."""
        self._notices += 1
        self.loop.stop()

    def play(self, entry: Entry) -> None:
        """Takes one entry, and lets the drivers work just as far as that."""
        self.loop.seconds, self._is_busy = max(self.loop.seconds, entry.elapsed), True
        if entry.event == "connected":
            self._connect(entry)
        elif not (socket := self._sockets.get(entry.peer)):
            self.loop.run_until()  # the server woke for a timer, or for a driver
        elif entry.aside:
            self._start(self._ask_aside(socket.connection, entry.frame))
            self._is_noticed()
        elif entry.direction == "out":
            self._expect(entry, socket)
        elif entry.direction == "in":
            socket.inbox.put_nowait(_with_todays_id(entry.frame, socket.ids))
            if not self._is_noticed():
                raise Difference(entry, "the controller has hung up before this frame")
        else:
            socket.inbox.put_nowait(None)
            self._is_noticed()

    def settle(self, entry: Entry) -> None:
        """Before a call to a driver: finishes what the real server had finished by then."""
        if not self.loop.is_asked:
            self._asked_at = None
        elif self._asked_at is None:
            self._asked_at = entry.elapsed
        is_overdue = self._asked_at is not None and entry.elapsed > self._asked_at + PROMPT_SECONDS
        if not (self._is_busy or (is_overdue and entry.call)):
            return
        self._is_busy = False
        self.loop.run_until()
        self._raise_crashes()
        if entry.call != "close":  # the server works on while it is closed
            for frame in self._unpaired():
                self._unforeseen.setdefault(id(frame), entry)

    def finish(self) -> None:
        """Raises Difference for a frame that the trace had time to show, and does not."""
        for frame in self._unpaired():
            if entry := self._unforeseen.get(id(frame)):
                raise Difference(entry, f"the controller now also sends {quoted(_message(frame))}")

    def close(self) -> None:
        """Ends every task."""
        for task in asyncio.all_tasks(self.loop):
            task.cancel()
        self.loop.run_until()
        self.loop.close()

    def _unpaired(self) -> Iterator[list[Any]]:
        for socket in self._sockets.values():
            for frames in socket.sent.values():
                yield from frames

    def _connect(self, entry: Entry) -> None:
        if not (guest := self._guests.get((entry.port, entry.charger_id))):
            return
        socket = self._sockets[entry.peer] = _Socket(self.loop, str(entry.version))
        self._start(guest.serve(socket))
        self._is_noticed()
        socket.connection = guest._connection

    async def _ask_aside(self, connection: Any, frame: list[Any] | str) -> None:
        """Holds up the driver's requests as one that was not its own did, and takes the reply."""
        async with connection._call_lock:
            self.notice()
            with suppress(TimeoutError):
                await connection._get_specific_response(frame[1], connection._response_timeout)

    def _start(self, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.append(self.loop.create_task(work))

    def _is_noticed(self) -> bool:
        before = self._notices
        is_noticed = self.loop.run_until(lambda: self._notices > before)
        self._raise_crashes()
        return is_noticed

    def _raise_crashes(self) -> None:
        for task in [task for task in self._tasks if task.done()]:
            self._tasks.remove(task)
            task.result()

    def _expect(self, entry: Entry, socket: _Socket) -> None:
        recorded = list(entry.frame)
        is_request = recorded[:1] == [CALL]
        frames = socket.sent[is_request]
        self.conversations.expect(entry.peer, entry, _message(recorded))
        if self.loop.run_until(lambda: frames):
            frame = frames.popleft()
            self._unforeseen.pop(id(frame), None)
            self.conversations.hear(entry.peer, entry, _message(frame))
            if is_request:
                socket.ids[str(recorded[1:2])] = frame[1]
        self.conversations.compare(is_settled=True)


def _message(frame: list[Any]) -> dict[str, Any]:
    """A frame without its id. Of an error only the code counts, as the words are the library's."""
    match frame:
        case [2, _, str(action), payload]:
            return {action: payload}
        case [3, _, payload]:
            return {"reply": payload}
    return {"error": frame[2:3]}


def _with_todays_id(frame: list[Any] | str, ids: dict[str, str]) -> str:
    if isinstance(frame, str):
        return frame
    if frame[:1] != [CALL] and (todays := ids.get(str(frame[1:2]))):
        frame = [frame[0], todays, *frame[2:]]
    return json.dumps(frame)
