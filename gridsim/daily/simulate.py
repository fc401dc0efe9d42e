"""The one run loop: a policy lives through days, and the market clears them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridsim.daily.cars import START_ALL, Cars, Choice
from gridsim.daily.model import Days, Model
from gridsim.grid.market import spilled_wind_mw
from gridsim.support.arrays import HOURS, Array, Values


class Situation(NamedTuple):
    """All that a policy may know as an hour begins."""

    hour: int
    cars: Cars
    carried_mw: Array
    """The load of yesterday's late arrivals, by hour."""
    wind_surprises: tuple[Values, ...]
    """How far availability has been above its mean, from the hour before the day to the last."""


Chooser = Callable[[Situation], Choice]


@dataclass(frozen=True)
class Outcome:
    """Hourly arrays. Sum over the first axis for a day's totals."""

    model: Model
    days: Days
    cars_mw: Array
    exported_mw: Array

    @cached_property
    def net_mw(self) -> Array:
        return self.model.net_mw(self.days) + self.cars_mw

    @property
    def load_mw(self) -> Array:
        return self.days.demand_mw + self.cars_mw

    @property
    def cost_usd(self) -> Array:
        wear_usd = self.model.wear_per_mwh * self.exported_mw
        return np.asarray(self.model.market.cost_usd(self.net_mw) + wear_usd)

    @cached_property
    def price_per_mwh(self) -> Array:
        return np.asarray(self.model.market.price_per_mwh(self.net_mw))

    @property
    def payment_usd(self) -> Array:
        return self.load_mw * self.price_per_mwh

    @property
    def lost_load_mw(self) -> Array:
        return np.asarray(self.model.market.lost_load_mw(self.net_mw))

    @property
    def spilled_wind_mw(self) -> Array:
        wind_mw = self.model.wind_mw * self.days.wind_availability
        return np.asarray(spilled_wind_mw(self.net_mw, wind_mw))

    @property
    def co2e_lb(self) -> Array:
        must_run_lb = self.model.must_run_mw * self.model.must_run_co2e_lb_per_mwh
        return np.asarray(self.model.market.co2e_lb(self.net_mw) + must_run_lb)


def simulate(model: Model, days: Days, choose: Chooser) -> Outcome:
    carried_mw = model.carried_mw(days.arrivals_mw)
    zero = 0 * days.demand_mw[0]  # one for each day
    cars = Cars.none(model.charge_hours)._replace(waiting_mw=zero, full_mw=zero)
    surprises: tuple[Values, ...] = (zero,)
    free_hours, steps = model.free_hours, []
    for hour in range(HOURS):
        free = hour < free_hours
        choice = choose(Situation(hour, cars, carried_mw, surprises)) if free else START_ALL
        steps.append(step := cars.step(days.arrivals_mw[hour], choice))
        cars = step.after
        surprises += (days.wind_availability[hour] - model.mean.wind_availability[hour],)
    _, charging, discharging = zip(*steps, strict=True)
    exported_mw = model.round_trip_efficiency * np.array(discharging)
    cars_mw = np.array(charging) + carried_mw - exported_mw
    return Outcome(model, days, cars_mw, exported_mw)
