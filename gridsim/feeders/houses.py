"""The houses' own load, without their cars: made up, or drawn from a file of real ones."""

from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Protocol

import numpy as np

from controller.common.errors import InputError
from controller.common.files.clocks import DateOrder
from controller.common.files.table import column_key, read_table
from controller.common.files.times import parse_times
from gridsim.support.arrays import HOURS, Array

STEPS_PER_HOUR = 12
STEP = timedelta(hours=1) / STEPS_PER_HOUR
STEP_HOURS = 1 / STEPS_PER_HOUR
STEPS_PER_DAY = HOURS * STEPS_PER_HOUR

# The mean house by clock hour, in any unit: quiet nights, breakfast, and an evening peak.
SHAPE = np.array(
    [
        6.5,
        5.5,
        5,
        5,
        5,
        5.5,
        7.5,
        10,
        10,
        9,
        9,
        9,
        9.5,
        9.5,
        9,
        10,
        12,
        16,
        18.5,
        18,
        16,
        14,
        11.5,
        8.5,
    ]
)
STEADY_SHARE = 0.5  # of its energy. Appliances take the rest.
APPLIANCE_KW, APPLIANCE_STEPS = (1.0, 3.0), (1, 9)
SIZE_SHAPE, WEATHER_SD = 6, 0.08  # houses differ by 40%, and days by 8%
MOST_BYTES, MOST_KW = 100_000_000, 100


class Houses(Protocol):
    """The source of each home's own load."""

    def day_kw(self, day: int) -> Array:
        """By step of the clock from midnight, and by home. The same whenever it is asked."""


class MadeUpHouses:
    """Houses of different sizes, each with a steady load and appliances that start at random."""

    def __init__(self, homes: int, kwh_per_day: float, seed: list[int]) -> None:
        self._seed = seed
        sizes = np.random.default_rng(seed).gamma(SIZE_SHAPE, 1 / SIZE_SHAPE, homes)
        hours = (np.arange(STEPS_PER_DAY) + 0.5) * STEP_HOURS
        shape = np.interp(hours, np.arange(HOURS) + 0.5, SHAPE / SHAPE.sum(), period=HOURS)
        self._usual_kw = np.outer(kwh_per_day * shape, sizes).astype(np.float32)

    def day_kw(self, day: int) -> Array:
        """By step of the clock from midnight, and by home."""
        rng = np.random.default_rng([*self._seed, day])
        usual_kw = self._usual_kw * float(rng.lognormal(0, WEATHER_SD))
        odds = (1 - STEADY_SHARE) * usual_kw / np.mean(APPLIANCE_KW) / np.mean(APPLIANCE_STEPS)
        middle, home = np.nonzero(rng.random(odds.shape, np.float32) < odds)
        power_kw = rng.uniform(*APPLIANCE_KW, len(home))
        steps = rng.integers(*APPLIANCE_STEPS, len(home), endpoint=True)
        load_kw = STEADY_SHARE * usual_kw
        for gone in range(APPLIANCE_STEPS[1]):
            step = (middle - steps // 2 + gone) % STEPS_PER_DAY
            np.add.at(load_kw, (step, home), (power_kw * (gone < steps)).astype(np.float32))
        return np.asarray(load_kw)


class LoggedHouses:
    """Each home is one of the logged houses, and lives its days in order from a random one."""

    def __init__(self, homes: int, logged_kw: Array, seed: list[int]) -> None:
        """`logged_kw` is by day, step and house."""
        rng = np.random.default_rng(seed)
        self._logged_kw = logged_kw
        self._house = rng.integers(logged_kw.shape[2], size=homes)
        self._first_day = rng.integers(len(logged_kw), size=homes)

    def day_kw(self, day: int) -> Array:
        """By step of the clock from midnight, and by home."""
        days = (self._first_day + day) % len(self._logged_kw)
        return np.asarray(self._logged_kw[days, :, self._house].T)


def read_houses(path: Path, order: DateOrder | None) -> tuple[Array, list[str]]:
    """The whole days in a file, by day, step and house, with notes on what was left out."""
    table = read_table(path, ["start"], MOST_BYTES).without_totals()
    names = [name for name in table.header if column_key(name).endswith("kw")]
    names = [name for name in names if column_key(name) != "solarkw"]
    if not names:
        raise InputError(f"{path}: no column's name ends in _kw. Give one for each house's load.")
    powers_kw = np.array([table.optional_numbers(name) for name in names], np.float32).T
    if len(empty := np.flatnonzero(np.isnan(powers_kw).all(axis=0))):
        raise InputError(f"{path}: {names[empty[0]]} has no values. Fill it, or take it out.")
    if len(strange := np.flatnonzero(((powers_kw < 0) | (powers_kw > MOST_KW)).any(axis=1))):
        cause = f"a load is not between 0 and {MOST_KW} kW"
        raise table.error(int(strange[0]), cause, "Give each house's own mean load in kW")
    starts = parse_times(table.texts("start"), table.error, order, "Give --date-order")
    rows = {start.replace(tzinfo=None): row for row, start in enumerate(starts) if start}
    length = min((later - start for start, later in pairwise(sorted(rows))), default=None)
    if not length or length % STEP or timedelta(hours=1) % length:
        raise InputError(
            f"{path}: its rows are not 5, 10, 15, 20, 30 or 60 minutes apart. Mend it."
        )
    midnights = sorted({datetime.combine(start.date(), datetime.min.time()) for start in rows})
    days = []
    for midnight in midnights:
        places = [rows.get(midnight + n * length, -1) for n in range(timedelta(days=1) // length)]
        if min(places) >= 0 and not np.isnan(powers_kw[places]).any():
            days.append(powers_kw[places].repeat(length // STEP, axis=0))
    if not days:
        raise InputError(f"{path}: no day is whole, from midnight to midnight. Give at least one.")
    lacking = len(midnights) - len(days)
    notes = [f"{path}: days with a gap are left out: {lacking}"] if lacking else []
    return np.array(days), notes
