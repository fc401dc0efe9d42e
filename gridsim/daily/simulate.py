"""The 24-hour model's loop: a decision rule lives through many days side by side."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridsim.daily.cars import START_ALL, Cars, Choice
from gridsim.grid.model import Days, Model
from gridsim.grid.outcome import Outcome
from gridsim.support.arrays import HOURS, Array, Values


class DayState(NamedTuple):
    """All that a decision rule may know as an hour begins."""

    hour: int
    cars: Cars
    carried_mw: Array
    """The load of yesterday's late arrivals, by hour."""
    wind_surprises: tuple[Values, ...]
    """How far availability has been above its mean, from the hour before the day to the last."""


Chooser = Callable[[DayState], Choice]


def simulate(model: Model, days: Days, choose: Chooser) -> Outcome:
    """The outcome of these days, if `choose` decides each free hour from the cars' true state."""
    carried_mw = model.carried_mw(days.arrivals_mw)
    zero = 0 * days.demand_mw[0]  # one for each day
    cars = Cars.none(model.charge_hours)._replace(waiting_mw=zero, full_mw=zero)
    surprises: tuple[Values, ...] = (zero,)
    free_hours, steps = model.free_hours, []
    for hour in range(HOURS):
        free = hour < free_hours
        choice = choose(DayState(hour, cars, carried_mw, surprises)) if free else START_ALL
        step = cars.step(days.arrivals_mw[hour], choice)
        steps.append(step)
        cars = step.after
        surprises += (days.wind_availability[hour] - model.mean.wind_availability[hour],)
    _, charging, discharging = zip(*steps, strict=True)
    exported_mw = model.round_trip_efficiency * np.array(discharging)
    cars_mw = np.array(charging) + carried_mw - exported_mw
    return Outcome(model, days, cars_mw, exported_mw)
