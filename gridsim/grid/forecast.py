"""The operator's forecast of net load, from nothing but what is known at each moment.

Each quantity is forecast as its usual value for the time of day, plus a departure from it. That
departure is regressed, for each lead time and hour of the day, on a few clues: the latest
departures, those of yesterday and last week, and the day-ahead forecast if the series has one.
The weights are learnt as the slots pass, so they suit whichever grid this is.
"""

from typing import Any

import numpy as np

from gridsim.case.series import QUANTITIES
from gridsim.grid.calendar import NET_LOAD_SIGNS, Calendar, mean_day_mw
from gridsim.support.arrays import HOURS, Array

FORECAST_HOURS = 48
DAY_AHEAD_HOURS = 24  # a slot's day-ahead forecast is known from this long before it ends
HISTORY_DAYS = 35  # of the series before a run, which the forecaster has seen
USUAL_DAYS = 6
MEMORY_DAYS = 90  # of the regression
PRIOR_DAYS = 1.0  # the first guess at the weights counts for this much evidence
POOLED_DAYS = 40.0  # an hour's weights lean on those of all hours as on this much evidence
PERSISTENCE_HOURS = 16
ERROR_DAYS = 30  # over which the size of its errors is averaged
FIRST_ERRORS = np.array([0.04, 0.5, 0.2, 0.05])  # by quantity: shares of its mean, far ahead

_SOLAR = QUANTITIES.index("solar")
_DAY_AHEAD, _LATEST_DAY_AHEAD, _LATEST, _CLUES = 0, 1, 2, 10


