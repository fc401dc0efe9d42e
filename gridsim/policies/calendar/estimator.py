"""Learns the fleet from meter totals alone.

The operator follows one MW of every kind of session through its own broadcasts, so it knows what
each kind would have drawn in each slot. The meters' total is the sum of those draws, weighted by
how common each kind is. An extended Kalman filter corrects the weights with every reading.
"""

import numpy as np

from gridsim.grid.forecast import FORECAST_HOURS
from gridsim.policies.calendar.sessions import (
    NEED_HOURS,
    STAY_HOURS,
    TRAITS,
    WEEK_HOURS,
    first_guess_mw,
)
from gridsim.policies.calendar.valley import Stays
from gridsim.policies.interface import GridFacts
from gridsim.support.arrays import HOURS, Array

MOST_NEED_HOURS = int(NEED_HOURS[-1])
IGNORING_LOGIT, IGNORING_DOUBT = -2.5, 1.5  # the first guess at the share that ignores the spread
DRIFT_DAYS = 300  # in which the fleet may change by as much as was first in doubt
RESUMED_DOUBT = 0.3  # of the first doubt
LARGEST_CORRECTION = 0.3  # of a factor's logarithm, in one slot
LARGEST_LOG = 8
NOISE_HOURS = 48  # over which the size of the filter's misses is averaged
NOISE_WEIGHT = 2.0
COMING_STAYS = 600  # that stand for all the cars still to arrive

# A cohort is the cars of one length of stay that arrived a given number of hours ago.
_STAY = np.repeat(np.arange(len(STAY_HOURS)), STAY_HOURS)
_AGE = np.concatenate([np.arange(hours) for hours in STAY_HOURS])
_LATER_HOURS = STAY_HOURS[_STAY] - _AGE - 1
_BY_LATER_HOURS = np.eye(FORECAST_HOURS, dtype=np.float32)[_LATER_HOURS]

_OFFSETS = np.cumsum([0, *(trait.size for trait in TRAITS)])
_FACTORS = np.array([trait.value + at for trait, at in zip(TRAITS, _OFFSETS, strict=False)])
PARAMETERS = int(_OFFSETS[-1]) + 1


