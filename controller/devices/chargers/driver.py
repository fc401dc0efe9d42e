"""What every charger that is not simulated shares. A subclass talks to the device."""

from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from controller.common.clock import last_time, within
from controller.common.sentences import Sentence
from controller.devices.chargers.estimator import Estimator
from controller.devices.chargers.excess import Excess, exceeds
from controller.devices.chargers.gauge import PowerGauge
from controller.devices.chargers.interface import Hindrance, Reading
from controller.devices.subscriber import Bus, Subscriber
from controller.settings import CarSettings
from controller.settings.chargers import DeviceSettings
from controller.settings.topics import ValueSettings
from controller.storage.store import Store

LONGEST_CAR_ID = 255
SOC_LASTS = timedelta(hours=1)
# A charger that has not told its power for so long may not tell of a car either.
LONGEST_MUTE = timedelta(hours=1)
TIME_TO_OBEY = timedelta(seconds=90)
# A device counts a pause in whole seconds and on its own clock, so it may end it a little early.
TIMER_SLACK = timedelta(seconds=5)
# A device that does not obey is told again, but seldom, for the sake of its flash.
INSIST_EVERY = timedelta(minutes=5)


@dataclass(frozen=True, kw_only=True)
class Installation:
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

    @property
    def shares_fuse(self) -> bool:
        """Whether load management forbids full power with no controller."""
        return self.fallback_kw < self.car.full_kw


class Command(NamedTuple):
    """A power for the device, and when it goes back to its fallback power."""

    power_kw: float
    until: datetime | None
    one_phase: bool = False

    def lapsed(self, now: datetime) -> bool:
        """Whether it has expired."""
        return self.until is not None and self.until <= now

    def seconds_left(self, now: datetime) -> int | None:
        """How long it still holds, or None if it never expires."""
        if self.until is None:
            return None
        return max(round((self.until - now).total_seconds()), 1)


class Plug(Enum):
    """What is known of the cable."""

    IN = auto()
    OUT = auto()
    ASSUMED = auto()
    """Nothing senses it, so a car is taken to be there."""
    UNSEEN = auto()
    """The sensor is silent, so a car may come unnoticed."""


class Progress(Enum):
    """How far the last command has come."""

    NO_COMMAND = auto()
    SETTLING = auto()
    """The device has not yet had time to act on it."""
    UNMEASURED = auto()
    """It has had time, but has told no power since."""
    MEASURED = auto()
    """The last power that it told shows what it made of the command."""


