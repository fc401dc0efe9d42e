"""Tells the aggregator or operator that a home has left, so that it stops estimating that home."""

from typing import Annotated

from controller.common.record import Record, stored
from controller.storage.keys import Key
from controller.storage.store import Store
from protocol import Presence, encode
from protocol.link import Link, Packet
from protocol.topics import Topics


class _Route(Record, frozen=True):
    """Where the home's reports go. With no aggregator, to the operator."""

    aggregator: Annotated[str | None, stored("aggregator")] = None


class Move:
    """Remembers where a home reports, and takes its leave of the place before."""

    def __init__(self, store: Store, aggregator: str | None) -> None:
        self._store = store
        self._route = _Route(aggregator=aggregator)
        self._before = store.get(Key.ROUTE, _Route) or _Route()
        has_run = store.has(Key.ROUTE) or store.has(Key.METER_MARK)
        self.has_moved = has_run and self._before != self._route

    def take_leave(self, link: Link, topics: Topics, household: str) -> None:
        """Leaves word at the old place, if there is one."""
        if self.has_moved:
            farewell = Presence(name=household, online=False, left=True)
            topic = topics.via(self._before.aggregator).presence(household)
            link.publish(Packet(topic, encode(farewell), retain=True))

    def remember(self, link: Link) -> None:
        """Stores the new place, once the broker has the word for the old one."""
        is_told = link.flushed or not self.has_moved
        if is_told and self._store.get(Key.ROUTE, _Route) != self._route:
            self._store.put(Key.ROUTE, self._route)
            self._store.commit()
            self.has_moved = False
