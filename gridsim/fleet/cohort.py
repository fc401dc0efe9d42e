"""Households as arrays. Times are in hours from the start of the operating day."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from gridsim.support.arrays import Array

LONGEST_SESSION_HOURS = 48
COHORT_SIZE = 4096  # small enough for the work on it to stay in the processor's cache


@dataclass(frozen=True, kw_only=True)
class Cohort:
    """Cars that arrive within the same hour."""

    arrives: Array
    declared: Array
    """The departure that the controller is told."""
    leaves: Array
    energy_kwh: Array
    power_kw: Array
    spare_kwh: Array
    """How far below its level on arrival a V2G car may go."""
    discharges: Array
    takes_part: Array
    """1, or 0 for a car that charges on arrival whatever the policy."""
    timer_draw: Array
    draws: Array
    """The private draws for the spread, by slot of the session."""

    def __len__(self) -> int:
        return len(self.arrives)

    @property
    def first_hour(self) -> int:
        """The hour in which they all arrive."""
        return int(self.arrives[0])

    @property
    def hours(self) -> Array:
        """The start of each slot of the session, as a column."""
        return (self.first_hour + np.arange(len(self.draws), dtype=float))[:, np.newaxis]

    @cached_property
    def room_kwh(self) -> Array:
        """What each slot can deliver before the declared departure."""
        return self.at_full_power_kwh(self.arrives, self.declared)

    def at_full_power_kwh(self, start: Array, end: Array) -> Array:
        """What each slot delivers to a car that charges from `start` to `end`."""
        hours = self.hours
        overlap = np.minimum(end, hours + 1)
        overlap -= np.maximum(start, hours)
        np.maximum(overlap, 0, out=overlap)
        overlap *= self.power_kw
        return np.asarray(overlap)

    def only(self, cars: slice | np.typing.NDArray[np.bool_]) -> Self:
        """The cohort of just these cars."""
        return replace(self, **{f.name: getattr(self, f.name)[..., cars] for f in fields(self)})


@dataclass(frozen=True, kw_only=True)
class Fleet:
    """All the simulated households, as cohorts."""

    cohorts: Callable[[], Iterator[Cohort]]
    """Gives the same cohorts at every call."""
    households: int
    cars_a_day: float
    """How many real cars the households stand for."""
    round_trip_efficiency: float
    wear_per_mwh: float

    @property
    def mw_per_kwh(self) -> float:
        """The grid's load for each kWh that a simulated household draws in an hour."""
        return self.cars_a_day / self.households / 1000