class Driver(ABC):
    """A real charger. `listen` and `read` take its news; only `set_power` and `follow_up` send."""

    power_lasts = timedelta(minutes=5)
    may_tell_only_changes = False
    """Whether a steady power may go untold. That ends once the device repeats itself."""
    is_retiring = False
    """Whether a driver for new settings may take its device over."""

    def __init__(
        self, settings: DeviceSettings, installation: Installation, *, senses_plug: bool
    ) -> None:
        topics = own_topics(settings)
        self.installation = installation
        self.command: Command | None = None
        """What the device was last told."""
        self.previous_kw = 0.0
        """The power that it was told before that."""
        self.plugged_in: bool | None = None
        """What the device last told, or None if that is no longer known."""
        self.car_id: str | None = None
        """The tag or id of the car that is plugged in, where the device tells one."""
        self.senses_plug = senses_plug or "plugged_in" in topics
        self.metered = bool(topics.keys() & {"power_kw", "imported_kwh"})
        self.estimator = Estimator(installation.car, installation.store, installation.zone)
        self._news: deque[tuple[str, float | None, bool]] = deque(maxlen=1000)
        self._gauge = PowerGauge(
            self.power_lasts,
            may_tell_only_changes=self.may_tell_only_changes,
            by_counter="imported_kwh" in topics and "power_kw" not in topics,
        )
        self._excess = Excess()
        self._wanted: Command | None = None
        self._unseen_since: datetime | None = None
        self._changed_at: datetime | None = None
        self._insisted_at: datetime | None = None
        self.subscriber = self.subscribe(topics)

    # What the home's step and the loop call.

    def listen(self, now: datetime) -> bool:
        """Takes in the device's news. True if a car has come, gone, started or stopped."""
        before = (self.estimator.plugged_in_at, self._gauge.flows)
        self._integrate(now)
        self.sense(now)
        while self._news:
            self._take(now, *self._news.popleft())
        if not self.senses_plug:
            self._assume_session(now)
        elif self.plugged_in is not None:
            self.estimator.plug(now, self.plugged_in)
        return (self.estimator.plugged_in_at, self._gauge.flows) != before

    def read(self, now: datetime) -> Reading:
        """What is known of the charger and its car now."""
        self.listen(now)
        estimator = self.estimator
        fresh = within(estimator.soc_heard_at, SOC_LASTS, now)
        imported_kwh, exported_kwh = estimator.totals_kwh
        absence = self.absence(now)
        sample = self._gauge.best(now, self._offered_at)
        least_kw, most_kw = self.own_limits_kw()
        return Reading(
            plugged_in_at=estimator.plugged_in_at,
            soc_kwh=estimator.soc_kwh if fresh else None,
            estimated_kwh=None if fresh else estimator.soc_kwh,
            imported_kwh=imported_kwh,
            exported_kwh=exported_kwh,
            overshoots_kwh=estimator.overshoots_kwh,
            power_kw=sample.power_kw if sample else None,
            power_at=sample.time if sample else None,
            power_is_awaited=not sample and self._gauge.is_awaited(now, self._offered_at),
            told_kwh=estimator.told_kwh,
            imported_since_kwh=estimator.imported_since_kwh,
            metered=self.metered,
            senses_plug=self.senses_plug,
            discharges=self.discharges,
            least_kw=least_kw,
            most_kw=most_kw,
            hindrance=self.hindrance(now),
            car_id=self.car_id if self._has_car else None,
            absent=absence is not None,
            fault=absence or self.refusal(now) or self.limitation(),
        )

    def set_power(
        self, now: datetime, power_kw: float, until: datetime | None = None, one_phase: bool = False
    ) -> None:
        """Commands the device. From `until`, one that can do so charges at its fallback power."""
        self._integrate(now)
        self._wanted = Command(power_kw, until, one_phase)
        self._pass_on(now)
        self._integrate(now)  # so that a discharge is stored along with the decision

    def follow_up(self, now: datetime) -> None:
        """Polls the device, and repeats a command that it has missed or does not obey."""
        self.keep_up(now)
        self._pass_on(now)
        rested = not within(self._insisted_at, INSIST_EVERY, now)
        if self.command and rested and self.needs_reminding(now):
            self._insisted_at = now
            self.insist(now, self.command)

    def forget_command(self) -> None:
        """Stops repeating the last command, and leaves the device to itself."""
        self.command = self._wanted = None

    def refit(self, car: CarSettings) -> None:
        """Takes new settings of the car, which leave the charger and its powers as they were."""
        self.installation = replace(self.installation, car=car)
        self.estimator.refit(car)

    def close(self) -> None:
        """Lets go of the device."""
        if self.subscriber:
            self.subscriber.close()

    # What a subclass gives or changes.

    @abstractmethod
    def send(self, now: datetime, command: Command) -> None:
        """Tells the device, if it is there to be told."""

    @abstractmethod
    def absence(self, now: datetime) -> str | None:
        """Why the device does not answer, and what to mend. None if it does."""

    def wake(self, now: datetime) -> bool:
        """Tries the device's own way to wake a sleeping car. False if it has none."""
        return False

    def hindrance(self, now: datetime) -> Hindrance | None:
        """What the device says is keeping power from flowing."""
        return None

    def own_limits_kw(self) -> tuple[float | None, float | None]:
        """The least and the most power that are set in the device, where it tells them."""
        return None, None

    def sense(self, now: datetime) -> None:  # noqa: B027
        """Notes whatever the device does not announce by itself. It sends nothing."""

    def keep_up(self, now: datetime) -> None:  # noqa: B027
        """Sends whatever the device needs from time to time."""

    def subscribe(self, topics: dict[str, ValueSettings]) -> Subscriber | None:
        """Starts listening to the topics that the owner has named."""
        if not topics:
            return None
        texts = {"car_id": self.hear_car_id}
        return Subscriber(self.installation.bus, topics.items(), self.hear, texts=texts)

    def refusal(self, now: datetime) -> str | None:
        """How the device is seen to depart from its command."""
        sample = self._gauge.recent(now)
        if not (self.command and sample and self._changed_at):
            return None
        if sample.time < self._changed_at + TIME_TO_OBEY:
            return None
        if self.command.lapsed(now + TIMER_SLACK):
            return None  # it is right to be at its fallback power
        asked_kw = self.command.power_kw
        power_kw = sample.power_kw
        if not (exceeds(power_kw, asked_kw) or exceeds(-power_kw, -asked_kw)):
            return None
        return Sentence(
            "The charger does not obey its limit of {power:.1f} kW. Switch off its own "
            "schedules and the car's, and check charger.phases.",
            power=asked_kw,
        )

    def limitation(self) -> str | None:
        """A fault that leaves the device working."""
        return self.subscriber.fault if self.subscriber else None

    @property
    def discharges(self) -> bool:
        """Whether it could discharge now, where its kind can at all."""
        return True

    def needs_reminding(self, now: datetime) -> bool:
        """Whether the command should be given again."""
        return self.refusal(now) is not None

    def insist(self, now: datetime, command: Command) -> None:
        """Gives the command again."""
        self.send(now, command)

    # What a subclass calls.

    def hear(self, name: str, value: float | None, retained: bool = False) -> None:
        """Takes a value named as in `ChargerTopics`; None withdraws it. Any thread may call."""
        self._news.append((name, value, retained))

    def hear_car_id(self, text: str | None) -> None:
        """Takes the tag or id of the car."""
        self.car_id = text[:LONGEST_CAR_ID] if text else None

    def measured_kw(self, now: datetime) -> float | None:
        """The power that the device last told, while that is recent."""
        sample = self._gauge.recent(now)
        return sample.power_kw if sample else None

    def plug(self, now: datetime) -> Plug:
        """What is known of the cable."""
        if not self.senses_plug:
            return Plug.ASSUMED
        if self.estimator.plugged_in_at:
            return Plug.IN
        sample = self._gauge.sample
        mute = sample and not within(sample.time, LONGEST_MUTE, now)
        return Plug.UNSEEN if mute or self.plugged_in is None else Plug.OUT

    def progress(self, now: datetime) -> Progress:
        """How far the last command has come."""
        if not self._changed_at:
            return Progress.NO_COMMAND
        if within(self._changed_at, TIME_TO_OBEY, now):
            return Progress.SETTLING
        if not (sample := self._gauge.recent(now)):
            return Progress.UNMEASURED
        is_older = sample.time <= self._changed_at <= now
        return Progress.UNMEASURED if is_older else Progress.MEASURED

    def has_missed_a_cut(self, now: datetime, *, surely: bool) -> bool:
        """Whether the device draws too much and should be told at once. Ask it at each step.

        `surely` waits for a new sample, which a device that tells only changes may never send.
        """
        if not self.command:
            return False
        sample = None if self.command.lapsed(now) else self._gauge.recent(now)
        if sample and not surely:
            sample = sample._replace(time=now)
        return self._excess.calls_for_reminder(now, self.command.power_kw, sample)

    def told_again(self, now: datetime) -> None:
        """Notes that a device which was out of touch has only now got its command."""
        if self.command:
            self._changed_at = now

    def settled(self, now: datetime) -> bool:
        """Whether the device has had time to act on its command."""
        return self.progress(now) is not Progress.SETTLING

    def _pass_on(self, now: datetime) -> None:
        command = self._wanted
        if self.plug(now) is Plug.UNSEEN:
            self._unseen_since = self._unseen_since or now
            if command and not within(self._unseen_since, TIME_TO_OBEY, now):
                command = Command(self.installation.fallback_kw, None)  # a car may be there
        else:
            self._unseen_since = None
        if command is None or command == self.command:
            return
        if not self.command or self.command.power_kw != command.power_kw or self._has_lapsed(now):
            self._changed_at = now
            self.previous_kw = max(self.command.power_kw, 0) if self.command else 0
        self.command = command
        self.send(now, command)

    @property
    def _offered_at(self) -> datetime | None:
        """Since when this car has had this command."""
        return max(filter(None, (self._changed_at, self.estimator.plugged_in_at)), default=None)

    def _has_lapsed(self, now: datetime) -> bool:
        return self.command is not None and self.command.lapsed(now)

    def _integrate(self, now: datetime) -> None:
        """For the state of charge, a discharge is taken to go on unless the meter says not."""
        power_kw = least_kw = self._flowing_kw(now)
        discharging = self.command and self.command.power_kw < 0
        if self.command and discharging and self.progress(now) is not Progress.MEASURED:
            least_kw = min(power_kw, self.command.power_kw)
        self.estimator.flow(now, power_kw, least_kw)

    def _flowing_kw(self, now: datetime) -> float:
        """With no meter at all, a device that answers is taken to do as it was told."""
        if not self.metered:
            obeys = not self.absence(now) and not self.refusal(now)
            return self.command.power_kw if self.command and obeys and self._has_car else 0
        power_kw = self.measured_kw(now) or 0
        if not self.command or self.progress(now) is Progress.MEASURED:
            return power_kw
        least_kw, most_kw = sorted((0, self.command.power_kw))
        return min(max(power_kw, least_kw), most_kw)

    @property
    def _has_car(self) -> bool:
        return self.estimator.plugged_in_at is not None

    def _take(self, now: datetime, name: str, value: float | None, retained: bool) -> None:
        match name:
            case "plugged_in":
                self._take_plug(now, value)
            case "power_kw":
                self._take_power(now, value)
            case "level_percent":
                self.estimator.hear_soc(now, value, retained=retained)
            case _:
                self._take_counter(now, value, exported=name == "exported_kwh")

    def _take_plug(self, now: datetime, value: float | None) -> None:
        self.plugged_in = None if value is None else bool(value)
        if self.plugged_in is not None:
            self.estimator.plug(now, self.plugged_in)

    def _take_power(self, now: datetime, power_kw: float | None) -> None:
        self._gauge.hear_power(now, power_kw, most_kw=10 * self.installation.car.power_kw)
        self.metered |= power_kw is not None

    def _take_counter(self, now: datetime, kwh: float | None, *, exported: bool) -> None:
        if not exported:
            has_risen = kwh is not None and kwh > (self.estimator.counter_kwh or kwh)
            self._gauge.hear_counter(now, kwh, self._offered_at, has_risen=has_risen)
        if kwh is None:
            self.estimator.lose_count(exported=exported)
            return
        self.estimator.count(now, kwh, exported=exported)
        self.metered = True

    def _assume_session(self, now: datetime) -> None:
        """With nothing to sense the plug, a session runs from one `arrives` to the next."""
        arrived = last_time(self.installation.car.charger.arrives, now, self.installation.zone)
        began = self.estimator.plugged_in_at
        if began and began < arrived:
            self.estimator.end_session()
        self.estimator.plug(now, True)


def own_topics(settings: DeviceSettings) -> dict[str, ValueSettings]:
    """The topics on which the owner has said that readings come, by the reading's name."""
    return {name: value for name, value in settings.topics or () if value}
