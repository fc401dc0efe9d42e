"""Learns a car from its charger's meter: its power, phases, losses, taper and sleep."""

import math
from datetime import datetime, timedelta

from controller.common.clock import within
from controller.devices.chargers.interface import Reading
from controller.settings import CarSettings
from controller.site.cars.profile import (
    BANDS,
    FIRST_TAPER_BAND,
    GUESSED_TAPER_FROM,
    CarProfile,
    Findings,
)
from controller.storage.keys import Key
from controller.storage.store import Store

# A car that takes this share of what it is offered would take more.
FOLLOWS = 0.93
# A lower power is the car's own limit, and not its ramp, once it has not risen for this long.
RAMP = timedelta(minutes=3)
# Two sessions whose powers differ by more than this factor are of different cars.
SAME_CAR = 1.25
# The losses show once the battery has gained this share, which is told in whole percents.
LEAST_GAIN_SHARE = 0.15
# Losses that have not been measured may be this high, or this much above the owner's figure.
WORST_EFFICIENCY = 0.85
USUAL_EFFICIENCY = 0.94
STATED_EFFICIENCY_ERROR = 0.04
LEARNT_EFFICIENCY_ERROR = 0.015
KEEP_AWAKE_SESSIONS = 14
# A taper may take this much longer than it last did. One not seen again is slowly forgotten.
SLOWNESS_MARGIN, SLOWNESS_FADES_TO = 1.5, 0.95


