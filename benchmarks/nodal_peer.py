"""Dispatches a network on PyPSA and HiGHS. It runs in PyPSA's environment, and prints a JSON line.

python nodal_peer.py PROBLEM.npz
"""

import json
import sys
import time

import numpy as np
import pandas as pd
import pypsa
from pypsa_peer import solve

REPEATS = 3


def build(problem):
    demand_mw, free_mw = problem["demand_mw"], problem["free_mw"]
    network = pypsa.Network(snapshots=range(len(demand_mw)))
    buses = np.array([f"bus {bus}" for bus in range(demand_mw.shape[1])])
    network.add("Carrier", "AC")
    network.add("Bus", buses)
    network.add(
        "Line",
        [f"line {line}" for line in range(len(problem["most_mw"]))],
        bus0=buses[problem["from_bus"]],
        bus1=buses[problem["to_bus"]],
        x=1 / problem["mw_per_radian"],
        s_nom=problem["most_mw"],
    )
    network.add(
        "Generator",
        [f"step {step}" for step in range(len(problem["step_mw"]))],
        bus=buses[problem["step_bus"]],
        p_nom=problem["step_mw"],
        marginal_cost=problem["step_per_mwh"],
    )

    def add_where_needed(component, kind, field, by_bus, **fixed):
        at = by_bus.any(axis=0)
        names = [f"{kind} at {bus}" for bus in buses[at]]
        series = pd.DataFrame(by_bus[:, at], network.snapshots, names)
        network.add(component, names, bus=buses[at], **{field: series}, **fixed)

    add_where_needed("Load", "demand", "p_set", demand_mw)
    add_where_needed("Generator", "free", "p_max_pu", free_mw, p_nom=1)
    return network


if __name__ == "__main__":
    problem = dict(np.load(sys.argv[1]))
    seconds = []
    for _ in range(REPEATS):
        network = build(problem)
        began = time.process_time()
        solve(network, io_api="direct", set_names=False)
        seconds.append(time.process_time() - began)
    result = {
        "seconds": min(seconds),
        "cost_usd": network.objective,
        "price_per_mwh": network.buses_t.marginal_price.to_numpy().tolist(),
        "version": pypsa.__version__,
    }
    print(json.dumps(result))
