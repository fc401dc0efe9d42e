"""What the operator knows before the day begins, and the random days that it draws from that."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from controller.common.files.toml import Section
from gridsim.case.model import MAX_PRICE, Case
from gridsim.grid.market import MeritOrder, WholesaleMarket
from gridsim.support.arrays import HOURS, Array, Values

# An hour's wind error has a standard deviation of wind_error * availability + this, as in (2.41).
WIND_ERROR_AT_CALM = 0.02

_NODES, _ODDS = np.polynomial.hermite_e.hermegauss(7)

LEAST_ROUND_TRIP_EFFICIENCY = 0.5

Share = Annotated[float, Field(ge=0, le=1)]
RoundTripEfficiency = Annotated[float, Field(ge=LEAST_ROUND_TRIP_EFFICIENCY, le=1)]
WearPerMwh = Annotated[float, Field(ge=0, le=MAX_PRICE)]


class Conditions(Section):
    """What a study sets on top of its case."""

    penetration: Share = 1
    deterministic: bool = False
    wind_error: float = Field(default=0.2, gt=0, le=1)
    round_trip_efficiency: RoundTripEfficiency = 1
    wear_per_mwh: WearPerMwh = 0


@dataclass(frozen=True, kw_only=True)
class Days:
    """What really happens. Cars are counted by their chargers' power."""

    demand_mw: Array
    wind_availability: Array
    arrivals_mw: Array

    @classmethod
    def side_by_side(cls, days: Iterable[Self]) -> Self:
        """Joins single days along a new sample axis."""
        fields = [vars(day) for day in days]
        return cls(**{name: np.stack([day[name] for day in fields], axis=1) for name in fields[0]})

    def each(self) -> Iterator["Days"]:
        """Splits along the sample axis."""
        for day in range(self.demand_mw.shape[1]):
            yield Days(**{name: hourly[:, day] for name, hourly in vars(self).items()})


@dataclass(frozen=True, kw_only=True)
class Model:
    """A grid's operating day as the operator expects it: its market, mean day and randomness."""

    market: WholesaleMarket
    mean: Days
    must_run_mw: float
    must_run_co2e_lb_per_mwh: float = 0.0
    wind_mw: Values
    charge_hours: int
    day_starts_at: int
    arrival_unit_mw: float
    deterministic: bool
    wind_error: float
    round_trip_efficiency: float
    wear_per_mwh: float

    @classmethod
    def of(cls, case: Case, conditions: Conditions) -> Self:
        """The model of a case under these conditions."""
        system, profile, vehicles = case.system, case.profile, case.system.vehicles
        charger_mw = vehicles.power_kw / 1000
        arrivals_mw = profile.arrival_share * vehicles.per_day * conditions.penetration * charger_mw
        return cls(
            market=MeritOrder(case.plants, system.lost_load_per_mwh),
            mean=Days(
                demand_mw=np.roll(profile.demand_mw, -system.day_starts_at),
                wind_availability=np.roll(profile.wind_availability, -system.day_starts_at),
                arrivals_mw=np.roll(arrivals_mw, -system.day_starts_at),
            ),
            must_run_mw=system.must_run_mw,
            must_run_co2e_lb_per_mwh=system.must_run_co2e_lb_per_mwh,
            wind_mw=system.wind_mw,
            charge_hours=vehicles.charge_hours,
            day_starts_at=system.day_starts_at,
            arrival_unit_mw=vehicles.cars_per_draw * charger_mw,
            **conditions.model_dump(exclude={"penetration"}),
        )

    @property
    def free_hours(self) -> int:
        """How many of the day's hours a car may wait in. In later ones, all must start."""
        return HOURS - self.charge_hours

    @property
    def discharge_hours(self) -> int:
        """How many of the day's hours a discharge may begin in, and be refilled in time."""
        return max(HOURS - 2 * self.charge_hours + 1, 0)

    @property
    def shape(self) -> tuple[int, ...]:
        """What the model varies over, such as years and months. Empty for a single grid."""
        return self.mean.demand_mw.shape[1:]

    @cached_property
    def mean_net_mw(self) -> Array:
        """The mean day's net load without the cars."""
        return self.net_mw(self.mean)

    def net_mw(self, days: Days) -> Array:
        """Net load without the cars."""
        return np.asarray(days.demand_mw - self.must_run_mw - self.wind_mw * days.wind_availability)

    def by_clock_hour(self, hourly: Array) -> Array:
        """Reorders hours of the operating day so that they begin at midnight."""
        return np.roll(hourly, self.day_starts_at, axis=0)

    def with_arrivals(self, arrivals_mw: Array) -> Self:
        """The same model, with other mean arrivals."""
        return replace(self, mean=replace(self.mean, arrivals_mw=arrivals_mw))

    def carried_mw(self, arrivals_mw: Array) -> Array:
        """The load of the cars that arrive late in a repeating day, and charge on into the next."""
        carried = np.zeros_like(arrivals_mw)
        late = arrivals_mw[: self.free_hours : -1]
        carried[: len(late)] = late.cumsum(axis=0)[::-1]
        return carried

    def sample(self, rng: np.random.Generator, count: int | None = None) -> Days:
        """`count` days along a new second axis, or one day with no such axis."""
        shape = (HOURS, *(() if count is None else (count,)), *self.shape)

        def spread(hourly: Array) -> Array:
            return hourly if count is None else np.broadcast_to(hourly[:, np.newaxis], shape)

        wind, arrivals = spread(self.mean.wind_availability), spread(self.mean.arrivals_mw)
        if not self.deterministic:
            wind = self._blow(rng.standard_normal(shape))
            arrivals = rng.poisson(arrivals / self.arrival_unit_mw) * self.arrival_unit_mw
        return Days(
            demand_mw=spread(self.mean.demand_mw), wind_availability=wind, arrivals_mw=arrivals
        )

    def net_scenarios(self, hour: int, surprise: Values) -> tuple[Array, list[Array]]:
        """A few scenarios' odds and, for each hour from `hour` on, their net load without cars.

        The wind's error grows with the wind itself, so after some hours it is near log-normal.
        """
        nodes, odds = (np.zeros(1), np.ones(1)) if self.deterministic else (_NODES, _ODDS)
        offset = WIND_ERROR_AT_CALM / self.wind_error
        hours = []
        for later in range(hour, HOURS):
            sigma = 0 if self.deterministic else self.wind_error * np.sqrt(later - hour + 1)
            growth = np.exp(sigma * nodes - sigma**2 / 2)
            expected = self.mean.wind_availability[later] + surprise
            wind = (np.multiply.outer(growth, expected + offset) - offset).clip(0, 1)
            hours.append(self.mean.demand_mw[later] - self.must_run_mw - self.wind_mw * wind)
        return odds / odds.sum(), hours

    def _blow(self, noise: Array) -> Array:
        """The persistence model (2.41), starting from the mean of the hour before the day."""
        mean = self.mean.wind_availability
        wind, hours = mean[-1], []
        for hour in range(HOURS):
            error = (self.wind_error * wind + WIND_ERROR_AT_CALM) * noise[hour]
            wind = np.minimum(np.maximum(wind + mean[hour] - mean[hour - 1] + error, 0), 1)
            hours.append(wind)
        return np.array(hours)