class Learner:
    """Holds the best knowledge of one car, and improves it with each reading."""

    def __init__(self, car: CarSettings, store: Store) -> None:
        self.is_guessed = False
        """Whether the car may be another on the same charger. Its profile is then left alone."""
        self._own = store.get(Key.CAR_PROFILE.of(car.name), CarProfile) or CarProfile()
        self.findings = store.get(Key.FINDINGS.of(car.name), Findings) or Findings()
        self._stranger = CarProfile()
        self._car = car
        self._store = store
        self._plateau: tuple[datetime, float] | None = None
        """Since when the power has not risen, and from what."""
        self._band: int | None = None
        self._imported_kwh: float | None = None

    @property
    def profile(self) -> CarProfile:
        """What is known from past sessions of the car that is plugged in."""
        return self._stranger if self.is_guessed else self._own

    @property
    def power_kw(self) -> float:
        """What the car can be counted on to take."""
        known_kw = self.findings.power_kw or self.profile.power_kw
        return min(known_kw or self._car.full_kw, self._car.full_kw)

    @property
    def gain(self) -> float:
        """The share of a commanded power that the car takes. It may use only some phases."""
        return min((self.findings.phases or self._car.phases) / self._car.phases, 1)

    @property
    def efficiency(self) -> float:
        """The share of the metered energy that is planned to reach the battery."""
        return self.profile.efficiency or self._car.charge_efficiency

    @property
    def likely_efficiency(self) -> float:
        """The share to tell the owner by. Few cars are as good as the settings' default."""
        return self.profile.efficiency or min(self._car.charge_efficiency, USUAL_EFFICIENCY)

    @property
    def worst_efficiency(self) -> float:
        """The least share that is likely to."""
        if self.profile.efficiency:
            return self.profile.efficiency - LEARNT_EFFICIENCY_ERROR
        stated = self._car.charge_efficiency
        if self._car.taper_from and stated < 1:
            return stated - LEARNT_EFFICIENCY_ERROR
        return WORST_EFFICIENCY if stated > 0.95 else stated - STATED_EFFICIENCY_ERROR

    @property
    def slow_from(self) -> float:
        """The share of the battery from which the car is taken to slow down, until that is seen."""
        return self._car.taper_from or GUESSED_TAPER_FROM

    @property
    def settles_at(self) -> datetime | None:
        """When a power that stays as it is will be believed."""
        return self._plateau[0] + RAMP if self._plateau else None

    def doubtful_kwh(self, reading: Reading) -> float:
        """What the battery probably holds beyond what is counted at the worst losses."""
        return reading.imported_since_kwh * (self.likely_efficiency - self.worst_efficiency)

    def follow_session(self, plugged_in_at: datetime | None) -> bool:
        """Moves the last session's findings into the profile once it is over. True if it did."""
        if plugged_in_at == self.findings.plugged_in_at:
            return False
        profile, efficiency = self.profile, self.findings.efficiency
        if efficiency:
            profile.efficiency = round((efficiency + (profile.efficiency or efficiency)) / 2, 4)
        profile.own_limit_kwh = self.findings.own_limit_kwh or profile.own_limit_kwh
        if self.findings.top_kw:
            profile.sessions += 1
            slow_hours = SLOWNESS_MARGIN * self.findings.slow_hours
            profile.slow_hours = round(max(slow_hours, SLOWNESS_FADES_TO * profile.slow_hours), 3)
        if plugged_in_at and profile.keep_awake_sessions:
            profile.keep_awake_sessions -= 1
        self.findings = Findings(plugged_in_at=plugged_in_at)
        self._stranger = CarProfile(keep_awake_sessions=self._stranger.keep_awake_sessions)
        self._plateau = self._band = self._imported_kwh = None
        self.save()
        return True

    def watch_power(
        self,
        now: datetime,
        reading: Reading,
        command_kw: float,
        changed_at: datetime | None,
        soc_share: float,
    ) -> None:
        """Learns from what the car takes of `command_kw`, which has held since `changed_at`."""
        self._count_slowness(reading.imported_kwh)
        power_kw = reading.power_kw or 0
        is_older = reading.power_at and changed_at and reading.power_at <= changed_at <= now
        takes_all = power_kw >= 0.98 * self.gain * command_kw
        is_stale = (is_older and not takes_all) or power_kw > 1.1 * command_kw + 0.5
        if is_stale or not (command_kw > 0 and reading.flows):
            self._plateau = None
            return
        is_new = self._plateau and changed_at and self._plateau[0] < changed_at <= now
        if not self._plateau or is_new or power_kw > 1.05 * self._plateau[1]:
            self._plateau = (now, power_kw)
        as_ever = power_kw >= 0.98 * (self.profile.power_kw or math.inf)
        ramping = within(self._plateau[0], RAMP, now)
        if ramping and not (as_ever or takes_all):
            return
        self._note_phases(power_kw, command_kw)
        most_kw = min(reading.most_kw or self._car.full_kw, self._car.full_kw)
        held_back = command_kw < 0.99 * most_kw and power_kw >= FOLLOWS * self.gain * command_kw
        band = min(int(soc_share * BANDS), BANDS - 1)
        if held_back:
            self._note_least_power(power_kw, band)
        else:
            self._note_own_power(min(power_kw, most_kw), band, surely=not ramping)

    def watch_soc(self, reading: Reading) -> None:
        """Learns the losses, from the state of charge that the car tells against the meter."""
        findings, size_kwh = self.findings, self._car.battery_kwh
        if reading.told_kwh is None or size_kwh is None:
            return
        imported_kwh = reading.imported_kwh - reading.imported_since_kwh
        if not findings.first_told or findings.first_told[2] != reading.exported_kwh:
            findings.first_told = (reading.told_kwh, imported_kwh, reading.exported_kwh)
            self.save(staged=True)
        gained_kwh = reading.told_kwh - findings.first_told[0]
        drawn_kwh = imported_kwh - findings.first_told[1]
        if gained_kwh >= LEAST_GAIN_SHARE * size_kwh and drawn_kwh > 0:
            # With no meter this is also how a slow car shows, so it may be far below any real one.
            least = 0.7 if reading.metered else 0.2
            findings.efficiency = min(max(gained_kwh / drawn_kwh, least), 1)
            self.save(staged=True)

    def note_stop(self, imported_kwh: float | None) -> None:
        """Notes that the car has stopped by itself at this total, or with None that it goes on."""
        findings = self.findings
        findings.stopped_after_kwh, findings.stop_is_usual = imported_kwh, False
        findings.stopped_kwh = findings.own_limit_kwh = None
        self.save()

    def note_start(self, idle: timedelta, *, woken: bool) -> None:
        """Notes that the car has started after a pause, by itself or after a cure."""
        profile, minutes = self.profile, round(idle / timedelta(minutes=1))
        if minutes > profile.awake_minutes or (woken and not profile.needs_waking):
            profile.awake_minutes = max(profile.awake_minutes, minutes)
            profile.needs_waking |= woken
            self.save(staged=True)

    def note_deep_sleep(self, idle: timedelta) -> None:
        """Notes that the car could not be woken after such a pause."""
        profile, minutes = self.profile, idle / timedelta(minutes=1)
        profile.keep_awake_sessions = KEEP_AWAKE_SESSIONS
        if profile.awake_minutes > 0.75 * minutes:
            profile.awake_minutes = 0
        self.save()

    def save(self, *, staged: bool = False) -> None:
        """Stores what is known. A `staged` change is written only along with another."""
        write = self._store.stage if staged else self._store.put
        write(Key.CAR_PROFILE.of(self._car.name), self._own)
        write(Key.FINDINGS.of(self._car.name), self.findings)

    def _count_slowness(self, imported_kwh: float) -> None:
        findings, before_kwh = self.findings, self._imported_kwh
        self._imported_kwh = imported_kwh
        if findings.power_kw and before_kwh is not None:
            findings.top_kw = max(findings.top_kw, findings.power_kw)
            hours_per_kwh = 1 / findings.power_kw - 1 / findings.top_kw
            findings.slow_hours += (imported_kwh - before_kwh) * hours_per_kwh

    def _note_phases(self, power_kw: float, command_kw: float) -> None:
        """The fewest phases that could carry this power, which is the worst case for the fuse."""
        phases = self._car.phases
        needed = math.ceil(phases * power_kw / command_kw * 0.9)
        if abs(power_kw - (self.profile.power_kw or 0)) < 0.02 * power_kw:  # the usual car
            needed = max(needed, self.profile.phases or 1)
        self.findings.phases = min(max(needed, self.findings.phases or 1), phases)

    def _note_least_power(self, power_kw: float, band: int) -> None:
        findings, profile = self.findings, self.profile
        if not findings.power_kw:
            alike = profile.phases == findings.phases
            findings.power_kw = max(power_kw, (profile.power_kw or 0) if alike else 0)
            findings.is_held_back = findings.power_kw == power_kw
            self.save()
        elif power_kw > 1.05 * findings.power_kw:
            findings.power_kw = power_kw
        expected_kw = profile.band_kw(band, self.power_kw, self.slow_from)
        if band >= FIRST_TAPER_BAND and power_kw > expected_kw:
            profile.taper_kw[band] = round(power_kw, 2)

    def _note_own_power(self, power_kw: float, band: int, *, surely: bool) -> None:
        """A fall is believed at once and a rise when it is clear, so that noise moves no plan."""
        findings, known_kw = self.findings, self.findings.power_kw
        is_first, findings.is_held_back = not known_kw or findings.is_held_back, False
        if is_first or not known_kw or not 0.98 * known_kw <= power_kw <= 1.05 * known_kw:
            findings.power_kw = power_kw
            if band < FIRST_TAPER_BAND or power_kw > (self.profile.power_kw or 0):
                self._remember_power(power_kw, is_first=is_first)
            self.save(staged=bool(known_kw))
        if band >= FIRST_TAPER_BAND and (surely or power_kw >= 0.98 * self.power_kw):
            taper_kw = self.profile.taper_kw
            earlier_kw = taper_kw.get(band, power_kw) if band == self._band else power_kw
            taper_kw[band], self._band = round(min(power_kw, earlier_kw), 2), band

    def _forget(self) -> None:
        """Another car seems to have come. What only calls for care is kept, in case it has not."""
        old = self.profile
        blank = CarProfile(keep_awake_sessions=old.keep_awake_sessions, slow_hours=old.slow_hours)
        if self.is_guessed:
            self._stranger = blank
        else:
            self._own = blank

    def _remember_power(self, power_kw: float, *, is_first: bool) -> None:
        old = self.profile
        if old.power_kw and power_kw < old.power_kw and not is_first:
            return  # it is slowing down, and is still the same car
        if is_first and old.power_kw and not 1 / SAME_CAR < power_kw / old.power_kw < SAME_CAR:
            self._forget()
            self._band = None
        self.profile.power_kw, self.profile.phases = power_kw, self.findings.phases
