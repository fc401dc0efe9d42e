"""Days that differ, for a case that has only a mean day."""

from datetime import UTC, datetime

import numpy as np

from gridsim.case.model import Case
from gridsim.case.series import Series
from gridsim.grid.calendar import HOUR
from gridsim.grid.model import Conditions
from gridsim.grid.seeds import trial_rng
from gridsim.support.arrays import Array

WEEKEND_DEMAND, WEEKDAY_DEMAND = 0.95, 1.02
# The weather's standard deviation, and the hours in which it forgets all but 1/e of itself.
DEMAND_SD, DEMAND_HOURS = 0.03, 72
WIND_SD_PER_ERROR, WIND_HOURS = 2.5, 24


def made_up_series(
    case: Case, first_start: datetime, hours: int, conditions: Conditions, seed: int
) -> Series:
    """The case's mean day and months on the UTC clock, with weekends and random weather."""
    starts = [first_start + hour * HOUR for hour in range(hours)]
    clock_hours = [start.hour for start in starts]
    months = [start.month - 1 for start in starts]
    at_weekend = [start.weekday() >= 5 for start in starts]
    # One draw after another for each hour, so that more days leave the first ones as they were.
    noise = trial_rng(seed).standard_normal((hours, 2)).T

    demand_mw = case.profile.demand_mw[clock_hours] * np.array(case.system.months.demand)[months]
    demand_mw *= np.where(at_weekend, WEEKEND_DEMAND, WEEKDAY_DEMAND)
    demand_mw *= _weather(DEMAND_SD, DEMAND_HOURS, noise[0])
    availability = case.profile.wind_availability[clock_hours]
    availability *= np.array(case.system.months.wind)[months]
    availability *= _weather(WIND_SD_PER_ERROR * conditions.wind_error, WIND_HOURS, noise[1])
    return Series(
        first_start=first_start,
        slot=HOUR,
        timezone=UTC,
        demand_mw=demand_mw,
        wind_mw=case.system.wind_mw * availability.clip(0, 1),
    )


def _weather(sd: float, memory_hours: float, noise: Array) -> Array:
    """Log-normal factors with a mean of 1, each close to the one before."""
    kept = np.exp(-1 / memory_hours)
    logs = sd * noise
    for hour in range(1, len(logs)):
        logs[hour] = kept * logs[hour - 1] + np.sqrt(1 - kept**2) * logs[hour]
    return np.asarray(np.exp(logs - sd**2 / 2))
