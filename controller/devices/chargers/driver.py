"""What every charger that is not simulated shares. A subclass talks to the device."""

from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from pathlib import Path
from typing import NamedTuple

from controller.common.clock import last_time, within
from controller.devices.chargers.interface import Reading
from controller.devices.chargers.ledger import Ledger
from controller.devices.subscriber import Bus, Subscriber
from controller.settings import CarSettings
from controller.settings.chargers import DeviceSettings
from controller.settings.topics import ValueSettings
from controller.storage.store import Store

LEVEL_LASTS = timedelta(hours=1)
# A charger that has not told its power for so long may not tell of a car either.
LONGEST_MUTE = timedelta(hours=1)
TIME_TO_OBEY = timedelta(seconds=90)
# A device that does not obey is told again, but seldom, for the sake of its flash.
INSIST_EVERY = timedelta(minutes=5)


@dataclass(frozen=True, kw_only=True)
class Site:
    """What a driver is built from, beside its own settings."""

    car: CarSettings
    store: Store
    bus: Bus
    zone: tzinfo | None
    folder: Path
    fallback_kw: float
    """What to charge at once a command has expired."""
    passive: bool = False
    """Only listening, for a check."""


class Command(NamedTuple):
    power_kw: float
    until: datetime | None

    def seconds_left(self, now: datetime) -> int | None:
        return None if self.until is None else max(round((self.until - now).total_seconds()), 1)


