"""Signals by zone, and one common signal, on a network with day-ahead commitment.

python -m benchmarks.zones CASE MONDAY...

Each week is a run of its own, whose operator begins knowing nothing of the cars. Each signal is
scored against hindsight on its own commitment.
"""

import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from gridsim.case.read import read_case
from gridsim.fleet.nodal_hindsight import nodal_hindsight
from gridsim.studies.calendar import ZONAL_KINDS, Part, built_in_policies
from gridsim.studies.calendar_options import CalendarOptions

SIGNALS = {"spread": "zonal", "common": "common"}
# By then the operator has metered two nights. Few cars are plugged in at that hour of the morning.
SETTLED_HOURS = 58
TOTALS = (
    "starts",
    "start_usd",
    "curtailed_mwh",
    "lost_load_mwh",
    "congested_hours",
    "missed_departures",
)


def run_week(case, monday):
    """By policy, its cost over the week and once settled, and its other totals."""
    days = {"first": monday, "last": monday + timedelta(days=6), "clearing": "commitment"}
    study, _ = CalendarOptions(**days).study(read_case(case))
    makers = built_in_policies()
    entries = {n: [Part(makers[n], zonal=n in ZONAL_KINDS)] for n in ("steady", "common", "spread")}
    results = study.run(entries).results
    no_cars, _ = CalendarOptions(**days, penetration=0, households=1).study(read_case(case))
    results["no cars"] = no_cars.run({}).results["flat"]

    costs = {name: result.cost_usd for name, result in results.items()}
    costs["spread's best"] = costs["hindsight"]
    best = nodal_hindsight(study.trips, results["common"].record)
    costs["common's best"] = best.books.supply().cost_usd
    settled = round(SETTLED_HOURS / study.trips.calendar.slot_hours)
    costs = {name: np.array([usd.sum(), usd[settled:].sum()]) for name, usd in costs.items()}
    totals = {
        name: np.array([r.totals().get(key, 0) for key in TOTALS]) for name, r in results.items()
    }
    return costs, totals


def print_shares(title, costs):
    print(title)
    for name, label in SIGNALS.items():
        best = costs[f"{name}'s best"]
        over = {
            base: (costs[base] - costs[name]) / (costs[base] - best) for base in ("flat", "steady")
        }
        (week, settled), (over_steady, _) = over.values()
        print(
            f"  {label:7}{week:7.1%} of the saving over flat, and {settled:.1%} once settled;"
            f" {over_steady:.1%} of that over steady; ${(costs[name] - best)[0]:,.0f} too dear",
            flush=True,
        )


def main():
    case, mondays = Path(sys.argv[1]), list(map(date.fromisoformat, sys.argv[2:]))
    all_costs, all_totals = defaultdict(int), defaultdict(int)
    with ProcessPoolExecutor() as pool:
        for monday, (costs, totals) in zip(
            mondays, pool.map(partial(run_week, case), mondays), strict=True
        ):
            print_shares(f"The week from {monday}", costs)
            for sums, week in ((all_costs, costs), (all_totals, totals)):
                for name, values in week.items():
                    sums[name] += values
    print_shares("All weeks", all_costs)
    print(f"{'':10}{'cost_usd':>14}" + "".join(f"{key:>19}" for key in TOTALS))
    for name, totals in all_totals.items():
        print(
            f"{name:10}{all_costs[name][0]:14,.0f}" + "".join(f"{total:19,.0f}" for total in totals)
        )


if __name__ == "__main__":
    main()
