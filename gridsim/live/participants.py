"""Who takes part, and what each has reported for the open slot."""

import logging
from collections import Counter
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial

from gridsim.live.spans import LATEST_REPORT, Spans, with_span
from gridsim.live.sums import Tally, Zone, as_missing, sums_of
from gridsim.live.totals import Totals
from protocol import MeterReport, Presence, Refused, Slot
from protocol.inbox import CLOCK_TOLERANCE, Inbox
from protocol.link import Packet
from protocol.messages import SlotMessage
from protocol.topics import EVERYONE, Topics, household_of
from protocol.totals import Census, Total

HOUR = timedelta(hours=1)
# Above what a house connection of three times 63 A can carry.
HOUSEHOLD_KW = 50

log = logging.getLogger(__name__)


class Participants:
    """The households and aggregators that report to one place. Each report is counted once."""

    def __init__(self, aggregator: str | None = None) -> None:
        """The place is this `aggregator`, or else the operator."""
        self.inbox = Inbox()
        self.members: dict[str, Zone] = {}
        """The households that report for themselves, and their zones."""
        self.alive: set[str] = set()
        """Members that are worth waiting for: online, and not silent since their last miss."""
        self.totals = Totals()
        self.tally = Tally()
        """The sums of the slot that was closed last."""
        self.max_kw = 1000.0
        """The most that a household can plausibly draw or give. A report is cut to it."""
        self.bounded: Counter[str] = Counter()
        self.on_late: Callable[[MeterReport], None] = lambda _: None
        """Takes, once, a report on a slot that was settled without it."""
        self.counted: dict[str, Spans] = {}
        """What each household has reported on, the open slot apart."""
        self.slot: Slot | None = None
        self.simulation: str | None = None
        self.settled_until: datetime | None = None
        self._aggregator = aggregator
        self._reports: dict[str, MeterReport] = {}
        self._awaited: set[str] = set()
        self._left: set[str] = set()
        self._moved_at: dict[str, datetime] = {}

    @property
    def homes(self) -> int:
        """How many households take part, also behind aggregators."""
        return len(self.members) + sum(one.missing for one in self.totals.homes())

    @property
    def online(self) -> int:
        """How many of them are worth waiting for."""
        return len(self.alive) + self.totals.online

    @property
    def is_waiting(self) -> bool:
        """Whether a report or total that is worth waiting for has yet to come."""
        return bool(self._awaited or self.totals.awaited)

    @property
    def has_reports(self) -> bool:
        """Whether anyone has reported on the open slot."""
        return bool(self._reports) or self.totals.has_reports

    @property
    def complete(self) -> bool:
        """Whether every report that is worth waiting for has come."""
        # With no report at all, the broker may be down: racing ahead would help no one.
        return self.has_reports and not self.is_waiting

    def handlers(self, topics: Topics) -> dict[str, Callable[[Packet], None]]:
        """What to subscribe to, and what takes each packet."""
        here = topics.via(self._aggregator)
        return {
            here.meter(EVERYONE): self.on_report,
            here.presence(EVERYONE): self.on_presence,
            here.total(EVERYONE): self.on_total,
            here.census(EVERYONE): self.on_census,
            topics.via(EVERYONE).operator: self.on_aggregator,
        }

    def open(self, slot: Slot, simulation: str | None) -> None:
        """Begins to collect the reports on a slot."""
        if simulation != self.simulation:
            self.counted.clear()
            self.totals.start_afresh()
        self.slot, self.simulation, self.settled_until = slot, simulation, slot.start
        self._awaited = self.alive - self._reported_elsewhere()
        self.totals.open()

    def close(self) -> tuple[dict[str, MeterReport], list[str]]:
        """Ends the slot, and returns its reports and the members that sent none.

        `tally` then has their sums, and those of the aggregators.
        """
        reports, self._reports = self._reports, {}
        for report in reports.values():
            self._count(report)
        missing = self.members.keys() - reports.keys() - self._reported_elsewhere()
        behind, late = self.totals.close(self.max_kw, self.bounded)
        direct = sums_of(reports.values()) + as_missing(self.members[name] for name in missing)
        self.tally = Tally(direct=direct, behind=behind, late=late)
        self.alive -= missing
        self._moved_at.clear()
        self.settled_until = self.slot.end if self.slot else None
        self.slot = None
        return reports, sorted(missing)

    def on_presence(self, packet: Packet) -> None:
        """Notes that a household has come online, gone offline or moved away."""
        presence = self.inbox.open(Presence, packet.payload, lambda p: _check_name(p.name, packet))
        if not presence:
            return
        name = presence.name
        if presence.online:
            if presence.moved_at and name not in self.members:
                self._moved_at[name] = presence.moved_at
            self._left.discard(name)
            self._welcome(name, presence.zone)
            return
        self.alive.discard(name)
        self._awaited.discard(name)
        if presence.left:
            self.members.pop(name, None)
            self._left.add(name)

    def on_report(self, packet: Packet) -> None:
        """Takes a meter report, unless it is malformed, repeated or for another time or place."""
        report = self.inbox.open(MeterReport, packet.payload, partial(self._admit, packet))
        if not report:
            return
        report = self._bound(report)
        if self._is_open(report.slot):
            self._reports[report.household] = report
            self._awaited.discard(report.household)
        else:
            self._count(report)
            self.on_late(report)

    def on_total(self, packet: Packet) -> None:
        """Takes an aggregator's total, with the same checks."""

        def check(total: Total) -> None:
            _check_name(total.aggregator, packet)
            self._check_times(total, total.aggregator)
            self.totals.check_order(total)

        if total := self.inbox.open(Total, packet.payload, check):
            self.totals.add(total, self.slot)

    def on_census(self, packet: Packet) -> None:
        """Notes the homes behind an aggregator."""
        census = self.inbox.open(
            Census, packet.payload, lambda c: _check_name(c.aggregator, packet)
        )
        if census or not packet.payload:
            self.totals.hear_census(household_of(packet.topic), census)

    def on_aggregator(self, packet: Packet) -> None:
        """Notes that an aggregator has come online or gone."""
        place = packet._replace(topic=packet.topic.rpartition("/")[0])
        presence = self.inbox.open(Presence, packet.payload, lambda p: _check_name(p.name, place))
        if presence:
            self.totals.hear_presence(presence.name, presence.online)

    def _admit(self, packet: Packet, report: MeterReport) -> None:
        name, slot = report.household, report.slot
        _check_name(name, packet)
        if report.aggregator != self._aggregator:
            raise Refused(
                "wrong-sender", f"{name} made it for {report.aggregator or 'the operator'}"
            )
        self._check_times(report, name)
        is_open = self._is_open(slot)
        if (is_open or name in self.members) and name not in self._left:
            self._welcome(name, self.members.get(name, report.zone))  # even if late, it is alive
        is_new = with_span(self.counted.get(name, ()), slot.start, slot.end)
        if not is_new or (is_open and name in self._reports):
            raise Refused("repeated", f"{name} has reported on this slot")

    def _check_times(self, message: SlotMessage, name: str) -> None:
        if message.simulation != self.simulation:
            raise Refused("wrong-clock", f"{name} reported on another run")
        if self._is_open(message.slot):
            return
        settled_until = latest = self.settled_until or datetime.now(UTC)
        if not (self.slot or self.simulation):
            # No signal is out, and homes go on reporting on the slots of an operator that stopped.
            tolerance = CLOCK_TOLERANCE if self._aggregator else timedelta(0)
            latest = max(settled_until, datetime.now(UTC) + tolerance)
        if message.slot.end > latest:
            raise Refused("early", f"{name} reported on a slot that has not been broadcast")
        if message.slot.end < settled_until - LATEST_REPORT:
            raise Refused("expired", f"{name} reported on a slot of long ago")

    def _is_open(self, slot: Slot) -> bool:
        """As `slot == self.slot`, which takes ten times as long."""
        return bool(self.slot and slot.start == self.slot.start and slot.end == self.slot.end)

    def _count(self, report: MeterReport) -> None:
        spans = self.counted.get(report.household, ())
        added = with_span(spans, report.slot.start, report.slot.end)
        self.counted[report.household] = added or spans

    def _bound(self, report: MeterReport) -> MeterReport:
        most_kwh = self.max_kw * (report.slot.length / HOUR)
        if max(report.imported_kwh, report.exported_kwh) <= most_kwh:
            return report
        name = report.household
        self.bounded[name] += 1
        if self.bounded[name].bit_count() == 1:  # the 1st, 2nd, 4th, 8th... time
            log.warning("%s reported over %g kW, and is counted at that", name, self.max_kw)
        energies = {"imported_kwh": report.imported_kwh, "exported_kwh": report.exported_kwh}
        return report.model_copy(update={key: min(kwh, most_kwh) for key, kwh in energies.items()})

    def _welcome(self, name: str, zone: Zone) -> None:
        self.members[name] = zone
        self.alive.add(name)
        if name not in self._reports and not self._came_later(name):
            self._awaited.add(name)

    def _came_later(self, name: str) -> bool:
        """Whether it moved here after the open slot had ended."""
        moved_at = self._moved_at.get(name)
        return bool(moved_at and self.slot and self.slot.end <= moved_at)

    def _reported_elsewhere(self) -> set[str]:
        return set(filter(self._came_later, self._moved_at))


def _check_name(name: str, packet: Packet) -> None:
    if name != household_of(packet.topic):
        raise Refused("wrong-sender", f"{name} is not the name in the topic")
