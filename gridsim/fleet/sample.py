"""Draws households from the case's statistics, or from a sample of real cars."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field

from controller.common.files.toml import Section
from controller.core.forecast.spread import TAIL
from gridsim.case.model import Case
from gridsim.fleet.cohort import COHORT_SIZE, LONGEST_STAY, Cohort, Fleet
from gridsim.grid.model import Conditions, RoundTripEfficiency, Share, WearPerMwh
from gridsim.support.arrays import HOURS, Array

MAX_HOUSEHOLDS = 100_000_000
KEPT_HOUSEHOLDS = 250_000  # a larger fleet is drawn afresh on each pass, in constant memory

BATCH_SIZE = 8 * COHORT_SIZE

CHARGERS, CHARGER_ODDS = (0.7, 1.0, 2.2), (0.25, 0.55, 0.2)  # times the case's power
ENERGY_SHAPE = 4  # of a gamma distribution: the deviation is half the mean
DEPARTURE_SD_HOURS = 0.75
MEAN_LATENESS_HOURS = 0.3
MOST_HOURS_EARLY = 3


class FleetAssumptions(Section):
    """How a fleet differs from the case's statistics."""

    penetration: Share = 1
    taking_part: Share = 1
    v2g_share: Share = 0
    early_share: Share = 0
    later_hours: int = Field(default=0, ge=-12, le=12)
    need_factor: float = Field(default=1, ge=0.01, le=10)
    round_trip_efficiency: RoundTripEfficiency = 1
    wear_per_mwh: WearPerMwh = 0

    @classmethod
    def under(cls, conditions: Conditions, v2g_share: float = 0) -> Self:
        """The case's own statistics, with the penetration and batteries of `conditions`."""
        return cls(
            penetration=conditions.penetration,
            v2g_share=v2g_share,
            round_trip_efficiency=conditions.round_trip_efficiency,
            wear_per_mwh=conditions.wear_per_mwh,
        )


@dataclass(frozen=True, kw_only=True)
class SessionSample:
    """Arrivals are in clock hours. A value that is NaN is drawn instead."""

    arrives: Array
    stays: Array
    really_stays: Array
    energy_kwh: Array
    power_kw: Array
    discharges: Array


def sample_fleet(
    case: Case,
    assumptions: FleetAssumptions,
    households: int,
    seed: list[int],
    cars: SessionSample | None = None,
) -> Fleet:
    """With `cars`, every row is used equally often, unless there are more rows than households."""
    if cars is not None and households > len(cars.arrives):
        households += -households % len(cars.arrives)

    def cohorts() -> Iterator[Cohort]:
        rng = np.random.default_rng(seed)
        batches = (
            _drawn(case, assumptions, households, rng)
            if cars is None
            else _rows(case, assumptions, households, rng, cars)
        )
        return (cohort for batch in batches for cohort in _complete(case, assumptions, batch, rng))

    return Fleet(
        cohorts=_kept(cohorts) if households <= KEPT_HOUSEHOLDS else cohorts,
        households=households,
        cars_a_day=case.system.vehicles.per_day * assumptions.penetration,
        round_trip_efficiency=assumptions.round_trip_efficiency,
        wear_per_mwh=assumptions.wear_per_mwh,
    )


def _kept(cohorts: Callable[[], Iterator[Cohort]]) -> Callable[[], Iterator[Cohort]]:
    return list(cohorts()).__iter__


