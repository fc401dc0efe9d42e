"""What the operator broadcasts, and how it follows the cars from meter totals alone."""

from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from gridsim.daily.cars import START_ALL, Cars, Choice
from gridsim.daily.rule import DecisionRule
from gridsim.daily.simulate import DayState
from gridsim.grid.outcome import Outcome
from gridsim.support.arrays import HOURS, Array


class Desk(Protocol):
    """Each hour, `terms` is called and then `observe`. Each day ends with `close_day`."""

    warm_up_hours: int
    """How many hours a simulation runs before its first whole day."""

    def terms(self, hour: int, wind_surprises: tuple[float, ...]) -> dict[str, Any]:
        """The signal's prices, slopes, share and spread."""

    def expected_mw(self, hour: int) -> tuple[float, float]:
        """The cars' import and export, for an hour in which no one reports."""

    def observe(self, hour: int, imported_mw: float, exported_mw: float) -> None: ...

    def close_day(self, day: Outcome | None) -> None:
        """Learns from the day, unless it was not seen whole."""


class SlopeDesk:
    """Runs a daily policy for households that follow the slope rule."""

    warm_up_hours = 0
    _cars: Cars
    _carried_mw: Array
    _arrived_mw: float

    def __init__(self, policy: DecisionRule, rng: np.random.Generator) -> None:
        self.policy = policy
        self._rng = rng
        self._choice = START_ALL
        self._begin_day(policy.model.carried_mw(policy.model.mean.arrivals_mw))

    def terms(self, hour: int, wind_surprises: tuple[float, ...]) -> dict[str, Any]:
        policy, forecast = self.policy, self.policy.forecast
        now = DayState(hour, self._cars, self._carried_mw, wind_surprises)
        offer = policy.offer(now) if hour < policy.model.free_hours else None
        self._choice = offer.obeyed() if offer else START_ALL
        terms: dict[str, Any] = {"forecast_per_mwh": from_hour(forecast.price_per_mwh, hour)}
        if offer:
            slopes = from_hour(forecast.charge_slopes, hour)
            terms["charge_slopes_per_mwh"] = (-float(offer.charge_reservation), *slopes[1:])
            terms["charge_offer_per_mwh"] = float(offer.charge_offer)
            terms["start_share"] = float(offer.start_share)
        if offer and offer.discharge_offer is not None and offer.discharge_reservation is not None:
            slopes = from_hour(forecast.discharge_slopes, hour)
            terms["discharge_slopes_per_mwh"] = (float(offer.discharge_reservation), *slopes[1:])
            terms["discharge_offer_per_mwh"] = float(offer.discharge_offer)
        return terms

    def expected_mw(self, hour: int) -> tuple[float, float]:
        model = self.policy.model
        step = self._cars.step(model.mean.arrivals_mw[hour], self._choice)
        exported_mw = model.round_trip_efficiency * step.discharging_mw
        return float(step.charging_mw + self._carried_mw[hour]), float(exported_mw)

    def observe(self, hour: int, imported_mw: float, exported_mw: float) -> None:
        """Load beyond that of the cars already running is from cars that have just started."""
        model, cars, choice = self.policy.model, self._cars, self._choice
        started_mw = max(imported_mw - self._carried_mw[hour] - sum(cars.charging_mw), 0)
        sold_mw = max(exported_mw / model.round_trip_efficiency - sum(cars.discharging_mw), 0)
        waiting_mw = cars.waiting_mw + model.mean.arrivals_mw[hour]
        left_mw = 0 if choice.start == 1 else max(waiting_mw - started_mw, 0)
        kept_mw = 0 if choice.discharge == 1 else max(cars.full_mw - sold_mw, 0)
        moved = cars._replace(waiting_mw=started_mw, full_mw=sold_mw).step(0, Choice(1, 1)).after
        self._cars = moved._replace(
            waiting_mw=moved.waiting_mw + left_mw, full_mw=moved.full_mw + kept_mw
        )
        self._arrived_mw += started_mw - sold_mw
        self._choice = START_ALL

    def close_day(self, day: Outcome | None) -> None:
        believed_mw = self.policy.model.mean.arrivals_mw
        if day and believed_mw.any():
            # Meters show how many cars came, but not when.
            arrivals_mw = believed_mw * max(self._arrived_mw, 0) / believed_mw.sum()
            day = replace(day, days=replace(day.days, arrivals_mw=arrivals_mw))
            self.policy = self.policy.learn(day, self._rng)
        running_mw = np.cumsum(self._cars.charging_mw[::-1])[::-1]
        self._begin_day(np.pad(running_mw, (0, HOURS - len(running_mw))))

    def _begin_day(self, carried_mw: Array) -> None:
        self._cars = Cars.none(self.policy.model.charge_hours)
        self._carried_mw = carried_mw
        self._arrived_mw = 0.0


def from_hour(by_hour: Array, hour: int, decimals: int = 2) -> tuple[float | None, ...]:
    """The next 24 hours of a day that repeats, with None for the hours that it lacks."""
    day = [*by_hour.round(decimals).tolist(), *[None] * (HOURS - len(by_hour))]
    return (*day[hour:], *day[:hour])
