"""The kinds of charging session that the operator reckons with, and how common each is.

A kind is an hour of the week to arrive in, a length of stay and a need. Its charger power is a
first guess from the case's statistics, times a factor for each of its traits: the hour at which it
arrives, the hour at which it leaves, and so on. A few hundred factors thus describe any fleet.
"""

from typing import NamedTuple

import numpy as np

from gridsim.policies.interface import GridFacts
from gridsim.support.arrays import HOURS, Array

WEEK_HOURS = 7 * HOURS
STAY_HOURS = np.array([*range(1, 25), 28, 33, 38, 43, 48])
NEED_HOURS = np.array([1, 2, 3, 5, 8, 12])
OVERNIGHT_SHARE = 0.7  # as first believed. The rest stay for any length of time

_ARRIVES, _STAY, _NEED = np.meshgrid(np.arange(WEEK_HOURS), STAY_HOURS, NEED_HOURS, indexing="ij")
_LEAVES = (_ARRIVES + _STAY) % WEEK_HOURS


class Trait(NamedTuple):
    """Something that kinds of session differ in. Each of its values has a factor."""

    value: np.typing.NDArray[np.int_]
    """By kind of session, counted from 0."""
    doubt: float
    """The standard deviation of a factor's logarithm, before any meter is read."""
    likeness: float = 0.0
    """The correlation between the factors of neighbouring values."""

    @property
    def size(self) -> int:
        """How many values it has."""
        return int(self.value.max()) + 1

    def covariance(self) -> Array:
        """That of its factors' logarithms, before any meter is read."""
        apart = abs(np.subtract.outer(np.arange(self.size), np.arange(self.size)))
        return np.asarray(self.doubt**2 * self.likeness**apart)


def _traits() -> list[Trait]:
    arrival_hour, departure_hour = _ARRIVES % HOURS, _LEAVES % HOURS
    stay, need = np.indices(_STAY.shape)[1:]
    part_of_day, rough_stay = arrival_hour // 3, stay // 3
    rough_stays = rough_stay.max() + 1
    return [
        Trait(np.zeros_like(stay), 0.5),
        Trait(arrival_hour, 0.5, 0.6),
        Trait(departure_hour, 0.8, 0.6),
        Trait(stay, 0.7, 0.8),
        Trait(need, 0.5, 0.5),
        Trait(_ARRIVES // HOURS, 0.1),
        Trait(_at_weekend(_ARRIVES) * (1 + arrival_hour), 0.3, 0.8),
        Trait(_at_weekend(_LEAVES) * (1 + departure_hour), 0.5, 0.8),
        # A car with no slack also stands for one that is uncontrolled, or on a timer.
        Trait((_STAY == _NEED) * (1 + arrival_hour), 1.0, 0.6),
        Trait(part_of_day * rough_stays + rough_stay, 0.5, 0.4),
        Trait(need * rough_stays + rough_stay, 0.4, 0.4),
        Trait(need * 8 + part_of_day, 0.3, 0.4),
    ]


def _at_weekend(hour_of_week: np.typing.NDArray[np.int_]) -> np.typing.NDArray[np.bool_]:
    return hour_of_week >= 5 * HOURS


TRAITS = _traits()


def first_guess_mw(grid: GridFacts) -> Array:
    """The charger power that arrives, by hour of the week, stay and need."""
    from_morning = (_LEAVES - grid.day_starts_at + HOURS / 2) % HOURS - HOURS / 2
    overnight = np.exp(-abs(from_morning) / 1.2) * (_STAY <= HOURS)
    any_length = np.gradient(STAY_HOURS)[:, np.newaxis] * np.exp(-_STAY / 14)
    stay_odds = OVERNIGHT_SHARE * _shares(overnight, 1) + (1 - OVERNIGHT_SHARE) * _shares(
        any_length, 1
    )
    # A gamma distribution about the case's need, cut off at the length of the stay.
    need = _NEED / min(grid.vehicles.charge_hours, NEED_HOURS[-1])
    need_odds = _shares(np.gradient(NEED_HOURS) * need * np.exp(-2.2 * need) * (_NEED <= _STAY), 2)
    arrival_odds = grid.arrival_share[_ARRIVES % HOURS] + 0.1 / HOURS
    odds = arrival_odds * stay_odds * need_odds
    return np.asarray(odds * grid.cars_mw * WEEK_HOURS / (odds * _NEED).sum())


def _shares(weights: Array, axis: int) -> Array:
    return np.asarray(weights / weights.sum(axis=axis, keepdims=True))