class Forecaster:
    """Forecasts the two days from each slot of a run. It can only be asked in order of time."""

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar
        self._per_hour = round(1 / calendar.slot_hours)
        self._per_day = HOURS * self._per_hour
        self._leads = np.arange(FORECAST_HOURS * self._per_hour)
        self._first = max(calendar.span.start - HISTORY_DAYS * self._per_day, 0)
        self._now = self._first
        self._usual_mw = self._mean_day_mw()

        shape = (len(QUANTITIES), len(self._leads), _CLUES)
        self._prior = self._first_weights(shape)
        self._weights = np.array([self._prior] * HOURS)
        self._products = np.zeros((HOURS, *shape, _CLUES))
        self._moments = np.zeros((HOURS, *shape))
        # What each of the latest forecasts rested on, kept until its last slot has passed.
        self._past_clues = np.zeros((len(self._leads), *shape))
        self._past_usual_mw = np.zeros((len(self._leads), *shape[:2]))
        self._past_forecast_mw = np.zeros_like(self._past_usual_mw)
        self._variance = np.array([self._first_variance()] * HOURS)
        self._forecast_mw = self._issue()

    def net_mw(self, slot: int) -> Array:
        """Net load without the cars, from this slot of the run on, as forecast when it begins."""
        return np.asarray(NET_LOAD_SIGNS @ self.quantities_mw(slot))

    def variance(self, slot: int) -> Array:
        """That of the errors to expect in `quantities_mw`, as judged from past ones."""
        self.quantities_mw(slot)
        return np.asarray(self._variance[self._hour_of(self._now + self._leads), :, self._leads].T)

    def quantities_mw(self, slot: int) -> Array:
        """The same forecast, with a row for each of demand, wind, solar and must-run output."""
        index = self._calendar.span[slot]
        if index < self._now:
            raise ValueError("a forecaster cannot go back in time")
        while self._now < index:
            self._learn(self._calendar.actual_mw[:, self._now])
            self._now += 1
            self._forecast_mw = self._issue()
        return self._forecast_mw

    def _mean_day_mw(self) -> Array:
        """The case's mean day, in columns that follow the series' index around the day."""
        start = self._calendar.series.local_starts[self._first]
        hours_on = (np.arange(self._per_day) - self._first) % self._per_day / self._per_hour
        clock_hours = (start.hour + start.minute / 60 + hours_on).astype(int) % HOURS
        return mean_day_mw(self._calendar.case)[:, clock_hours]

    def _first_weights(self, shape: tuple[int, int, int]) -> Array:
        """Believes the day-ahead forecast, and expects its latest error to fade."""
        lingering = np.exp(-(self._leads + 1) / self._per_hour / PERSISTENCE_HOURS)
        weights = np.zeros(shape)
        weights[..., _DAY_AHEAD] = 1
        weights[..., _LATEST_DAY_AHEAD] = -lingering
        weights[..., _LATEST] = lingering
        return weights

    def _first_variance(self) -> Array:
        unknown = 1 - np.exp(-2 * (self._leads + 1) / self._per_hour / PERSISTENCE_HOURS)
        return np.outer((FIRST_ERRORS * self._usual_mw.mean(axis=1)) ** 2, unknown)

    def _issue(self) -> Array:
        usual_mw = self._usual_at(self._now + self._leads)
        clues = self._clues(usual_mw)
        row = self._now % len(self._leads)
        self._past_clues[row], self._past_usual_mw[row] = clues, usual_mw
        weights = self._weights[self._hour_of(self._now + self._leads), :, self._leads]
        forecast_mw: Array = usual_mw + (clues * weights.swapaxes(0, 1)).sum(axis=-1)
        self._past_forecast_mw[row] = forecast_mw
        return forecast_mw

    def _hour_of(self, indices: Any) -> Any:
        return indices // self._per_hour % HOURS

    def _clues(self, usual_mw: Array) -> Array:
        """By quantity, lead time and clue. Each is a departure from the usual, or 0 if unknown."""
        day, week = self._per_day, 7 * self._per_day
        targets, latest = self._now + self._leads, np.array([self._now - 1])
        day_ahead = self._day_ahead(targets)
        carries = self._carry_over(usual_mw, self._usual_at(latest))
        last_day = self._observed(latest - np.arange(day)).mean(axis=1, keepdims=True)
        whole_days_back = day * (self._leads // day + 1)
        clues = [
            day_ahead,
            carries * self._day_ahead(latest) * (day_ahead != 0),
            carries * self._observed(latest),
            carries * self._observed(latest - 1),
            carries * self._observed(latest - day),
            carries * self._observed(latest - week),
            self._observed(targets - whole_days_back),
            self._observed(targets - week),
            self._carry_over(usual_mw, self._usual_mw.mean(axis=1, keepdims=True)) * last_day,
            self._day_ahead(targets - day) * (self._leads >= day),
        ]
        return np.stack(clues, axis=-1)

    def _carry_over(self, usual_mw: Array, then_mw: Array) -> Array:
        """How a departure scales to later slots. A cloud takes a share of the sun, not a sum."""
        scale = np.ones_like(usual_mw)
        if self._now - self._first < self._per_day:  # the mean day has no sun to scale by
            scale[_SOLAR] = self._leads < 2 * self._per_hour
        else:
            dim_mw = 0.1 * abs(self._usual_mw[_SOLAR]).max() + 1e-9
            scale[_SOLAR] = usual_mw[_SOLAR] / (abs(then_mw[_SOLAR]) + dim_mw)
        return scale

    def _usual_at(self, indices: np.typing.NDArray[np.int_]) -> Array:
        return self._usual_mw[:, indices % self._per_day]

    def _observed(self, indices: np.typing.NDArray[np.int_]) -> Array:
        return self._departures(self._calendar.actual_mw, indices, known_until=self._now)

    def _day_ahead(self, indices: np.typing.NDArray[np.int_]) -> Array:
        known_until = self._now + DAY_AHEAD_HOURS * self._per_hour
        return self._departures(self._calendar.day_ahead_mw, indices, known_until)

    def _departures(
        self, rows_mw: Array, indices: np.typing.NDArray[np.int_], known_until: int
    ) -> Array:
        """Every look at the series goes through here, which hides what is not yet known."""
        known = (indices >= self._first) & (indices < min(known_until, rows_mw.shape[1]))
        departures = rows_mw[:, indices * known] - self._usual_at(indices)
        return np.where(known & ~np.isnan(departures), departures, 0)

    def _learn(self, actual_mw: Array) -> None:
        """Takes in the slot that has just ended."""
        seen = self._now - self._first
        # Forecasts of the first day rested on the case's mean day, and teach nothing of later ones.
        leads = self._leads[: max(seen - self._per_day + 1, 0)]
        rows = (self._now - leads) % len(self._leads)
        clues = self._past_clues[rows, :, leads].swapaxes(0, 1)
        departures = actual_mw[:, np.newaxis] - self._past_usual_mw[rows, :, leads].T
        hour = self._hour_of(self._now)
        self._products[hour, :, : len(leads)] += clues[..., np.newaxis] * clues[..., np.newaxis, :]
        self._moments[hour, :, : len(leads)] += clues * departures[..., np.newaxis]
        errors_mw = actual_mw[:, np.newaxis] - self._past_forecast_mw[rows, :, leads].T
        variance = self._variance[hour, :, : len(leads)]
        days = min(seen // self._per_day + 2, ERROR_DAYS)
        variance += (errors_mw**2 - variance) / (days * self._per_hour)

        # The usual takes in a slot only once it has served as one of the two latest departures.
        if seen >= 2:
            older, weight = self._now - 2, 1 / min((seen - 2) // self._per_day + 1, USUAL_DAYS)
            surprise_mw = self._observed(np.array([older]))[:, 0]
            self._usual_mw[:, older % self._per_day] += weight * surprise_mw
        if (days := seen // self._per_day) and (seen + 1) % self._per_day == 0:
            self._refit(min(days, MEMORY_DAYS))

    def _refit(self, days: int) -> None:
        """Fits all hours together, and then each on its own. Old evidence fades."""
        products, moments = self._products, self._moments
        pooled = _ridge(products.sum(axis=0), moments.sum(axis=0), self._prior, PRIOR_DAYS / days)
        self._weights = _ridge(products, moments, pooled, POOLED_DAYS / days)
        self._products *= 1 - 1 / MEMORY_DAYS
        self._moments *= 1 - 1 / MEMORY_DAYS


def _ridge(products: Array, moments: Array, prior: Array, strength: float) -> Array:
    """Least squares, drawn towards `prior` as if by `strength` times the evidence so far."""
    squares = np.einsum("...cc->...c", products)
    pull = strength * (squares + 0.1 * squares.mean(axis=-1, keepdims=True)) + 1e-9
    pulled = products + pull[..., np.newaxis] * np.eye(_CLUES)
    return np.asarray(np.linalg.solve(pulled, (moments + pull * prior)[..., np.newaxis])[..., 0])
