"""Changes a charger between one phase and three. A change under load can damage a car.

Nothing is learnt of a car's power while it is on one phase.
"""

from datetime import datetime, timedelta
from typing import Annotated

from controller.common.clock import within
from controller.common.record import Record, stored
from controller.devices.chargers.interface import Reading
from controller.storage.keys import Key
from controller.storage.store import Store

# The charger is off for so long before the change, and longer if the car is not seen to stop.
PAUSE, UNMEASURED_PAUSE, LONGEST_PAUSE = (timedelta(seconds=seconds) for seconds in (30, 60, 90))
AFTERWARDS = timedelta(seconds=10)
# Its contactor is spared: it goes down to one phase only after this long on three.
REST = timedelta(minutes=15)


class _Phases(Record, frozen=True):
    one_phase: Annotated[bool, stored("one_phase")] = False


class PhaseSwitch:
    """Pauses the charger, changes its phases, and lets it go on."""

    def __init__(self, name: str, store: Store) -> None:
        self._store, self._key = store, Key.PHASES.of(name)
        self.one_phase = (store.get(self._key, _Phases) or _Phases()).one_phase
        """What the charger was last told."""
        self.pauses_until: datetime | None = None
        """While a change holds the charger off: when to look again."""
        self._is_sure = not self.one_phase  # with no controller, a charger goes back to three
        self._off_since: datetime | None = None
        self._changed_at: datetime | None = None

    def may_go_down(self, now: datetime) -> bool:
        """Whether it is on one phase, or has rested long enough to change to that."""
        return self.one_phase or not within(self._changed_at, REST, now)

    def steer(self, now: datetime, one_phase: bool, offers: bool, reading: Reading) -> None:
        """Works towards these phases. `offers` is whether the charger is to be on."""
        self.pauses_until = None
        must_change = one_phase != self.one_phase or not self._is_sure
        if must_change or not offers:
            self._off_since = min(self._off_since or now, now)
        if must_change and self._off_since:
            safe_at = self._off_since + _pause(reading)
            if reading.plugged_in_at and now < safe_at:
                self.pauses_until = min(safe_at, now + AFTERWARDS)
                return
            self.one_phase, self._is_sure, self._changed_at = one_phase, True, now
            self._store.put(self._key, _Phases(one_phase=one_phase))
        if self._changed_at and within(self._changed_at, AFTERWARDS, now):
            self.pauses_until = self._changed_at + AFTERWARDS
        elif offers:
            self._off_since = None


def _pause(reading: Reading) -> timedelta:
    if reading.power_kw is None:
        return UNMEASURED_PAUSE
    return LONGEST_PAUSE if reading.flows else PAUSE
