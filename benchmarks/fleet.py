"""A day of distinct households in the array engine, beside ACN-Sim.

python -m benchmarks.fleet PYTHON

PYTHON is that of an environment with `pip install acnportal`. A car-step is an hour for which a car
is plugged in. Our time includes drawing the households and planning each on the spread. ACN-Sim's
is that of `run` alone, with its simplest policy, at whichever fleet size suits it best.
"""

import json
import multiprocessing
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from gridsim.case.california import california
from gridsim.fleet.engine import Broadcast, follow_prices, meter
from gridsim.fleet.sample import Habits, sample_fleet
from protocol import Spread


def fleet_of(households):
    return sample_fleet(california(), Habits(), households, [0])


def slots(cohort):
    return np.floor(cohort.arrives).astype(int), np.ceil(cohort.declared).astype(int)


def car_steps(fleet):
    return sum(int((end - first).sum()) for first, end in map(slots, fleet.cohorts()))


def ours(households):
    broadcast = Broadcast(california().profile.demand_mw / 1000, Spread(relative=0.01))
    began = time.process_time()
    fleet = fleet_of(households)
    meter(follow_prices(broadcast, fleet), fleet)
    seconds = time.process_time() - began
    return (
        car_steps(fleet) / seconds,
        seconds,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    )


def peer(python, households):
    fleet = fleet_of(households)
    cars = [
        car
        for c in fleet.cohorts()
        for car in zip(*(v.tolist() for v in (*slots(c), c.energy_kwh, c.power_kw)), strict=True)
    ]
    script = Path(__file__).with_name("acnsim_peer.py")
    output = subprocess.check_output(
        [python, "-W", "ignore", script], input=json.dumps(cars).encode()
    )
    seconds, energy_kwh = json.loads(output)
    assert np.isclose(energy_kwh, sum(car[2] for car in cars), rtol=1e-3)
    return car_steps(fleet) / seconds


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    rates = {size: peer(sys.argv[1], size) for size in (30, 100, 300, 1000)}
    for size, rate in rates.items():
        print(f"ACN-Sim {size:>10,} cars {rate:>12,.0f} car-steps/s")
    for size in (1_000_000, 3_000_000, 10_000_000):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            rate, seconds, mib = pool.apply(ours, [size])
        print(
            f"engine  {size:>10,} cars {rate:>12,.0f} car-steps/s  {seconds:5.2f} CPU s"
            f"  {mib:4.0f} MiB  {rate / max(rates.values()):,.0f} times the best (target: 500)"
        )