class FleetEstimator:
    """What the operator believes about the cars that are plugged in, and those still to come."""

    def __init__(self, grid: GridFacts) -> None:
        self.logs: Array = np.zeros(PARAMETERS)
        """Each factor's logarithm, and last the change in the logit of `ignoring_share`."""
        self._first_covariance = _first_covariance()
        self.covariance = self._first_covariance.copy()
        self._first_guess_mw = first_guess_mw(grid)
        self._per_hour = grid.slots_per_hour
        self._scale_mw = max(grid.cars_mw, 1e-9 * grid.size_mw)
        self._noise = 0.3**2
        self._slots_to_skip = 0
        self._hour_of_week = 0
        self._arrived_at = np.zeros(len(_AGE), dtype=int)
        self._factors = _FACTORS[:, self._arrived_at, _STAY]
        # The odds of still lacking so many slots: for homes that follow the spread and those that
        # ignore it, by slots lacking less one, cohort and need on arrival.
        slots = MOST_NEED_HOURS * self._per_hour
        self._lacking = np.zeros((2, slots, len(_AGE), len(NEED_HOURS)), dtype=np.float32)
        self._drawn = np.zeros((2, len(_AGE), len(NEED_HOURS)))

    @property
    def ignoring_share(self) -> float:
        """The share of homes that seem to follow the prices but ignore the spread."""
        return float(1 / (1 + np.exp(-IGNORING_LOGIT - self.logs[-1])))

    def resume(self, logs: Array) -> None:
        """Takes up what an earlier run learnt.

        Cars that came before this run are unknown to it, so the first day teaches it nothing.
        """
        self.logs = logs
        self.covariance *= RESUMED_DOUBT**2
        self._slots_to_skip = HOURS * self._per_hour

    def begin_hour(self, hour_of_week: int) -> None:
        """Lets the cars whose time is up leave, and this hour's arrive."""
        new = _AGE == 0
        self._hour_of_week = hour_of_week
        self._arrived_at = np.where(new, hour_of_week, np.roll(self._arrived_at, 1))
        self._factors = _FACTORS[:, self._arrived_at, _STAY]
        self._lacking = np.roll(self._lacking, 1, axis=2)
        on_arrival = np.eye(self._lacking.shape[1])[:, NEED_HOURS * self._per_hour - 1]
        self._lacking[:, :, new] = on_arrival[:, np.newaxis]
        if hour_of_week % HOURS == 0:
            self.covariance += (self._first_covariance - self.covariance) / DRIFT_DAYS

    def waiting_mw(self) -> Array:
        """The chargers of cars that lack energy: by kind of home, later hours and slots lacking."""
        by_cohort_mw = np.einsum("kscn,cn->ksc", self._lacking, self._cohorts_mw().astype("f"))
        by_later_hours_mw = (by_cohort_mw @ _BY_LATER_HOURS).swapaxes(1, 2)
        return np.asarray(self._kinds_of_home()[:, np.newaxis, np.newaxis] * by_later_hours_mw)

    def coming(self) -> Stays:
        """A sample that stands for the cars that will arrive within the forecast."""
        ahead = np.arange(1, FORECAST_HOURS)
        hours = (self._hour_of_week + ahead) % WEEK_HOURS
        power_mw = self._first_guess_mw[hours] * np.exp(self.logs[_FACTORS[:, hours]].sum(axis=0))
        # Picks are evenly spaced in energy, and closer for the hours that come sooner.
        density = NEED_HOURS * np.exp(-ahead / HOURS)[:, np.newaxis, np.newaxis]
        running = np.cumsum(power_mw * density)
        spacing = running[-1] / COMING_STAYS
        picks = running.searchsorted((np.arange(COMING_STAYS) + 0.5) * spacing)
        picks, copies = np.unique(picks, return_counts=True)
        hour, stay, need = np.unravel_index(picks, power_mw.shape)
        first, stay_hours = ahead[hour], STAY_HOURS[stay]
        end = np.minimum(first + stay_hours, FORECAST_HOURS)
        need_hours = NEED_HOURS[need] * (end - first) / stay_hours
        return Stays(first, end, need_hours, copies * spacing / density[hour, 0, need])

    def charge(self, odds: Array) -> float:
        """Lets each kind charge for a slot, and returns the load that the operator expects.

        `odds` are by kind of home, later hours and whole hours lacking less one.
        """
        by_slots = odds.astype(np.float32).repeat(self._per_hour, axis=2).swapaxes(1, 2)
        charging = self._lacking * by_slots[:, :, _LATER_HOURS, np.newaxis]
        self._lacking -= charging
        self._lacking[:, :-1] += charging[:, 1:]
        self._drawn = charging.sum(axis=1)
        return float(self._kinds_of_home() @ (self._drawn * self._cohorts_mw()).sum(axis=(1, 2)))

    def learn(self, metered_mw: float) -> None:
        """Corrects the factors with the meters' total for the slot last charged."""
        if self._slots_to_skip:
            self._slots_to_skip -= 1
            return
        following, ignoring = self._drawn * self._cohorts_mw() / self._scale_mw
        share = self.ignoring_share
        load = (1 - share) * following + share * ignoring
        gradient = np.bincount(
            self._factors.ravel(), np.tile(load.ravel(), len(TRAITS)), PARAMETERS
        )
        gradient[-1] = share * (1 - share) * (ignoring - following).sum()

        miss = metered_mw / self._scale_mw - load.sum()
        self._noise += (miss**2 - self._noise) / (NOISE_HOURS * self._per_hour)
        direction = self.covariance @ gradient
        noise = NOISE_WEIGHT * self._per_hour * self._noise + 1e-6
        variance = gradient @ direction + noise
        # The model is linear only nearby, so a large correction is taken as a doubtful one.
        variance = max(variance, abs(direction * miss).max() / LARGEST_CORRECTION)
        self.logs = (self.logs + direction * miss / variance).clip(-LARGEST_LOG, LARGEST_LOG)
        self.covariance -= np.outer(direction, direction / variance)

    def _kinds_of_home(self) -> Array:
        return np.array([1 - self.ignoring_share, self.ignoring_share])

    def _cohorts_mw(self) -> Array:
        factors = np.exp(self.logs[self._factors].sum(axis=0))
        return np.asarray(self._first_guess_mw[self._arrived_at, _STAY] * factors)


def _first_covariance() -> Array:
    covariance = np.zeros((PARAMETERS, PARAMETERS))
    for trait, at in zip(TRAITS, _OFFSETS, strict=False):
        covariance[at : at + trait.size, at : at + trait.size] = trait.covariance()
    covariance[-1, -1] = IGNORING_DOUBT**2
    return covariance
