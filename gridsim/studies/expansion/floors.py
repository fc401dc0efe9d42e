"""The least capacity that the peak (4.25) and the mandate (4.7) allow, given the cars' load."""

import numpy as np

from controller.common.errors import InputError
from gridsim.grid.outcome import Outcome
from gridsim.studies.expansion.horizon import Horizon, room_for_wind_mw, yearly
from gridsim.support.arrays import Array, Values

HALVINGS = 50


def gas_floor_mw(horizon: Horizon, mean_day: Outcome, wind_mw: Array) -> tuple[Array, Array]:
    """For each year, the gas that covers its tightest hour, and the wind's availability then."""
    availability = mean_day.days.wind_availability
    firm_mw = horizon.grid.must_run_mw + horizon.plants_mw
    short_mw = mean_day.load_mw - firm_mw - wind_mw[:, np.newaxis] * availability
    short_mw = _row_for_each_year(short_mw)
    tightest = np.arange(len(wind_mw)), short_mw.argmax(axis=1)
    return short_mw[tightest].clip(0), _row_for_each_year(availability)[tightest]


def wind_floor_mw(horizon: Horizon, outcome: Outcome, years: Values, caution: float = 0) -> Array:
    """The wind that meets the mandate on average, with `caution` standard errors to spare.

    `outcome` holds sampled days of the given years. The result covers every year.
    """
    mandate = horizon.assumptions.mandate_by_year[years]
    room_mw = room_for_wind_mw(outcome)
    load_mwh = yearly(outcome.load_mw)

    def share(wind_mw: Array) -> Array:
        used_mw = np.minimum(wind_mw[:, np.newaxis] * outcome.days.wind_availability, room_mw)
        shares = yearly(used_mw) / np.maximum(load_mwh.mean(axis=0), 1e-12)
        margin = caution * shares.std(axis=0) / len(shares) ** 0.5
        return np.asarray(shares.mean(axis=0) - margin)

    low = np.full(len(years), horizon.assumptions.existing_wind_mw, dtype=float)
    high = np.where(years == 0, low, horizon.most_wind_mw)
    for year, wanted, most in zip(years, mandate, share(high), strict=True):
        if wanted > most:
            raise _out_of_reach(year + 1, wanted, most)
    high = np.where(share(low) >= mandate, low, high)
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        enough = share(middle) >= mandate
        low = np.where(enough, low, middle)
        high = np.where(enough, middle, high)
    floor_mw = horizon.nothing_built.wind_mw
    floor_mw[years] = high
    return floor_mw


def _row_for_each_year(hourly: Array) -> Array:
    by_year = np.moveaxis(hourly, -2, 0)
    return by_year.reshape(len(by_year), -1)


def _out_of_reach(year: int, wanted: float, most: float) -> InputError:
    cause = (
        "Nothing new runs before year 2, and the existing wind serves"
        if year == 1
        else "Given must-run output and calm hours, however much wind is built serves"
    )
    return InputError(
        f"the mandate of {wanted:.1%} in year {year} cannot be met. {cause} at most"
        f" {max(most, 0):.1%} of the load. Lower --mandate."
    )
