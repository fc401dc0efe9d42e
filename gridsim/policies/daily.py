"""The dissertation's policies: a decision rule, and a count of the cars from meter totals alone."""

from dataclasses import replace

import numpy as np

from gridsim.daily.cars import START_ALL, Cars, Choice
from gridsim.daily.offers import obey
from gridsim.daily.rule import DecisionRule, Kind
from gridsim.daily.simulate import DayState
from gridsim.grid.broadcast import Broadcast, from_hour
from gridsim.grid.outcome import Metered
from gridsim.policies.interface import LAST_HOUR, Cleared, GridObservation, whole_day
from gridsim.support.arrays import HOURS, Array

_MOVE_ALL = Choice(start=1, discharge=1)


class DailyPolicy:
    """Runs a rule of the 24-hour model, for identical homes that follow the slope rule.

    The rule needs to know how many cars wait, charge and are full. No meter says so, so this
    keeps an estimate, and corrects it with each hour's totals.
    """

    _cars: Cars
    _carried_mw: Array
    _arrived_mw: float
    _today: list[Cleared]

    def __init__(self, rule: DecisionRule, rng: np.random.Generator) -> None:
        self.rule = rule
        self._rng = rng
        self._choice = START_ALL
        self._begin_day(rule.model.carried_mw(rule.model.mean.arrivals_mw))

    @property
    def kind(self) -> Kind:
        """Which of the dissertation's four policies it is."""
        return self.rule.kind

    def signal(self, now: GridObservation) -> Broadcast:
        """The price forecast and, while cars may still wait, the rule's offer and slopes."""
        hour, forecast = now.hour, self.rule.forecast
        state = DayState(hour, self._cars, self._carried_mw, now.wind_surprises)
        offer = self.rule.offer(state) if hour < self.rule.model.free_hours else None
        self._choice = obey(offer) if offer else START_ALL
        broadcast = Broadcast(from_hour(forecast.price_per_mwh, hour), offer=offer)
        if offer:
            broadcast = replace(broadcast, charge_slopes=from_hour(forecast.charge_slopes, hour))
        if offer and offer.discharge_offer is not None:
            slopes = from_hour(forecast.discharge_slopes, hour)
            broadcast = replace(broadcast, discharge_slopes=slopes)
        return broadcast

    def expected(self, hour: int) -> Metered:
        """The totals if the usual cars arrive, and all obey the offer."""
        model = self.rule.model
        step = self._cars.step(model.mean.arrivals_mw[hour], self._choice)
        imported_mw = step.charging_mw + self._carried_mw[hour]
        exported_mw = model.round_trip_efficiency * step.discharging_mw
        return Metered(float(imported_mw), float(exported_mw))

    def observe(self, hour: int, cleared: Cleared) -> None:
        """Corrects the count of the cars, and at the end of a whole day retrains the rule."""
        self._count_cars(hour, cleared.cars)
        self._choice = START_ALL
        self._today.append(cleared)
        if hour == LAST_HOUR:
            if day := whole_day(self._today):
                self._learn(day)
            self._begin_day(self._still_charging_mw())

    def _count_cars(self, hour: int, metered: Metered) -> None:
        """Load beyond that of the cars already running is from cars that have just started."""
        model, cars, choice = self.rule.model, self._cars, self._choice
        todays_mw = metered.imported_mw - self._carried_mw[hour]
        started_mw = max(todays_mw - sum(cars.charging_mw), 0)
        discharging_mw = metered.exported_mw / model.round_trip_efficiency
        sold_mw = max(discharging_mw - sum(cars.discharging_mw), 0)

        # A pool that was told to empty is empty, however many cars it turned out to hold.
        waiting_mw = cars.waiting_mw + model.mean.arrivals_mw[hour]
        still_waiting_mw = 0 if choice.start == 1 else max(waiting_mw - started_mw, 0)
        still_full_mw = 0 if choice.discharge == 1 else max(cars.full_mw - sold_mw, 0)

        movers = cars._replace(waiting_mw=started_mw, full_mw=sold_mw)
        moved = movers.step(0, _MOVE_ALL).after
        self._cars = moved._replace(
            waiting_mw=moved.waiting_mw + still_waiting_mw, full_mw=moved.full_mw + still_full_mw
        )
        self._arrived_mw += started_mw - sold_mw

    def _learn(self, day: Cleared) -> None:
        believed_mw = self.rule.model.mean.arrivals_mw
        if believed_mw.any():
            # Meters show how many cars came, but not when.
            arrivals_mw = believed_mw * max(self._arrived_mw, 0) / believed_mw.sum()
            self.rule = self.rule.learn(day.price_per_mwh, arrivals_mw, self._rng)

    def _still_charging_mw(self) -> Array:
        """The load, by hour of the next day, of the cars that are charging as this one ends."""
        newest_first = self._cars.charging_mw[::-1]
        running_mw = np.cumsum(newest_first)[::-1]
        return np.pad(running_mw, (0, HOURS - len(running_mw)))

    def _begin_day(self, carried_mw: Array) -> None:
        self._cars = Cars.none(self.rule.model.charge_hours)
        self._carried_mw = carried_mw
        self._arrived_mw = 0.0
        self._today = []
