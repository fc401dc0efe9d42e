"""Holds meter reports until the operator has shown that it was there to take them.

The broker's receipt is not enough: it gives one with nobody listening. A report may be sent twice,
and the operator counts it once.
"""

from collections import deque
from contextlib import suppress
from datetime import timedelta

from controller.storage.store import Store
from protocol import MeterReport, Presence, Refused, decode, encode
from protocol.link import Link, Packet
from protocol.topics import Topics

BATCH = 100
# Reports of no energy on shorter slots are written together, to spare the flash.
WRITE_EVERY = timedelta(minutes=15)


class Outbox:
    """The meter reports that the operator may not have yet."""

    def __init__(
        self, store: Store, link: Link, topics: Topics, household: str, aggregator: str | None
    ) -> None:
        """An `aggregator` stands in for the operator. Only its presence shows that it is there."""
        self._store = store
        self._link = link
        self._topics = topics
        self._household = household
        self._is_aggregated = aggregator is not None
        self._unsent: deque[int] = deque()
        self._connection: int | None = None
        self._operator_away = self._is_aggregated
        self._unwritten = timedelta(0)

    def add(self, report: MeterReport) -> None:
        """Takes a report. Call it before the commit, so that it is stored with its meter mark."""
        self._unsent.append(self._store.add_report(encode(report).decode()))
        if len(self._unsent) > len(self._store.reports):
            self._unsent.popleft()
        flowed = report.imported_kwh or report.exported_kwh
        self._unwritten += WRITE_EVERY if flowed else report.slot.length

    def send(self) -> None:
        """Sends what is unsent. Call it often: while all is well it writes nothing."""
        link, reports = self._link, self._store.reports
        self._follow_link()
        is_open = link.ready and not self._operator_away
        stuck = not is_open or not link.flushed or len(reports) > 1
        if stuck and self._unwritten >= WRITE_EVERY:
            self._store.commit_reports()
            self._unwritten = timedelta(0)
        if is_open and (link.flushed or len(self._unsent) == 1):
            for _ in range(min(len(self._unsent), BATCH)):
                if text := reports.get(self._unsent.popleft()):
                    link.publish(Packet(self._topic_of(text), text.encode()))

    def on_presence(self, packet: Packet) -> None:
        """Follows the operator's coming and going."""
        self._follow_link()
        with suppress(Refused):
            self._operator_away = not decode(Presence, packet.payload).online
            if self._operator_away or not packet.retain:  # it may have missed some
                self._unsent = deque(self._store.reports)

    def confirm(self) -> None:
        """Drops the reports that were sent: a new signal shows that the operator was there."""
        self._follow_link()
        if self._is_aggregated and self._operator_away:
            return
        self._operator_away = False
        if self._link.flushed:
            for key in self._store.reports.keys() - set(self._unsent):
                del self._store.reports[key]
        if not self._store.reports:
            self._unwritten = timedelta(0)

    def _topic_of(self, text: str) -> str:
        """A report goes where it was made for, also after a move: that place may have it."""
        aggregator = None
        with suppress(Refused):
            aggregator = decode(MeterReport, text.encode()).aggregator
        return self._topics.via(aggregator).meter(self._household)

    def _follow_link(self) -> None:
        if self._connection != self._link.connections:
            self._connection, self._operator_away = self._link.connections, self._is_aggregated
            self._unsent = deque(self._store.reports)
