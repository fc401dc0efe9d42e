"""A controller on the bench: what the rig plays for it, and all that is seen of it."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta

from gridsim.hil.chargers import PlayedCharger
from gridsim.hil.house import PlayedHouse
from gridsim.hil.meter import Meter, MeterPoint, RigReading
from gridsim.hil.recording import DeviceTrace, HeardReport, TimerSetting
from protocol.messages import Tick

READ_EVERY = timedelta(minutes=1)
# The sun changes all the time, and a day of it in real time must fit in a recording.
SMALLEST_CHANGE_KW = 0.05


@dataclass
class DeviceUnderTest:
    """One household's controller, with its chargers, its house and the rig's meters."""

    name: str
    chargers: list[PlayedCharger] = field(default_factory=list)
    house: PlayedHouse | None = None
    meters: dict[MeterPoint, Meter] = field(default_factory=dict)
    reports: list[HeardReport] = field(default_factory=list)
    answered: Tick | None = None
    silent_from: datetime | None = None
    _readings: dict[MeterPoint, list[RigReading]] = field(default_factory=dict)
    _timers: list[TimerSetting] = field(default_factory=list)

    @property
    def awaits_command(self) -> bool:
        """Whether a charger has yet to hear from a controller that still answers ticks."""
        waits = any(one.bay.charger.powered and not one.commanded for one in self.chargers)
        return waits and not self.silent_from

    def attend(self, now: datetime, *, cut_off: bool) -> None:
        """Runs all that is played for it up to `now`."""
        for charger in self.chargers:
            charger.attend(now, cut_off=cut_off)
        if self.house:
            self.house.attend(now, cut_off=cut_off)

    def read_meters(self, now: datetime, *, anyway: bool) -> None:
        """Records all its meters once a minute, whenever a power changes, or `anyway`."""
        readings = {point: meter.read(now) for point, meter in self.meters.items()}
        if anyway or any(self._is_news(*one) for one in readings.items()):
            for point, reading in readings.items():
                self._readings.setdefault(point, []).append(reading)
        if self.house and self.house.inverter:
            seconds = self.house.inverter.battery_timer_seconds
            if seconds != (self._timers[-1].seconds if self._timers else 0):
                self._timers.append(TimerSetting(time=now, seconds=seconds))

    def trace(self) -> DeviceTrace:
        """What goes into the recording."""
        readings = {point: tuple(series) for point, series in self._readings.items()}
        return DeviceTrace(
            readings=readings.pop("car", ()),
            other_readings=readings,
            timers=tuple(self._timers),
            reports=tuple(self.reports),
            silent_from=self.silent_from,
        )

    def _is_news(self, point: MeterPoint, reading: RigReading) -> bool:
        if point not in self._readings:
            return True
        last = self._readings[point][-1]
        has_changed = abs(reading.power_kw - last.power_kw) >= SMALLEST_CHANGE_KW
        return has_changed or reading.time >= last.time + READ_EVERY
