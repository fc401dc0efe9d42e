"""Stands in for the broker: each link hears what it heard, and connects when it did."""

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager
from types import SimpleNamespace
from unittest.mock import patch

from controller.common.trace.recorder import Trace
from controller.devices.relays import shelly
from controller.devices.subscriber import Subscriber
from gridsim.replay.differences import Conversations
from gridsim.replay.entries import Entry, Json
from protocol.link import Link, Packet

# A Shelly's driver draws the name that it is answered under.
_SENDER, _DRAWN = re.compile(r"(?<=/emc-)[0-9a-f]{8}"), "0" * 8
_OF_THE_BROKER = ("connected", "lost", "withdrawn")


class Broker:
    """Plays the MQTT entries."""

    def __init__(self, trace: Trace) -> None:
        self.conversations = Conversations()
        self._trace = trace
        self._awaited: list[Entry] = []

    def patches(self) -> Iterator[AbstractContextManager[object]]:
        """They keep every link from dialling."""
        yield patch.object(Link, "upkeep", lambda _: None)
        yield patch.object(Link, "_send", lambda link: link._queued.clear())
        yield patch.object(Link, "flush", lambda link, _: self._flush(link))
        yield patch.object(shelly, "secrets", SimpleNamespace(token_hex=lambda _: _DRAWN))

    def play(self, entry: Entry, *, is_stopping: bool) -> None:
        """Takes one entry. What came while a driver waited for it is held until it waits again."""
        if entry.direction != "in" and entry.event not in _OF_THE_BROKER:
            fields = entry.model_dump(include={"topic", "payload", "retain"})
            self.conversations.expect(entry.peer, entry, _message(entry.event, fields))
            if entry.aside and not is_stopping and (link := self._open_link(entry)):
                link.close(farewell=entry.topic is not None)  # as someone other than its driver did
        elif entry.awaited or is_stopping:
            self._awaited.append(entry)
        else:
            self._deliver(entry)

    def hear(self, entry: Entry, peer: str, kind: Json, packet: Json) -> None:
        """Takes what a link reports while `entry` is played."""
        if kind.get("direction") != "in" and kind.get("event") not in _OF_THE_BROKER:
            self.conversations.hear(peer, entry, _message(kind.get("event"), packet))

    def deliver_awaited(self) -> None:
        """Hands over what is being held."""
        while self._awaited:
            self._deliver(self._awaited.pop(0))

    def _flush(self, link: Link) -> bool:
        own = [entry for entry in self._awaited if entry.peer == self._trace.peers[link]]
        for entry in own:
            self._awaited.remove(entry)
            self._deliver(entry)
        return link.ready

    def _open_link(self, entry: Entry) -> Link | None:
        links = (link for link, peer in self._trace.peers.items() if peer == entry.peer)
        return next((link for link in links if not link._closed), None)

    def _deliver(self, entry: Entry) -> None:
        if not (link := self._open_link(entry)):
            return  # its opening is missed, or the driver has closed it
        if entry.direction == "in":
            payload = _SENDER.sub(_DRAWN, entry.payload).encode(errors="surrogateescape")
            link._deliver(Packet(_SENDER.sub(_DRAWN, entry.topic or ""), payload, entry.retain))
            return
        if entry.event == "lost":
            link._retry_later("it was lost in the trace")
            return
        if entry.event == "connected":
            link._become_ready()
        for member in list(link._network._members):
            if isinstance(member, Subscriber) and member.link is link:
                member.upkeep()


def _message(event: str | None, packet: Json) -> Json:
    """A packet, or the last will of a link that is opened or closed."""
    message: Json = {"link": event} if event else {}
    if packet.get("topic") is not None:
        message |= {key: _SENDER.sub(_DRAWN, packet[key]) for key in ("topic", "payload")}
        message["retain"] = packet["retain"]
    return message
