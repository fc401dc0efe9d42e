"""Stands in for the devices that are asked, by Modbus or HTTP, and for the threads that ask."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from contextlib import AbstractContextManager
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

from controller.devices.channels.polled import DeviceError, PolledChannel
from controller.devices.channels.web import Reply, WebClient
from gridsim.replay.differences import Difference, first_change, quoted
from gridsim.replay.entries import Entry, Json

_REQUEST = {"unit", "address", "read", "write", "path", "body"}


class PolledDevices:
    """Answers each request as it was answered, at the call in which the driver took the answer."""

    def __init__(self) -> None:
        self.compared = 0
        self._entries: dict[str, deque[Entry]] = defaultdict(deque)
        self._channels: dict[str, PolledChannel[Any]] = {}
        self._polls: dict[str, list[Entry]] = defaultdict(list)
        self._served: Counter[str] = Counter()
        self._asker = ""

    def patches(self, *, modbus: bool) -> Iterator[AbstractContextManager[object]]:
        """They keep every channel off the network. `modbus` needs its extra."""
        send = PolledChannel.send

        def send_and_serve(channel: PolledChannel[Any], *arguments: Any) -> None:
            send(channel, *arguments)
            self._channels[channel._peer] = channel
            self._catch_up(channel._peer)

        yield patch.object(PolledChannel, "_work", lambda _: None)
        yield patch.object(PolledChannel, "send", send_and_serve)
        yield patch.object(PolledChannel, "flush", lambda channel: self._flush(channel))
        yield patch.object(WebClient, "_persist", lambda _, *request: self._http(*request))
        if modbus:
            client = SimpleNamespace(
                read_holding_registers=self._read, write_registers=self._write, close=lambda: None
            )
            yield patch("controller.devices.channels.sunspec.ModbusTcpClient", return_value=client)

    def play(self, entry: Entry) -> None:
        """Takes a request, a reply, or the moment at which a driver took a poll's outcome."""
        if entry.event != "polled":
            self._entries[entry.peer].append(entry)
            return
        self._polls[entry.peer].append(entry)
        self._catch_up(entry.peer)

    def check(self) -> None:
        """Raises Difference if the call that has just ended has left out a poll."""
        for peer, polls in self._polls.items():
            if len(polls) > self._served[peer]:
                raise Difference(polls[self._served[peer]], "the controller no longer polls here")

    def finish(self) -> None:
        """Compares the requests whose outcome no driver lived to take."""
        for peer, entries in self._entries.items():
            while entries and self._serve(peer):
                pass
            if entries:
                what = f"the controller no longer sends {quoted(_request(entries[0]))}"
                raise Difference(entries[0], what)

    def _catch_up(self, peer: str) -> None:
        while self._served[peer] < len(self._polls[peer]) and self._serve(peer):
            pass

    def _flush(self, channel: PolledChannel[Any]) -> bool:
        while self._serve(channel._peer):
            pass
        return not channel._open or channel._open[-1].written

    def _serve(self, peer: str) -> bool:
        """Carries out a channel's next exchange. False if it has none."""
        channel = self._channels.get(peer)
        if not channel or channel._queue.empty() or not (exchange := channel._queue.get()):
            return False
        self._asker = peer
        channel._serve(exchange)
        self._served[peer] += 1
        return True

    def _answer(self, request: Json) -> Entry | None:
        """The recorded reply, or None if there was none."""
        entries, polls = self._entries[self._asker], self._polls[self._asker]
        if not entries and len(polls) > self._served[self._asker]:
            raise Difference(polls[-1], f"the controller now also sends {quoted(request)}")
        if not entries:
            return None  # the trace ends before this exchange does
        asked = entries.popleft()
        self.compared += 1
        if change := first_change(_request(asked), request):
            raise Difference(asked, f"{change}, in {quoted(_request(asked))}")
        reply = entries.popleft() if entries else None
        return reply if reply and reply.direction == "in" else None

    def _read(self, address: int, count: int, device_id: int) -> object:
        return self._modbus({"unit": device_id, "address": address, "read": count})

    def _write(self, address: int, values: list[int], device_id: int) -> object:
        return self._modbus({"unit": device_id, "address": address, "write": values})

    def _modbus(self, request: Json) -> object:
        if not (reply := self._answer(request)):
            raise TimeoutError
        code = reply.refused
        return SimpleNamespace(
            registers=reply.registers, exception_code=code, isError=lambda: code is not None
        )

    def _http(self, path: str, _headers: object, body: object) -> Reply:
        if not (reply := self._answer({"path": path, "body": body})):
            raise DeviceError("It does not answer in the trace.")
        return Reply(reply.status, reply.body, challenge="")


def _request(entry: Entry) -> Json:
    return entry.model_dump(include=_REQUEST, exclude_none=True)
