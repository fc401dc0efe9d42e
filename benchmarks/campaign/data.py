"""Real households' loads and real day-ahead prices, from the folder of reference data."""

import csv
import math
import os
import random
from functools import cache
from pathlib import Path
from typing import NamedTuple

from benchmarks.campaign import DAY, HOUR, MINUTE

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("VALLEYFILL_DATA", ROOT.parent / "shared")) / "data"
MADE_UP = "made up"


class Series(NamedTuple):
    """Values at even steps from a midnight. After its last whole day it begins again."""

    name: str
    step: int
    values: list[float]

    def at(self, time):
        whole_days = len(self.values) * self.step // DAY
        return self.values[int(time % (whole_days * DAY) // self.step)]

    def usual(self, time):
        """The mean at this time of day over the week before."""
        return sum(self.at(time - days * DAY) for days in range(1, 8)) / 7

    def next_change(self, time):
        return (time // self.step + 1) * self.step


@cache
def loads():
    """Households' loads in kW, or a made-up one where the data is absent."""
    home = DATA / "home"
    if not home.is_dir():
        return [_made_up_load()]
    sydney = _rows(home / "solarhome_bench/data_2011-2012.csv")
    flanders = _rows(home / "exports/fluvius_en_15min_2023.csv", ";")
    offtake = [row["Volume"] or "0" for row in flanders if row["Register"].startswith("Offtake")]
    found = [
        Series("Ausgrid", 30 * MINUTE, [float(row["GC"]) for row in sydney]),
        Series("Fluvius", 15 * MINUTE, [4 * float(kwh.replace(",", ".")) for kwh in offtake]),
    ]
    for number in (1, 10):
        rows = _rows(home / f"citylearn2022/Building_{number}.csv")[1:]  # from midnight
        values = [float(row["Equipment Electric Power [kWh]"]) for row in rows]
        found.append(Series(f"CityLearn {number}", HOUR, values))
    return found


@cache
def day_ahead_prices():
    """Hourly prices per MWh. There are none where the data is absent."""
    folder = DATA / "prices"
    if not folder.is_dir():
        return []
    german = _rows(folder / "entsoe/DE-LU_Day-ahead Prices_202401010000-202501010000.csv")
    cells = [row["Day-ahead Price [EUR/MWh]"] for row in german]
    pjm = _rows(folder / "pjm/da_hrl_lmps.csv")
    return [
        Series("DE-LU", HOUR, [float(cell) for cell in cells if cell not in ("", "-")]),
        Series("PJM", HOUR, [float(row["total_lmp_da"]) for row in pjm]),
    ]


def _rows(path, delimiter=","):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file, delimiter=delimiter))


def _made_up_load():
    rng, values = random.Random(0), []
    for half_hour in range(48 * 60):
        evening = math.exp(-(((half_hour % 48 / 2 - 19) / 2.5) ** 2))
        values.append(0.3 + rng.expovariate(1) * (0.2 + 1.5 * evening))
    return Series(MADE_UP, 30 * MINUTE, values)
