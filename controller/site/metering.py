"""Cuts the chargers' running totals into one report for each slot."""

from datetime import UTC, datetime, timedelta

from pydantic import BaseModel

from controller.devices.chargers.interface import Reading
from controller.storage.store import Store
from protocol import MeterReport, Signal, Slot
from protocol.messages import LONGEST_SLOT

# Read any later than this, the totals hold too much of the next slot to be this one's.
LATEST_READING = timedelta(minutes=1)

_HOURS = Slot(start=datetime(2000, 1, 1, tzinfo=UTC), end=datetime(2000, 1, 1, 1, tzinfo=UTC))


class _Mark(BaseModel, frozen=True):
    """The totals at the first reading in a slot."""

    time: datetime
    imported_kwh: float
    exported_kwh: float


class Meter:
    def __init__(self, household: str, store: Store) -> None:
        self._household = household
        self._store = store
        self._mark = store.get("meter", _Mark)

    def read(
        self, now: datetime, readings: list[Reading], signal: Signal | None
    ) -> MeterReport | None:
        """The report on the slot that has just ended, if one has."""
        old = self._mark
        if old and slot_at(old.time, signal).holds(now):
            return None
        new = self._mark = _Mark(
            time=now,
            imported_kwh=sum(reading.imported_kwh for reading in readings),
            exported_kwh=sum(reading.exported_kwh for reading in readings),
        )
        moved = (
            not old or new.imported_kwh + new.exported_kwh != old.imported_kwh + old.exported_kwh
        )
        (self._store.put if moved else self._store.stage)("meter", new)
        if old is None:
            return None
        # The two are one slot apart, unless slots have just become shorter.
        start, end = slot_at(old.time, signal).start, slot_at(now, signal).start
        if not start < end <= start + LONGEST_SLOT or now > end + LATEST_READING:
            return None
        return MeterReport(
            household=self._household,
            issued_at=now,
            slot=Slot(start=start, end=end),
            simulation=signal.simulation if signal else None,
            imported_kwh=round(max(new.imported_kwh - old.imported_kwh, 0), 6),
            exported_kwh=round(max(new.exported_kwh - old.exported_kwh, 0), 6),
        )


def slot_at(time: datetime, signal: Signal | None) -> Slot:
    """Slots go on in step with the last signal's; before any signal they are hours."""
    known = signal.slot if signal else _HOURS
    if known.holds(time):
        return known
    start = time - (time - known.start) % known.length
    return Slot(start=start, end=start + known.length)
