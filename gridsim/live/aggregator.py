"""An aggregator: takes reports in the operator's place, and passes on one total a slot."""

import logging
import time
from collections import Counter
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from controller.common.errors import InputError
from gridsim.live.aggregator_state import RunningCount, read_state, write_state
from gridsim.live.connection import await_link
from gridsim.live.participants import HOUSEHOLD_KW, Participants
from gridsim.live.sums import Zone, as_missing, by_zone, counted_in
from protocol import MeterReport, Presence, Refused, Signal, Slot, decode, encode
from protocol.broker import Broker
from protocol.inbox import check_order, check_replay, check_times, check_zone
from protocol.link import Link, Packet, presence_beacon
from protocol.messages import MAX_ZONES
from protocol.network import Network
from protocol.totals import Census, Counted, Total, ZoneHomes, ZoneSum

# The operator waits 5 s, and each tier must be done before the one above it.
DEADLINE_SECONDS = 3.0
DEADLINE_ABOVE_OTHERS_SECONDS = 4.0
# After a restart, the operator may still be waiting for a slot that has ended.
LATEST_SIGNAL = timedelta(minutes=1)
SAVE_SECONDS = 1.0
FEW_HOMES = 5

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Aggregation:
    """An aggregator's settings."""

    name: str
    state_file: Path
    parent: str | None = None
    """The aggregator that takes its totals. With none, the operator does."""
    deadline_seconds: float | None = None
    max_kw: float = HOUSEHOLD_KW
    min_homes: int = 1
    """The energy of fewer homes than this is held back, until it is part of a larger sum."""


