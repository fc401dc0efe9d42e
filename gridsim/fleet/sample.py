"""Draws households from the case's statistics, or from a sample of real cars."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field

from controller.common.files.toml import Section
from controller.core.forecast.spread import TAIL
from gridsim.case.model import Case
from gridsim.fleet.cohort import COHORT_SIZE, LONGEST_SESSION_HOURS, Cohort, Fleet
from gridsim.fleet.shortfall import declared_hours
from gridsim.grid.model import Conditions, RoundTripEfficiency, Share, WearPerMwh
from gridsim.support.arrays import HOURS, Array

MAX_HOUSEHOLDS = 100_000_000
KEPT_HOUSEHOLDS = 250_000  # a larger fleet is drawn afresh on each pass, in constant memory

BATCH_SIZE = 8 * COHORT_SIZE

CHARGERS, CHARGER_ODDS = (0.7, 1.0, 2.2), (0.25, 0.55, 0.2)  # times the case's power
ENERGY_SHAPE = 4  # of a gamma distribution: the deviation is half the mean
DEPARTURE_SD_HOURS = 0.75
MOST_HOURS_EARLY = 3


class FleetAssumptions(Section):
    """How a fleet differs from the case's statistics."""

    penetration: Share = 1
    taking_part: Share = 1
    v2g_share: Share = 0
    early_share: Share = 0
    departure_error_hours: float = Field(default=0, ge=0, le=12)
    """The mean size of the error in a declared departure, where the real one is not given."""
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
    """Charging sessions, as arrays. Arrivals are in clock hours, and a NaN is drawn instead."""

    arrives: Array
    duration_hours: Array
    real_duration_hours: Array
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
    """Draws a fleet from the case's statistics, or from the sessions in `cars`.

    Every session is used equally often, unless there are more of them than households.
    """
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
    counts = np.diff(np.round(shares.cumsum() * households), prepend=0).astype(int)
    for hour, count in enumerate(counts.tolist()):
        for first in range(0, count, BATCH_SIZE):
            size = min(count - first, BATCH_SIZE)
            arrives = hour + rng.integers(0, 60, size) / 60
            power_kw = vehicles.power_kw * rng.choice(CHARGERS, size, p=CHARGER_ODDS)
            mean_kwh = vehicles.power_kw * vehicles.charge_hours * assumptions.need_factor
            energy_kwh = rng.gamma(ENERGY_SHAPE, mean_kwh / ENERGY_SHAPE, size)
            energy_kwh = np.minimum(energy_kwh, (HOURS - 1) * power_kw)
            until_morning = rng.normal(HOURS, DEPARTURE_SD_HOURS, size) - arrives
            until_full = energy_kwh / power_kw + 0.5
            duration_hours = np.maximum(until_morning, until_full).clip(max=HOURS - 0.25)
            minutes = np.round(duration_hours * 60).astype(np.int16)
            # Sessions of like length waste no slots together.
            order = minutes.argsort(kind="stable") if size > COHORT_SIZE else np.arange(size)
            for cars in np.array_split(order, math.ceil(size / COHORT_SIZE)):
                unknown = np.full(len(cars), np.nan)
                yield SessionSample(
                    arrives=arrives[cars],
                    duration_hours=minutes[cars] / 60,
                    real_duration_hours=unknown,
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
    """Copies every row equally often, or picks some if there are more rows than households."""
    row_count = len(cars.arrives)
    if households < row_count:
        rows, copies = rng.choice(row_count, households, replace=False), 1
    else:
        rows, copies = np.arange(row_count), households // row_count
    arrives = (cars.arrives + assumptions.later_hours - case.system.day_starts_at) % HOURS
    for hour in range(HOURS):
        arriving = rows[arrives[rows].astype(int) == hour]
        # Sessions of like length waste no slots together.
        arriving = arriving[cars.duration_hours[arriving].argsort(kind="stable")]
        count = len(arriving) * copies
        for first in range(0, count, COHORT_SIZE):
            homes = np.arange(first, min(first + COHORT_SIZE, count))
            picked = arriving[homes // copies]
            yield SessionSample(
                arrives=arrives[picked],
                duration_hours=cars.duration_hours[picked].clip(max=LONGEST_SESSION_HOURS),
                real_duration_hours=cars.real_duration_hours[picked],
                energy_kwh=cars.energy_kwh[picked] * assumptions.need_factor,
                power_kw=cars.power_kw[picked],
                discharges=cars.discharges[picked],
            )


def _complete(
    case: Case, assumptions: FleetAssumptions, sessions: SessionSample, rng: np.random.Generator
) -> Iterator[Cohort]:
    """Draws the rest. The cars with V2G become a cohort of their own, which is slower to plan."""
    size = len(sessions.arrives)
    early, v2g, part, timer_draw, how_early = rng.random((5, size))
    hours_early = np.where(early < assumptions.early_share, MOST_HOURS_EARLY * how_early, 0)
    guessed_hours = declared_hours(sessions.duration_hours, assumptions.departure_error_hours, rng)
    has_both_times = ~np.isnan(sessions.real_duration_hours)
    declared = sessions.arrives + np.where(has_both_times, sessions.duration_hours, guessed_hours)
    real_hours = np.where(
        has_both_times, sessions.real_duration_hours, sessions.duration_hours - hours_early
    )
    leaves = sessions.arrives + real_hours.clip(0, LONGEST_SESSION_HOURS)
    takes_part = part < assumptions.taking_part
    discharges = np.where(
        np.isnan(sessions.discharges), v2g < assumptions.v2g_share, sessions.discharges
    )
    vehicles = case.system.vehicles
    slots = max(math.ceil(max(declared.max(), leaves.max())) - int(sessions.arrives[0]), 1)
    cohort = Cohort(
        arrives=sessions.arrives,
        declared=declared,
        leaves=leaves,
        energy_kwh=sessions.energy_kwh,
        power_kw=sessions.power_kw,
        spare_kwh=np.full(size, vehicles.power_kw * vehicles.charge_hours),
        discharges=discharges * takes_part,
        takes_part=takes_part * 1.0,
        timer_draw=timer_draw,
        draws=_draws(slots, size, rng),
    )
    selling = cohort.discharges > 0
    if selling.all() or not selling.any():
        yield cohort
    else:
        yield from (cohort.only(selling), cohort.only(~selling))


def _draws(slots: int, size: int, rng: np.random.Generator) -> Array:
    """As in the controller: logistic, and the same for a clock hour on every day."""
    draws = rng.random((min(slots, HOURS), size), dtype=np.float32)
    # In place: log(1 / share - 1), for a share between the tails.
    draws *= 1 - 2 * TAIL
    draws += TAIL
    np.reciprocal(draws, out=draws)
    draws -= 1
    np.log(draws, out=draws)
    return np.asarray(draws if slots <= HOURS else draws[np.arange(slots) % HOURS])
