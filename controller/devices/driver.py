"""What the drivers of batteries, solar panels and switched loads share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import datetime
from typing import Generic, NamedTuple, TypeVar

from controller.devices.attachment import Attachment
from controller.devices.channels.channel import Write
from controller.devices.interface import Check, Failsafe, Wear
from controller.devices.steward import Steward

Wanted = TypeVar("Wanted")

NEAR_ENOUGH = 0.8
NO_FAILSAFE = "If the controller dies, the device stays as it was last told until the next start."


class Recipe(NamedTuple):
    """What a device's registers should hold for a command."""

    writes: Sequence[Write] = ()
    timer_seconds: float = 0
    """How long the device keeps them unless they are renewed, or 0 if it does so for good."""


class Order(Generic[Wanted]):
    """The last command, while it lasts."""

    def __init__(self, normal: Wanted) -> None:
        self.until: datetime | None = None
        self._normal = self._wanted = normal
        self._given_at: datetime | None = None

    def give(self, now: datetime, wanted: Wanted, until: datetime) -> None:
        """Replaces the command."""
        self._wanted, self._given_at, self.until = wanted, now, until

    def at(self, now: datetime) -> Wanted:
        """What is wanted now. A clock that is set back ends a command, and does not prolong it."""
        lasts = self._given_at and self.until and self._given_at <= now < self.until
        return self._wanted if lasts else self._normal


class SteadyPowers:
    """Spares flash: a power stays as it is while it is nearly what is wanted, and no more."""

    def __init__(self) -> None:
        self._kept: dict[str, float] = {}

    def __call__(self, name: str, wanted_kw: float) -> float:
        """The power to write in place of `wanted_kw`."""
        if math.isinf(wanted_kw):
            return wanted_kw
        if not NEAR_ENOUGH * wanted_kw <= self._kept.get(name, math.inf) <= wanted_kw:
            self._kept[name] = math.floor(round(10 * wanted_kw, 6)) / 10
        return self._kept[name]


class CommandedDriver(ABC, Generic[Wanted]):
    """A device whose registers a steward looks after. A subclass says what they should hold."""

    def __init__(self, attachment: Attachment, steward: Steward | None, normal: Wanted) -> None:
        """With no `steward`, it is only read."""
        self.order = Order(normal)
        self._attachment = attachment
        self._steward = steward
        self._had_fault = True

    @abstractmethod
    def recipe(self, now: datetime, wanted: Wanted) -> Recipe:
        """The writes for a command, or none if it is normal or cannot be given."""

    @abstractmethod
    def fault(self, now: datetime) -> str | None:
        """What is wrong, and what to mend."""

    @abstractmethod
    def failsafe(self, now: datetime) -> Failsafe:
        """What ends a command if the controller dies."""

    def describe(self, now: datetime) -> Sequence[str]:
        """What the device was found to be."""
        return ()

    def warnings(self, now: datetime) -> Sequence[str]:
        """What looks wrong, though the device works."""
        return ()

    @property
    def refusal(self) -> str | None:
        """Why the device's registers are not as they should be."""
        return self._steward.fault if self._steward else None

    @property
    def has_loans(self) -> bool:
        """Whether any register is yet to be seen back at the owner's value."""
        return bool(self._steward and self._steward.has_loans)

    def listen(self, now: datetime) -> bool:
        """Takes in the news. True when a fault comes or goes."""
        self._attachment.listen(now)
        had_fault, self._had_fault = self._had_fault, bool(self.fault(now))
        return had_fault != self._had_fault

    def follow_up(self, now: datetime) -> None:
        """Works towards the command, or back to the owner's settings once it has expired."""
        if self._steward:
            writes, timer_seconds = self.recipe(now, self.order.at(now))
            self._steward.pursue(now, writes, self.order.until, timer_seconds)

    def wear(self, now: datetime) -> Wear:
        """The count of writes to its stored registers."""
        return self._steward.wear(now) if self._steward else Wear()

    def check(self, now: datetime) -> Check:
        """Whether it answers, what it was found to be, and what looks wrong."""
        self.listen(now)
        warnings = list(self.warnings(now))
        if self.failsafe(now) == "none":
            warnings.append(NO_FAILSAFE)
        if self._steward and self._steward.has_loans and self._attachment.passive:
            warnings.append("An earlier run may have left a command in force, which stays.")
        found = tuple(self.describe(now))
        return Check(fault=self.fault(now), found=found, warnings=tuple(warnings))

    def close(self) -> None:
        """Gives the owner's settings back, and lets go of the device."""
        self._attachment.close()

    def _give(self, now: datetime, wanted: Wanted, until: datetime) -> None:
        self.order.give(now, wanted, until)
        self.follow_up(now)
