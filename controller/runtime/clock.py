"""Whether the machine's clock can be believed: it has been confirmed since boot, and not jumped.

The wall time less the time since boot is the moment of booting. That stays the same, also through
a suspend, until something sets the clock. So one confirmed moment of booting is all there is to
remember, and any later reading can be checked against it with no network.

A time server has confirmed it if the kernel's error bound is under 16 s, or timesyncd has touched
its `synchronized` file. The service's sandbox hides the bound, so `timedatectl` is asked. A
hardware clock or a witness must agree within 5 minutes. The firmware counts on a PC or virtual
machine that shows no hardware clock, and on which neither fake-hwclock nor timesyncd has saved a
time.
"""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Annotated, Protocol

from controller.common.record import Record, stored
from controller.common.sentences import Sentence
from controller.site.household import EARLIEST_REAL_TIME
from controller.storage.keys import Key
from controller.storage.store import Store
from protocol.inbox import CLOCK_TOLERANCE

SMALLEST_JUMP = timedelta(minutes=1)
ASK_EVERY = timedelta(seconds=30)
# Where nothing could ever confirm a new time, it is accepted once it has stood for so long.
PROBATION = timedelta(days=1)

WallClock = Callable[[], datetime]


def real_time() -> datetime:
    """The machine's clock."""
    return datetime.now(UTC)


class Machine(Protocol):
    """What the operating system knows about its own clock."""

    boot_id: str | None
    """New at each boot."""
    boots_on_time: bool
    """Whether firmware or a hypervisor sets its clock at boot. A Pi only restores a saved time."""

    def uptime(self) -> timedelta:
        """The time since boot, suspends included. Nothing can set it."""

    def hardware_time(self) -> datetime | None:
        """What its hardware clock reads, if it has one."""

    def is_synchronised(self, *, jumped: bool) -> bool:
        """Whether a time server has set the clock since boot, or if it `jumped`, since then."""

    def is_outside(self, host: str) -> bool:
        """Whether a host is beyond the home, so that it shares neither clock nor power cut."""


class _Confirmation(Record, frozen=True, defer_build=True):
    boot_id: Annotated[str, stored("boot_id")]
    booted_at: Annotated[datetime, stored("booted_at")]


class ClockMonitor:
    """Gives the home its time, and says when that cannot be relied on."""

    def __init__(self, wall_clock: WallClock, machine: Machine | None, store: Store) -> None:
        """With no `machine` to ask, any time from 2020 on is believed."""
        self.fault: str | None = None
        """Why the last reading is distrusted, and the cure. None if it is trusted."""
        self._wall_clock = wall_clock
        self._machine = machine
        self._store = store
        # Three opinions on the moment of booting: the trusted one, the clock's and a witness's.
        self._confirmed: datetime | None = None
        self._shown: datetime | None = None
        self._witnessed: datetime | None = None
        # Two uptimes.
        self._jumped_at: timedelta | None = None
        self._asked_at: timedelta | None = None
        known = machine and store.get(Key.CLOCK, _Confirmation)
        if machine and known and known.boot_id == machine.boot_id:
            self._confirmed = self._shown = known.booted_at

    def read(self) -> datetime:
        """The best time there is. It also brings `fault` up to date.

        Until a jump is confirmed, time runs on as before it, so that no record gets a wild date.
        """
        now, machine = self._wall_clock(), self._machine
        if not machine:
            self.fault = self._describe(now) if now < EARLIEST_REAL_TIME else None
            return now
        uptime = machine.uptime()
        booted_at = now - uptime
        if not _agree(booted_at, self._shown, SMALLEST_JUMP):
            self._jumped_at = uptime if self._shown else None
            self._shown, self._asked_at = booted_at, None
        trusted = _agree(booted_at, self._confirmed, SMALLEST_JUMP)
        if not trusted and now >= EARLIEST_REAL_TIME and self._is_vouched_for(machine, now, uptime):
            self._confirm(machine, booted_at)
            trusted = True
        self.fault = None if trusted else self._describe(now)
        return self._confirmed + uptime if self._confirmed and not trusted else now

    def witness(self, host: str, time: datetime) -> None:
        """Takes the time that a host has just told. It counts only if that host is outside."""
        machine = self._machine
        if machine and machine.is_outside(host) and time >= EARLIEST_REAL_TIME:
            self._witnessed = time - machine.uptime()

    def _is_vouched_for(self, machine: Machine, now: datetime, uptime: timedelta) -> bool:
        if _agree(now - uptime, self._witnessed, CLOCK_TOLERANCE):
            return True
        if self._asked_at is not None and uptime - self._asked_at < ASK_EVERY:
            return False
        self._asked_at = uptime
        if self._own_clock_agrees(machine, now, uptime):
            return True
        return machine.is_synchronised(jumped=self._jumped_at is not None)

    def _own_clock_agrees(self, machine: Machine, now: datetime, uptime: timedelta) -> bool:
        if hardware_time := machine.hardware_time():
            return _agree(now, hardware_time, CLOCK_TOLERANCE)
        if self._jumped_at is None:
            return machine.boots_on_time
        contradicted = self._witnessed is not None
        return machine.boots_on_time and not contradicted and uptime - self._jumped_at >= PROBATION

    def _confirm(self, machine: Machine, booted_at: datetime) -> None:
        self._confirmed = self._shown = booted_at
        self._witnessed = None
        if machine.boot_id:
            self._store.put(Key.CLOCK, _Confirmation(boot_id=machine.boot_id, booted_at=booted_at))

    def _describe(self, now: datetime) -> str:
        if now < EARLIEST_REAL_TIME:
            return Sentence("The clock is not set. Connect this machine to the internet.")
        cause = Sentence("The clock has not been synchronised since this machine started")
        if self._confirmed and self._shown:
            span = _span(abs(self._shown - self._confirmed))
            if self._shown > self._confirmed:
                cause = Sentence("The clock has jumped forward by {span}", span=span)
            else:
                cause = Sentence("The clock has jumped back by {span}", span=span)
        return Sentence(
            "{cause}, so prices are not followed. Connect this machine to the internet, and run: "
            "sudo timedatectl set-ntp true. If you know that it is right, set trust_clock = true.",
            cause=cause,
        )


def _agree(time: datetime, other: datetime | None, tolerance: timedelta) -> bool:
    return other is not None and abs(time - other) <= tolerance


def _span(length: timedelta) -> str:
    minutes = length / timedelta(minutes=1)
    return f"{minutes:.0f} min" if minutes < 120 else f"{minutes / 60:.0f} h"