class Driver(ABC):
    power_lasts = timedelta(minutes=5)

    def __init__(self, settings: DeviceSettings, site: Site, *, senses_plug: bool) -> None:
        self.site = site
        self.command: Command | None = None
        self.plugged_in: bool | None = None
        topics = own_topics(settings)
        self.senses_plug = senses_plug or "plugged_in" in topics
        self.ledger = Ledger(site.car, site.store)
        self.metered = bool(topics.keys() & {"power_kw", "imported_kwh"})
        self._news: deque[tuple[str, float | None, bool]] = deque(maxlen=1000)
        self._power: tuple[datetime, float] | None = None
        self._asked: Command | None = None
        self._blind_since: datetime | None = None
        self._changed_at: datetime | None = None
        self._insisted_at: datetime | None = None
        self.subscriber = self.subscribe(topics)

    @abstractmethod
    def send(self, now: datetime, command: Command) -> None:
        """Tells the device, if it is there to be told."""

    @abstractmethod
    def keep_up(self, now: datetime) -> None:
        """Whatever the device needs from time to time."""

    @abstractmethod
    def absence(self, now: datetime) -> str | None:
        """Why the device does not answer, and what to mend. None if it does."""

    def subscribe(self, topics: dict[str, ValueSettings]) -> Subscriber | None:
        return Subscriber(self.site.bus, topics.items(), self.hear) if topics else None

    def refusal(self, now: datetime) -> str | None:
        """How the device is seen to depart from its command."""
        if not (self.command and self._power and self._changed_at):
            return None
        (heard_at, power_kw), asked_kw = self._power, self.command.power_kw
        if heard_at < self._changed_at + TIME_TO_OBEY or self.measured_kw(now) is None:
            return None
        if 1.1 * min(asked_kw, 0) - 0.5 <= power_kw <= 1.1 * max(asked_kw, 0) + 0.5:
            return None
        return (
            f"The charger does not obey its limit of {asked_kw:.1f} kW. Switch off its own "
            "schedules and the car's, and check charger.phases."
        )

    def limitation(self) -> str | None:
        """A fault that leaves the device working."""
        return self.subscriber.fault if self.subscriber else None

    @property
    def discharges(self) -> bool:
        """Whether it could now, where its kind can at all."""
        return True

    def doubts(self, now: datetime) -> bool:
        """Whether the command should be given again."""
        return self.refusal(now) is not None

    def insist(self, now: datetime, command: Command) -> None:
        self.send(now, command)

    def hear(self, name: str, value: float | None, retained: bool = False) -> None:
        """Takes a value named as in `ChargerTopics`; None withdraws it. Any thread may call."""
        self._news.append((name, value, retained))

    def attend(self, now: datetime) -> bool:
        ledger = self.ledger
        visit = ledger.plugged_in_at
        self._flow(now)
        self.keep_up(now)
        while self._news:
            self._take(now, *self._news.popleft())
        if not self.senses_plug:
            self._assume_visit(now)
        elif self.plugged_in is not None:
            ledger.plug(now, self.plugged_in)
        self._pass_on(now)
        if self.command and self.doubts(now) and not within(self._insisted_at, INSIST_EVERY, now):
            self._insisted_at = now
            self.insist(now, self.command)
        return ledger.plugged_in_at != visit

    def read(self, now: datetime) -> Reading:
        self.attend(now)
        ledger = self.ledger
        fresh = within(ledger.level_at, LEVEL_LASTS, now)
        return Reading(
            plugged_in_at=ledger.plugged_in_at,
            level_kwh=ledger.level_kwh if fresh else None,
            estimated_kwh=None if fresh else ledger.level_kwh,
            imported_kwh=ledger.totals_kwh[0],
            exported_kwh=ledger.totals_kwh[1],
            overshoots_kwh=ledger.overshoots_kwh,
            power_kw=self.measured_kw(now),
            discharges=self.discharges,
            fault=self.absence(now) or self.refusal(now) or self.limitation(),
        )

    def set_power(self, now: datetime, power_kw: float, until: datetime | None = None) -> None:
        self._flow(now)
        self._asked = Command(power_kw, until)
        self._pass_on(now)
        self._flow(now)  # so that a discharge is stored along with the decision

    def close(self) -> None:
        if self.subscriber:
            self.subscriber.close()

    def measured_kw(self, now: datetime) -> float | None:
        return (
            self._power[1]
            if self._power and within(self._power[0], self.power_lasts, now)
            else None
        )

    def settled(self, now: datetime) -> bool:
        """Whether the device has had time to act on its command."""
        return not within(self._changed_at, TIME_TO_OBEY, now)

    def _pass_on(self, now: datetime) -> None:
        command = self._asked
        mute = self._power and not within(self._power[0], LONGEST_MUTE, now)
        sees = self.plugged_in is not None and not mute
        if not self.senses_plug or sees or self.ledger.plugged_in_at:
            self._blind_since = None
        else:
            self._blind_since = self._blind_since or now
            if command and not within(self._blind_since, TIME_TO_OBEY, now):
                command = Command(self.site.fallback_kw, None)  # a car may be there, unseen
        if command and command != self.command:
            if not self.command or self.command.power_kw != command.power_kw:
                self._changed_at = now
            self.command = command
            self.send(now, command)

    def _flow(self, now: datetime) -> None:
        """For the battery's level, a discharge is taken to go on unless the meter says not."""
        power_kw = least_kw = self._flowing_kw(now)
        if self.command and self.command.power_kw < 0 and not self._measures_command(now):
            least_kw = min(power_kw, self.command.power_kw)
        self.ledger.flow(now, power_kw, least_kw)

    def _measures_command(self, now: datetime) -> bool:
        """Whether the last reading of power shows what the device made of its command."""
        return (
            self._power is not None
            and self.measured_kw(now) is not None
            and self.settled(now)
            and not (self._changed_at and self._power[0] <= self._changed_at <= now)
        )

    def _flowing_kw(self, now: datetime) -> float:
        """With no meter at all, a device that answers is taken to do as it was told."""
        if self.metered:
            power_kw = self.measured_kw(now) or 0
            if self.command and not self._measures_command(now):
                asked_kw = self.command.power_kw
                return min(max(power_kw, min(asked_kw, 0)), max(asked_kw, 0))
            return power_kw
        doing = self.ledger.plugged_in_at and not self.absence(now) and not self.refusal(now)
        return self.command.power_kw if self.command and doing else 0

    def _take(self, now: datetime, name: str, value: float | None, retained: bool) -> None:
        if name == "plugged_in":
            self.plugged_in = None if value is None else bool(value)
            if value is not None:
                self.ledger.plug(now, bool(value))
        elif name == "power_kw":
            plausible = value is not None and abs(value) <= 10 * self.site.car.power_kw
            self._power = (now, value) if value is not None and plausible else None
            self.metered |= value is not None
        elif name == "level_percent" and value is None:
            self.ledger.level_at = None
        elif name == "level_percent" and value is not None:
            self.ledger.hear_level(now, value, retained=retained)
        elif value is not None:
            self.ledger.count(now, value, exported=name == "exported_kwh")
            self.metered = True
        else:
            self.ledger.lose_count(exported=name == "exported_kwh")

    def _assume_visit(self, now: datetime) -> None:
        """With nothing to sense the plug, a visit runs from one `arrives` to the next."""
        arrived = last_time(self.site.car.charger.arrives, now, self.site.zone)
        if (began := self.ledger.plugged_in_at) and began < arrived:
            self.ledger.plug(now, False)
        self.ledger.plug(now, True)


def own_topics(settings: DeviceSettings) -> dict[str, ValueSettings]:
    return {name: value for name, value in settings.topics or () if value}
