"""Who takes part, and what each has reported for the open slot."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from gridsim.live.sums import Tally, Zone, sums_of
from protocol import MeterReport, Presence, Refused, Slot
from protocol.inbox import Inbox
from protocol.link import Packet
from protocol.topics import household_of
from protocol.totals import ZoneSum

HOUR = timedelta(hours=1)
# As far back as a controller's queue of hourly reports reaches.
LATEST_REPORT = 1000 * HOUR

log = logging.getLogger(__name__)


class ReportedSpans:
    """The times that one household has reported on. ReportedSpans that touch are joined."""

    def __init__(self) -> None:
        self._spans: list[tuple[datetime, datetime]] = []

    def overlaps(self, slot: Slot) -> bool:
        """Whether any part of this slot has been reported on."""
        return any(start < slot.end and slot.start < end for start, end in self._spans)

    def add(self, slot: Slot) -> None:
        """Records a slot, and forgets spans too old for any report to fall on."""
        first, last, apart = slot.start, slot.end, []
        for start, end in self._spans:
            if end == slot.start or start == slot.end:
                first, last = min(first, start), max(last, end)
            elif end > slot.start - 2 * LATEST_REPORT:
                apart.append((start, end))
        self._spans = [*apart, (first, last)]


class Participants:
    """The households that the operator has heard from, and their reports, each counted once."""

    def __init__(self) -> None:
        self.inbox = Inbox()
        self.members: dict[str, Zone] = {}
        """The households that report for themselves, and their zones."""
        self.tally = Tally()
        """The sums of the slot that was closed last."""
        self.alive: set[str] = set()
        """Members that are worth waiting for: online, and not silent since their last miss."""
        self.max_kw = 1000.0
        """The most that a household can plausibly draw or give. A report is cut to it."""
        self.bounded: Counter[str] = Counter()
        self.on_late: Callable[[MeterReport], None] = lambda _: None
        """Takes, once, a report on a slot that was settled without it."""
        self._counted: defaultdict[str, ReportedSpans] = defaultdict(ReportedSpans)
        self._slot: Slot | None = None
        self._simulation: str | None = None
        self._settled_until: datetime | None = None
        self._reports: dict[str, MeterReport] = {}
        self._awaited: set[str] = set()

    @property
    def homes(self) -> int:
        """How many households take part."""
        return len(self.members)

    @property
    def online(self) -> int:
        """How many of them are worth waiting for."""
        return len(self.alive)

    @property
    def complete(self) -> bool:
        """Whether every report that is worth waiting for has come."""
        # With no report at all, the broker may be down: racing ahead would help no one.
        return bool(self._reports) and not self._awaited

    def open(self, slot: Slot, simulation: str | None) -> None:
        """Begins to collect the reports on a slot."""
        if simulation != self._simulation:
            self._counted.clear()
        self._slot, self._simulation, self._settled_until = slot, simulation, slot.start
        self._awaited = set(self.alive)

    def close(self) -> tuple[dict[str, MeterReport], list[str]]:
        """Ends the slot, and returns its reports and the members that sent none."""
        reports, self._reports = self._reports, {}
        missing = self.members.keys() - reports.keys()
        absent = Counter(self.members[name] for name in missing)
        unheard = [ZoneSum(zone=zone, missing=homes) for zone, homes in absent.items()]
        self.tally = Tally(direct=sums_of(reports.values()) + unheard)
        self.alive -= missing
        self._settled_until = self._slot.end if self._slot else None
        self._slot = None
        return reports, sorted(missing)

    def on_presence(self, packet: Packet) -> None:
        """Notes that a household has come online or gone."""
        presence = self.inbox.open(Presence, packet.payload, lambda p: _check_name(p.name, packet))
        if presence and presence.online:
            self._welcome(presence.name, presence.zone)
        elif presence:
            self.alive.discard(presence.name)
            self._awaited.discard(presence.name)

    def on_report(self, packet: Packet) -> None:
        """Takes a meter report, unless it is malformed, repeated or for another time."""
        report = self.inbox.open(MeterReport, packet.payload, lambda r: self._admit(r, packet))
        if not report:
            return
        report = self._bound(report)
        self._counted[report.household].add(report.slot)
        if report.slot == self._slot:
            self._reports[report.household] = report
            self._awaited.discard(report.household)
        else:
            self.on_late(report)

    def _admit(self, report: MeterReport, packet: Packet) -> None:
        name = report.household
        _check_name(name, packet)
        if report.simulation != self._simulation:
            raise Refused("wrong-clock", f"{name} reported on another run")
        # Before the first broadcast, reports are on the slots of an operator that has stopped.
        settled_until = self._settled_until or datetime.now(UTC)
        if report.slot != self._slot and report.slot.end > settled_until:
            raise Refused("early", f"{name} reported on a slot that has not been broadcast")
        if report.slot.end < settled_until - LATEST_REPORT:
            raise Refused("expired", f"{name} reported on a slot of long ago")
        if report.slot == self._slot or name in self.members:
            self._welcome(name, self.members.get(name, report.zone))  # even if late, it is alive
        if self._counted[name].overlaps(report.slot):
            raise Refused("repeated", f"{name} has reported on this slot")

    def _bound(self, report: MeterReport) -> MeterReport:
        most_kwh = self.max_kw * (report.slot.length / HOUR)
        energies = {"imported_kwh": report.imported_kwh, "exported_kwh": report.exported_kwh}
        if max(energies.values()) <= most_kwh:
            return report
        name = report.household
        self.bounded[name] += 1
        if self.bounded[name].bit_count() == 1:  # the 1st, 2nd, 4th, 8th... time
            log.warning("%s reported over %g kW, and is counted at that", name, self.max_kw)
        return report.model_copy(update={key: min(kwh, most_kwh) for key, kwh in energies.items()})

    def _welcome(self, name: str, zone: Zone) -> None:
        self.members[name] = zone
        self.alive.add(name)
        if name not in self._reports:
            self._awaited.add(name)


def _check_name(name: str, packet: Packet) -> None:
    if name != household_of(packet.topic):
        raise Refused("wrong-sender", f"{name} is not the name in the topic")
