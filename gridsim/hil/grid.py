"""The grid behind the devices: a background fleet, and the scenario's prices and wind."""

from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from gridsim.case.model import Case
from gridsim.fleet.engine import follow_prices, meter
from gridsim.fleet.sample import FleetAssumptions, sample_fleet
from gridsim.fleet.spread import train_spread
from gridsim.grid.model import Conditions, Days, Model
from gridsim.grid.outcome import Outcome
from gridsim.grid.timeline import Timeline
from gridsim.hil.scenario import HOUR, Event, Night, PriceEvent, WindEvent
from gridsim.live.spread_desk import SpreadDesk
from gridsim.support.arrays import HOURS

FLEET_HOUSEHOLDS = 10_000
FORECAST_SLOTS = 26  # the longest stay, over a clock change


class Background:
    """A trained operator, and a fleet that follows its forecast on a mean day."""

    def __init__(self, case: Case, penetration: float) -> None:
        assumptions = FleetAssumptions(penetration=penetration)
        self.model = Model.of(case, Conditions(penetration=penetration, deterministic=True))
        self.policy = train_spread(case, self.model, assumptions, seed=0)
        fleet = sample_fleet(case, assumptions, FLEET_HOUSEHOLDS, [0, 3])
        self.cars_mw = meter(follow_prices(self.policy.broadcast, fleet), fleet).net_mw


class ScriptedDesk:
    """The spread's desk, with each event in the forecast once it has been announced."""

    warm_up_hours = 0

    def __init__(self, background: Background, night: Night, clock: Timeline) -> None:
        self._background, self._model = background, background.model
        self._night, self._clock = night, clock

    def hour(self, start: datetime) -> int:
        """Of the operating day, by the scenario's wall clock."""
        local = start.astimezone(self._night.scenario.timezone)
        return (local.hour - self._model.day_starts_at) % HOURS

    def day(self, start: datetime) -> Days:
        """As it is in this slot, with the background fleet in its demand."""
        return self._day(self._night.events_at(start))

    def surcharge_per_mwh(self, start: datetime) -> float:
        return _surcharge_per_mwh(self._night.events_at(start))

    def price_per_mwh(self, start: datetime, devices_mw: float) -> float:
        """What the market would clear at, for a slot in which the operator is down."""
        return self._price_per_mwh(start, self._night.events_at(start), devices_mw)

    def terms(self, hour: int, wind_surprises: tuple[float, ...]) -> dict[str, Any]:
        first = self._night.slot_start(self._clock.time)
        forecast = [self._forecast_per_mwh(first + n * HOUR) for n in range(FORECAST_SLOTS)]
        policy = replace(self._background.policy, forecast_per_mwh=np.roll(forecast[:HOURS], hour))
        # By slot and not by clock hour, which may come twice or not at all.
        exports = replace(policy.broadcast, forecast_per_mwh=np.array(forecast)).export_per_mwh
        sells = self._night.scenario.car.discharge_kw > 0
        return SpreadDesk(policy, self._model).terms(hour, wind_surprises) | {
            "forecast_per_mwh": forecast,
            "export_forecast_per_mwh": [round(one, 6) if sells else None for one in exports],
        }

    def expected_mw(self, hour: int) -> tuple[float, float]:
        return 0, 0

    def observe(self, hour: int, imported_mw: float, exported_mw: float) -> None:
        pass

    def close_day(self, day: Outcome | None) -> None:
        pass

    def _forecast_per_mwh(self, start: datetime) -> float:
        night = self._night
        known = [one for one in night.events_at(start) if night.announced(one) <= self._clock.time]
        change = self._price_per_mwh(start, known) - self._price_per_mwh(start, [])
        return round(float(self._background.policy.forecast_per_mwh[self.hour(start)]) + change, 6)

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