class Aggregator:
    """Opens a slot at each common signal, and sends its total once all is in or time is up."""

    def __init__(self, network: Network, broker: Broker, settings: Aggregation) -> None:
        name, topics = settings.name, broker.topics
        self.participants = Participants(name)
        self.participants.max_kw = settings.max_kw
        self.participants.on_late = self._hold_late
        self._state = read_state(settings.state_file, name, settings.parent, self.participants)
        write_state(settings.state_file, self._state, self.participants)  # a bad path shows now
        self._network = network
        self._broker = broker
        self._settings = settings
        self._upwards = topics.via(settings.parent)
        self._signal: Signal | None = None
        self._waiting_since: float | None = None
        self._save_at: float | None = None
        self._census_sent: tuple[int, Census] | None = None
        self._has_warned = False
        # The signal comes last, so that the retained presences are in before a slot opens.
        handlers = self.participants.handlers(topics)
        handlers |= {self._upwards.operator: self._on_parent, topics.signal: self._on_signal}
        beacon = presence_beacon(topics.via(name).operator, name)
        self.link = Link(network, broker, topics.via(name).prefix, handlers, beacon)
        await_link(network, self.link, broker)
        for parent in self._state.former_parents:
            nobody = encode(Census(aggregator=name))
            self.link.publish(Packet(topics.via(parent).census(name), nobody, retain=True))
        network.join(self)

    def serve(self, seconds: float) -> None:
        """Handles what arrives within `seconds`, and sends the total as soon as it is due."""
        self._network.poll(seconds)
        if self._is_due():
            self._close_slot()

    def upkeep(self) -> None:
        """Keeps the census and the file up to date."""
        self._send_census()
        if self._save_at and time.monotonic() >= self._save_at:
            self._save()

    def close(self) -> None:
        """Stops. The homes send the open slot's reports again when it is back."""
        self._network.leave(self)
        self._save()
        self.link.close()

    def _on_signal(self, packet: Packet) -> None:
        participants = self.participants
        verify = self._broker.verify_signal
        signal = participants.inbox.open(Signal, packet.payload, self._check_signal, verify)
        if not signal:
            return
        self._signal = signal
        is_same_run = signal.simulation == participants.simulation
        if is_same_run and signal.slot == participants.slot:
            return
        settled_until = participants.settled_until
        if is_same_run and settled_until and signal.slot.end <= settled_until:
            self._send_total()  # it may have stopped between saving and sending
            return
        if participants.slot:
            self._close_slot()
        if not is_same_run:
            self._state.count = RunningCount()
        participants.open(signal.slot, signal.simulation)
        self._waiting_since = None

    def _check_signal(self, signal: Signal) -> None:
        known, now = self._signal, datetime.now(UTC)
        check_zone(signal, None)
        if self._broker.trusted_keys:
            check_replay(signal, known, now)
        if known and known.simulation == signal.simulation:
            check_order(signal, known)
        if not signal.simulation:
            check_times(signal, now - LATEST_SIGNAL)

    def _on_parent(self, packet: Packet) -> None:
        """A parent that has just come back may have missed this slot's total."""
        with suppress(Refused):
            is_back = decode(Presence, packet.payload).online and not packet.retain
            if is_back and not self.participants.slot:
                self._send_total()

    def _is_due(self) -> bool:
        """The deadline runs from the slot's end, or in a simulation from its first report."""
        participants = self.participants
        if not participants.slot or not self.link.ready:
            self._waiting_since = None
            return False
        if participants.simulation:
            has_ended = participants.has_reports or not participants.is_waiting
        else:
            has_ended = participants.complete or datetime.now(UTC) >= participants.slot.end
        if not has_ended:
            return False
        self._waiting_since = self._waiting_since or time.monotonic()
        waited_seconds = time.monotonic() - self._waiting_since
        return not participants.is_waiting or waited_seconds >= self._deadline_seconds

    @property
    def _deadline_seconds(self) -> float:
        if self._settings.deadline_seconds is not None:
            return self._settings.deadline_seconds
        is_above_others = bool(self.participants.totals.awaited)
        return DEADLINE_ABOVE_OTHERS_SECONDS if is_above_others else DEADLINE_SECONDS

    def _close_slot(self) -> None:
        participants, count = self.participants, self._state.count
        slot = participants.slot
        assert slot
        reports, _ = participants.close()
        tally = participants.tally
        sums = self._private(tally.direct, reports.values())
        sums += [one for others in tally.behind.values() for one in others]
        before = count.last_total.counted if count.last_total else Counted()
        late = sum(tally.late.values(), self._release())
        count.last_total = Total(
            issued_at=slot.end if participants.simulation else datetime.now(UTC),
            slot=slot,
            simulation=participants.simulation,
            aggregator=self._settings.name,
            zones=tuple(self._by_zone(sums)),
            series=count.series,
            counted_before=before,
            counted=before + counted_in(sums) + late,
        )
        self._save()  # first, so that no restart can sum these reports again
        self._send_census()
        self._send_total()
        self._log(slot, count.last_total.zones, late)

    def _private(self, sums: list[ZoneSum], reports: Iterable[MeterReport]) -> list[ZoneSum]:
        """The sums, with those of too few homes held back and given as missing."""
        few = {one.zone for one in sums if 0 < one.reported < self._settings.min_homes}
        for report in reports if few else ():
            if report.zone in few:
                self._hold(report)
        return [
            ZoneSum(zone=one.zone, missing=one.reported + one.missing) if one.zone in few else one
            for one in sums
        ]

    def _hold_late(self, report: MeterReport) -> None:
        self._hold(report)
        self._save_at = self._save_at or time.monotonic() + SAVE_SECONDS

    def _hold(self, report: MeterReport) -> None:
        count = self._state.count
        count.held += Counted(
            reports=1, imported_kwh=report.imported_kwh, exported_kwh=report.exported_kwh
        )
        if len(count.held_homes) < self._settings.min_homes:
            count.held_homes.add(report.household)

    def _release(self) -> Counted:
        """The reports that were held, if they are from enough homes."""
        count = self._state.count
        if len(count.held_homes) < self._settings.min_homes:
            return Counted()
        held, count.held, count.held_homes = count.held, Counted(), set()
        return held

    def _by_zone(self, sums: Collection[ZoneSum]) -> list[ZoneSum]:
        """Homes may name any zone, and a message has room for the operator's and the largest."""
        homes: Counter[Zone] = Counter()
        for one in sums:
            homes[one.zone] += one.reported + one.missing
        announced = (self._signal and self._signal.zones) or ()
        ranked = sorted(homes, key=lambda zone: (zone not in announced, -homes[zone]))
        return by_zone(sums, set(ranked[:MAX_ZONES]).__contains__)

    def _send_total(self) -> None:
        if total := self._state.count.last_total:
            self.link.publish(Packet(self._upwards.total(total.aggregator), encode(total)))

    def _send_census(self) -> None:
        """Sends it if it has changed, or if the broker may have lost it."""
        participants, name = self.participants, self._settings.name
        homes = [*as_missing(participants.members.values()), *participants.totals.homes()]
        zones = tuple(ZoneHomes(zone=one.zone, homes=one.missing) for one in self._by_zone(homes))
        census = Census(aggregator=name, zones=zones, online=participants.online)
        if self.link.ready and (self.link.connections, census) != self._census_sent:
            self._census_sent = (self.link.connections, census)
            self.link.publish(Packet(self._upwards.census(name), encode(census), retain=True))

    def _save(self) -> None:
        self._save_at = None
        try:
            write_state(self._settings.state_file, self._state, self.participants)
        except InputError as error:  # the operator still needs its totals
            log.error("%s", error)

    def _log(self, slot: Slot, sums: Collection[ZoneSum], late: Counted) -> None:
        on_time, missing = counted_in(sums), sum(one.missing for one in sums)
        log.info(
            "%s  %.2f kWh  %d reported, %d missing, %d late",
            f"{slot.start.astimezone():%a %H:%M}",
            on_time.imported_kwh - on_time.exported_kwh,
            *(on_time.reports, missing, late.reports),
        )
        fewest = min((one.reported for one in sums if one.reported), default=FEW_HOMES)
        if fewest < FEW_HOMES and self._settings.min_homes == 1 and not self._has_warned:
            self._has_warned = True
            log.warning("A sum of only %d shows when those homes charge. See --min-homes", fewest)