def _drawn(
    case: Case, assumptions: FleetAssumptions, households: int, rng: np.random.Generator
) -> Iterator[SessionSample]:
    """Cars leave at about the day's start, or as soon after it as they can be full."""
    vehicles = case.system.vehicles
    shares = np.roll(
        case.profile.arrival_share, assumptions.later_hours - case.system.day_starts_at
    )
    for hour, count in enumerate(np.diff(np.round(shares.cumsum() * households), prepend=0)):
        for first in range(0, int(count), BATCH_SIZE):
            size = min(int(count) - first, BATCH_SIZE)
            arrives = hour + rng.integers(0, 60, size) / 60
            power_kw = vehicles.power_kw * rng.choice(CHARGERS, size, p=CHARGER_ODDS)
            mean_kwh = vehicles.power_kw * vehicles.charge_hours * assumptions.need_factor
            energy_kwh = rng.gamma(ENERGY_SHAPE, mean_kwh / ENERGY_SHAPE, size)
            energy_kwh = np.minimum(energy_kwh, (HOURS - 1) * power_kw)
            until_morning = rng.normal(HOURS, DEPARTURE_SD_HOURS, size) - arrives
            stays = np.maximum(until_morning, energy_kwh / power_kw + 0.5).clip(max=HOURS - 0.25)
            minutes = np.round(stays * 60).astype(np.int16)
            # Like stays waste no slots together.
            order = minutes.argsort(kind="stable") if size > COHORT_SIZE else np.arange(size)
            for cars in np.array_split(order, -(-size // COHORT_SIZE)):
                unknown = np.full(len(cars), np.nan)
                yield SessionSample(
                    arrives=arrives[cars],
                    stays=minutes[cars] / 60,
                    really_stays=unknown,
                    energy_kwh=energy_kwh[cars],
                    power_kw=power_kw[cars],
                    discharges=unknown,
                )


def _rows(
    case: Case,
    assumptions: FleetAssumptions,
    households: int,
    rng: np.random.Generator,
    cars: SessionSample,
) -> Iterator[SessionSample]:
    copies, rest = divmod(households, len(cars.arrives))
    rows = (
        rng.choice(len(cars.arrives), rest, replace=False) if rest else np.arange(len(cars.arrives))
    )
    arrives = (cars.arrives + assumptions.later_hours - case.system.day_starts_at) % HOURS
    for hour in range(HOURS):
        mine = rows[arrives[rows].astype(int) == hour]
        mine = mine[cars.stays[mine].argsort(kind="stable")]  # like stays waste no slots together
        count = len(mine) * max(copies, 1)
        for first in range(0, count, COHORT_SIZE):
            picked = mine[np.arange(first, min(first + COHORT_SIZE, count)) // max(copies, 1)]
            yield SessionSample(
                arrives=arrives[picked],
                stays=cars.stays[picked].clip(max=LONGEST_STAY),
                really_stays=cars.really_stays[picked],
                energy_kwh=cars.energy_kwh[picked] * assumptions.need_factor,
                power_kw=cars.power_kw[picked],
                discharges=cars.discharges[picked],
            )


def _complete(
    case: Case, assumptions: FleetAssumptions, visits: SessionSample, rng: np.random.Generator
) -> Iterator[Cohort]:
    """Draws the rest. The cars with V2G become a cohort of their own, which is slower to plan."""
    size, declared = len(visits.arrives), visits.arrives + visits.stays
    early, v2g, part, timer_draw, how_early = rng.random((5, size))
    lateness = rng.exponential(MEAN_LATENESS_HOURS, size)
    lateness = np.where(early < assumptions.early_share, -MOST_HOURS_EARLY * how_early, lateness)
    really_stays = np.where(
        np.isnan(visits.really_stays), visits.stays + lateness, visits.really_stays
    )
    takes_part = part < assumptions.taking_part
    discharges = np.where(
        np.isnan(visits.discharges), v2g < assumptions.v2g_share, visits.discharges
    )
    vehicles = case.system.vehicles
    cohort = Cohort(
        arrives=visits.arrives,
        declared=declared,
        leaves=visits.arrives + really_stays.clip(0),
        energy_kwh=visits.energy_kwh,
        power_kw=visits.power_kw,
        spare_kwh=np.full(size, vehicles.power_kw * vehicles.charge_hours),
        discharges=discharges * takes_part,
        takes_part=takes_part * 1.0,
        timer_draw=timer_draw,
        draws=_draws(max(int(np.ceil(declared.max())) - int(visits.arrives[0]), 1), size, rng),
    )
    selling = cohort.discharges > 0
    if selling.all() or not selling.any():
        yield cohort
    else:
        yield from (cohort.only(selling), cohort.only(~selling))


def _draws(slots: int, size: int, rng: np.random.Generator) -> Array:
    """As in controller.core.spread: logistic, and the same for a clock hour on every day."""
    draws = rng.random((min(slots, HOURS), size), dtype=np.float32)
    # In place: log(1 / share - 1), for a share between the tails.
    draws *= 1 - 2 * TAIL
    draws += TAIL
    np.reciprocal(draws, out=draws)
    draws -= 1
    np.log(draws, out=draws)
    return np.asarray(draws if slots <= HOURS else draws[np.arange(slots) % HOURS])
