"""The home around the device that is exercised: its time, its meters and its limits."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from controller.common.clock import within
from controller.devices.inverters.interface import Battery
from controller.devices.meters.interface import HouseMeter
from controller.onboarding.exercise.clock import Clock
from controller.onboarding.exercise.result import Sample
from controller.onboarding.exercise.series import Series
from controller.settings import Settings
from controller.settings.equipment import GridSettings
from controller.storage.store import Store
from protocol.network import Network

AIM_SECONDS = 600
LONGEST_ABSENCE_SECONDS = 120
_LONGEST_SILENCE = timedelta(minutes=1)
_UNSTEADY = timedelta(seconds=30)


class Stop(Exception):
    """The exercise cannot go on. The argument says why."""


class NoRoom(Stop):
    """The house's load leaves no room for a command."""

    def __init__(self) -> None:
        super().__init__("The house's load leaves too little room. Switch off its large loads.")


@dataclass(kw_only=True)
class Bench:
    """Lets time pass, and meanwhile reads the meters and attends to the device."""

    settings: Settings
    store: Store
    network: Network
    clock: Clock
    judge: HouseMeter | None
    """The independent meter."""
    meters: dict[str, HouseMeter]
    """Those of the home's own at which a limit is held."""
    other_batteries: Sequence[Battery]
    """They follow the house, and so would hide a step from its meter."""
    show: Callable[[str], None]
    is_cancelled: Callable[[], bool]
    attend: Callable[[datetime], None] = lambda _: None
    is_restoring: bool = False
    """While it is, nothing stops the exercise."""
    absences: int = 0
    is_absent: bool = False
    metered: Series = field(default_factory=Series)
    own: Series = field(default_factory=Series)

    def __post_init__(self) -> None:
        self.now = self._began = self._seen_at = self._told_at = self.clock.now()
        self._unsteady_at: datetime | None = None

    @property
    def seconds(self) -> float:
        """Since the exercise began."""
        return self.seconds_at(self.now)

    @property
    def witness(self) -> Series:
        """The readings that are believed."""
        return self.metered if self.judge else self.own

    def seconds_at(self, moment: datetime) -> float:
        """A time, as seconds since the exercise began."""
        return (moment - self._began).total_seconds()

    def begin(self) -> None:
        """Starts the count of time afresh, once the device has answered."""
        self._began = self._seen_at = self.now
        self.metered, self.own = Series(), Series()
        self.absences = 0

    def tell(self, text: str) -> None:
        """Shows progress."""
        self._told_at = self.now
        minutes, seconds = divmod(round(self.seconds), 60)
        self.show(f"{minutes:2}:{seconds:02}  {text}")

    def tick(self) -> None:
        """Lets a moment pass. Raises Stop if the exercise must end."""
        self.clock.tick(self.network)
        self.now = self.clock.now()
        for meter in self.meters.values():
            meter.listen(self.now)
        self._read_judge()
        self.attend(self.now)
        self.store.commit()
        if not within(self._told_at, _LONGEST_SILENCE, self.now):
            self.tell("Waiting.")
        if self.is_cancelled() and not self.is_restoring:
            raise Stop("It was interrupted.")

    def wait(self, seconds: float, done: Callable[[], object] = lambda: False) -> bool:
        """Lets time pass until `done()`, or for `seconds`. Returns whether it is done."""
        end = self.seconds + seconds
        while not done():
            if self.seconds >= end:
                return False
            self.tick()
        return True

    def note_unsteady(self) -> None:
        """Notes that the device may start or stop unasked, which is not the house's doing."""
        self._unsteady_at = self.now

    def note_absence(self, why: str | None) -> None:
        """Takes why the device is out of touch, if it is. Raises Stop once that has lasted."""
        self.absences += bool(why) and not self.is_absent
        self.is_absent = bool(why)
        if not why:
            self._seen_at = self.now
            return
        self.note_unsteady()
        if self.seconds - self.seconds_at(self._seen_at) > LONGEST_ABSENCE_SECONDS:
            self._seen_at = self.now
            if not self.is_restoring:
                raise Stop(why)

    def room_kw(self, drawn_kw: float, since: float, phases: int, volts: float) -> float:
        """The most that a device may draw, which has drawn `drawn_kw` from the time `since`."""
        kw_per_amp = phases * volts / 1000
        rooms_kw = [math.inf]
        for fuse in self.settings.fuses:
            load = self.meters[fuse.name].read(self.now)
            if not load:
                rooms_kw.append(fuse.safe_amps * kw_per_amp)
                continue
            share = 1 if fuse.tells_phases else min(phases / fuse.phases, 1)
            counted_kw = drawn_kw if self.seconds_at(load.time) >= since else 0
            rooms_kw.append((fuse.fuse_amps - load.amps) * kw_per_amp + share * counted_kw)
        if limit_kw := self._grid.import_limit_kw:
            rooms_kw.append(limit_kw - self._rest_kw(drawn_kw, since))
        return min(rooms_kw)

    def export_room_kw(self, drawn_kw: float, since: float) -> float:
        """The most that such a device may feed in."""
        limit_kw = self._grid.export_limit_kw
        return math.inf if limit_kw is None else limit_kw + self._rest_kw(drawn_kw, since)

    @property
    def _grid(self) -> GridSettings:
        return self.settings.grid or GridSettings()

    def _rest_kw(self, drawn_kw: float, since: float) -> float:
        """What the home draws from the grid beside the device. With no meter it is taken as 0."""
        meter = next(iter(self.meters.values()), None)
        reading = meter.measure(self.now) if meter else None
        if not reading or reading.power_kw is None:
            return 0
        return reading.power_kw - (drawn_kw if self.seconds_at(reading.time) >= since else 0)

    def _read_judge(self) -> None:
        batteries_kw = 0.0
        for battery in self.other_batteries:
            battery.listen(self.now)
            batteries_kw += battery.read(self.now).power_kw or 0
        if not (self.judge and (reading := self.judge.measure(self.now))):
            return
        power_kw = reading.power_kw
        if power_kw is None:
            volts = self.settings.meters[0].volts if self.settings.meters else 230
            power_kw = sum(reading.amps or ()) * volts / 1000
        amps = None if self.other_batteries else reading.amps  # their phases are not known
        sample = Sample(self.seconds_at(reading.time), power_kw - batteries_kw, amps)
        is_excused = self.is_restoring or within(self._unsteady_at, _UNSTEADY, self.now)
        self.metered.add(sample, is_excused=is_excused)
