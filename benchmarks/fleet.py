"""A day of distinct households in the array engine, beside ACN-Sim.

python -m benchmarks.fleet PYTHON

PYTHON is that of an environment with `pip install acnportal`. A car-step is an hour for which a car
is plugged in. Each side is timed for simulating the day, and for that and making the cars. We plan
each car on the spread. ACN-Sim runs its simplest policy, at whichever fleet size suits it best.
"""

import json
import multiprocessing
import resource
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridsim.case.california import california
from gridsim.fleet.engine import meter
from gridsim.fleet.sample import FleetAssumptions, sample_fleet
from gridsim.grid.broadcast import Broadcast
from protocol import Spread


def fleet_of(households):
    return sample_fleet(california(), FleetAssumptions(), households, [0])


def slots(cohort):
    return np.floor(cohort.arrives).astype(int), np.ceil(cohort.declared).astype(int)


def car_steps(fleet):
    return sum(int((end - first).sum()) for first, end in map(slots, fleet.cohorts()))


def ours(households):
    broadcast = Broadcast(california().profile.demand_mw / 1000, Spread(relative=0.01))
    fleet, making = fleet_of(households), 0.0

    def cohorts():
        nonlocal making
        source = fleet.cohorts()
        while True:
            asked = time.process_time()
            cohort = next(source, None)
            making += time.process_time() - asked
            if cohort is None:
                return
            yield cohort

    began = time.process_time()
    meter(broadcast, replace(fleet, cohorts=cohorts))
    seconds = time.process_time() - began
    rates = car_steps(fleet) / np.array([seconds - making, seconds])
    return rates, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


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
    *seconds, energy_kwh = json.loads(output)
    assert np.isclose(energy_kwh, sum(car[2] for car in cars), rtol=1e-3)
    return car_steps(fleet) / np.array(seconds)


def show(name, size, rates, remark=""):
    print(f"{name:8}{size:>11,}{rates[0]:>13,.0f}{rates[1]:>13,.0f}  {remark}")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    print("Car-steps per CPU second, simulating alone and with making the cars (target: 500 times)")
    best = np.zeros(2)
    for size in (30, 100, 300, 1000):
        show("ACN-Sim", size, rates := peer(sys.argv[1], size))
        best = np.maximum(best, rates)
    for size in (1_000_000, 3_000_000, 10_000_000):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            rates, seconds, mib = pool.apply(ours, [size])
        alone, whole = rates / best
        remark = f"{alone:,.0f} and {whole:,.0f} times; {seconds:.2f} CPU s, {mib:.0f} MiB"
        show("engine", size, rates, remark)
