"""The grid behind the devices: a background fleet, and the scenario's prices and wind."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from gridsim.case.model import Case
from gridsim.daily.forecast import PriceForecast
from gridsim.fleet.engine import meter
from gridsim.fleet.sample import FleetAssumptions, sample_fleet
from gridsim.grid.broadcast import Broadcast, from_hour
from gridsim.grid.model import Conditions, Days, Model
from gridsim.grid.seeds import trial_fleet_seed
from gridsim.grid.timeline import Timeline
from gridsim.hil.events import Event, PriceEvent, WindEvent
from gridsim.hil.night import HOUR, Night
from gridsim.policies.baselines import FixedPolicy
from gridsim.policies.interface import START_OF_DAY, GridObservation
from gridsim.policies.spread import train_spread
from gridsim.support.arrays import HOURS

FLEET_HOUSEHOLDS = 10_000
FORECAST_SLOTS = 26  # the longest stay, over a clock change


class Background:
    """A trained operator, and a fleet that follows its forecast on a mean day."""

    def __init__(self, case: Case, penetration: float) -> None:
        assumptions = FleetAssumptions(penetration=penetration)
        self.model = Model.of(case, Conditions(penetration=penetration, deterministic=True))
        self.policy = train_spread(case, self.model, assumptions, seed=0)
        fleet = sample_fleet(case, assumptions, FLEET_HOUSEHOLDS, trial_fleet_seed(0))
        self.cars_mw = meter(self.policy.signal(START_OF_DAY), fleet).net_mw


class ScriptedPolicy(FixedPolicy):
    """The spread, with each event in the forecast once it has been announced."""

    kind = "scripted"

    def __init__(self, background: Background, night: Night, clock: Timeline) -> None:
        self._background = background
        self._model = background.model
        self._night = night
        self._clock = clock

    def hour(self, start: datetime) -> int:
        """The slot's hour of the operating day, by the scenario's wall clock."""
        local = start.astimezone(self._night.scenario.timezone)
        return (local.hour - self._model.day_starts_at) % HOURS

    def day(self, start: datetime) -> Days:
        """The day with this slot's wind, and with the background fleet in its demand."""
        return self._day(self._night.events_at(start))

    def surcharge_per_mwh(self, start: datetime) -> float:
        """What the scenario's price events add in this slot."""
        return _surcharge_per_mwh(self._night.events_at(start))

    def price_per_mwh(self, start: datetime, devices_mw: float) -> float:
        """What the market would clear at, for a slot in which the operator is down."""
        return self._price_per_mwh(start, self._night.events_at(start), devices_mw)

    def signal(self, now: GridObservation) -> Broadcast:
        """The spread's broadcast, with the announced events in its forecast and slopes."""
        first = self._night.slot_start(self._clock.time)
        # By slot and not by clock hour, which may come twice or not at all.
        forecast = [self._forecast_per_mwh(first + n * HOUR) for n in range(FORECAST_SLOTS)]
        by_hour = np.roll(forecast[:HOURS], now.hour)
        slopes = PriceForecast.from_prices(self._model, by_hour).charge_slopes
        return replace(
            self._background.policy.signal(now),
            forecast_per_mwh=np.array(forecast),
            charge_slopes=from_hour(slopes, now.hour),
            buys_exports=any(car.discharge_kw for car in self._night.scenario.cars),
        )

    def _forecast_per_mwh(self, start: datetime) -> float:
        night = self._night
        known = [one for one in night.events_at(start) if night.announced(one) <= self._clock.time]
        change = self._price_per_mwh(start, known) - self._price_per_mwh(start, [])
        usual_per_mwh = float(self._background.policy.forecast_per_mwh[self.hour(start)])
        return round(usual_per_mwh + change, 6)

    def _price_per_mwh(self, start: datetime, events: list[Event], devices_mw: float = 0) -> float:
        net_mw = self._model.net_mw(self._day(events))[self.hour(start)] + devices_mw
        return float(self._model.market.price_per_mwh(net_mw)) + _surcharge_per_mwh(events)

    def _day(self, events: list[Event]) -> Days:
        mean = self._model.mean
        share = min((one.share for one in events if isinstance(one, WindEvent)), default=1)
        return replace(
            mean,
            demand_mw=mean.demand_mw + self._background.cars_mw,
            wind_availability=share * mean.wind_availability,
        )


def _surcharge_per_mwh(events: list[Event]) -> float:
    return sum(event.add_per_mwh for event in events if isinstance(event, PriceEvent))
