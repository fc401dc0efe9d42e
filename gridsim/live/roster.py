"""Who takes part, and what each has reported for the open slot."""

from datetime import datetime

from protocol import MeterReport, Presence, Refused, Slot
from protocol.inbox import Inbox
from protocol.link import Packet
from protocol.topics import household_of


class Roster:
    def __init__(self) -> None:
        self.inbox = Inbox()
        self.members: set[str] = set()
        self.alive: set[str] = set()
        """Members that are worth waiting for: online, and not silent since their last miss."""
        self._slot: Slot | None = None
        self._simulation: str | None = None
        self._settled_until: datetime | None = None
        self._reports: dict[str, MeterReport] = {}
        self._awaited: set[str] = set()

    @property
    def complete(self) -> bool:
        # With no report at all, the broker may be down: racing ahead would help no one.
        return bool(self._reports) and not self._awaited

    def open(self, slot: Slot, simulation: str | None) -> None:
        self._slot, self._simulation = slot, simulation
        self._awaited = set(self.alive)

    def close(self) -> tuple[dict[str, MeterReport], list[str]]:
        """The slot's reports, and the members that sent none."""
        reports, self._reports = self._reports, {}
        missing = self.members - reports.keys()
        self.alive -= missing
        self._settled_until = self._slot.end if self._slot else None
        self._slot = None
        return reports, sorted(missing)

    def on_presence(self, packet: Packet) -> None:
        presence = self.inbox.open(Presence, packet.payload, lambda p: _check_name(p.name, packet))
        if presence and presence.online:
            self._welcome(presence.name)
        elif presence:
            self.alive.discard(presence.name)
            self._awaited.discard(presence.name)

    def on_report(self, packet: Packet) -> None:
        if report := self.inbox.open(MeterReport, packet.payload, lambda r: self._admit(r, packet)):
            self._reports[report.household] = report
            self._awaited.discard(report.household)

    def _admit(self, report: MeterReport, packet: Packet) -> None:
        name = report.household
        _check_name(name, packet)
        if report.simulation != self._simulation:
            raise Refused("wrong-clock", f"{name} reported on another run")
        if self._settled_until and report.slot.end <= self._settled_until:
            if name in self.members:
                self._welcome(name)  # late, but alive
            raise Refused("expired", f"{name} reported on a slot that has been settled")
        if report.slot != self._slot:
            raise Refused("early", f"{name} reported on a slot that has not been broadcast")
        if name in self._reports:
            raise Refused("repeated", f"{name} has reported on this slot")
        self._welcome(name)

    def _welcome(self, name: str) -> None:
        self.members.add(name)
        self.alive.add(name)
        if name not in self._reports:
            self._awaited.add(name)


def _check_name(name: str, packet: Packet) -> None:
    if name != household_of(packet.topic):
        raise Refused("wrong-sender", f"{name} is not the name in the topic")
