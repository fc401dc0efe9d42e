"""Solves a problem on PyPSA and HiGHS. It runs in PyPSA's environment, and prints one JSON line.

python pypsa_peer.py dispatch|planning PROBLEM.npz
"""

import json
import logging
import sys
import time

import numpy as np
import pandas as pd
import pypsa

pypsa.options.general.allow_network_requests = False
pypsa.options.api.legacy_string_dtype = True
logging.disable(logging.WARNING)


def add_grid(network, problem):
    network.add("Bus", "bus")
    network.add(
        "Generator",
        [f"plant {index}" for index in range(len(problem["capacity_mw"]))],
        bus="bus",
        p_nom=problem["capacity_mw"],
        marginal_cost=problem["cost_per_mwh"],
    )
    # Must-run output comes off the load, so that wind cannot displace it to meet a mandate.
    load = pd.Series(problem["load_mw"] - problem["must_run_mw"], network.snapshots).clip(lower=0)
    network.add("Load", "load", bus="bus", p_set=load)
    network.add(
        "Generator",
        "lost load",
        bus="bus",
        p_nom=problem["load_mw"].max(),
        marginal_cost=float(problem["lost_load_per_mwh"]),
    )
    return pd.Series(problem["wind_availability"], network.snapshots)


def solve(network, **options):
    status = network.optimize(
        solver_name="highs", log_to_console=False, include_objective_constant=False, **options
    )
    if status != ("ok", "optimal"):
        raise RuntimeError(status)


def dispatch(problem):
    network = pypsa.Network(snapshots=range(len(problem["load_mw"])))
    wind = add_grid(network, problem)
    network.add("Generator", "wind", bus="bus", p_nom=float(problem["wind_mw"]), p_max_pu=wind)
    seconds = []
    for _ in range(5):
        began = time.process_time()
        solve(network)
        seconds.append(time.process_time() - began)
    prices = network.buses_t.marginal_price["bus"].tolist()
    return {"seconds": np.median(seconds), "cost_usd": network.objective, "price_per_mwh": prices}


def planning(problem):
    years = list(range(1, int(problem["years"]) + 1))
    hours = range(len(problem["load_mw"]) // len(years))
    network = pypsa.Network()
    network.set_snapshots(pd.MultiIndex.from_product([years, hours]))
    network.investment_periods = years
    network.snapshot_weightings["objective"] = problem["days"]
    wind = add_grid(network, problem)
    for year in years[1:]:
        new = {"bus": "bus", "p_nom_extendable": True, "build_year": year, "lifetime": len(years)}
        wind_cost, gas_cost, fuel = problem["wind_gas_and_fuel_costs"]
        network.add("Generator", f"wind {year}", capital_cost=wind_cost, p_max_pu=wind, **new)
        network.add("Generator", f"gas {year}", capital_cost=gas_cost, marginal_cost=fuel, **new)

    def mandate(network, snapshots):
        last = slice(-len(hours), None)
        days, farms = problem["days"][last], [f"wind {year}" for year in years[1:]]
        output = network.model["Generator-p"].sel(name=farms).isel(snapshot=last).sum("name")
        least_mwh = float(problem["mandate"] * days @ problem["load_mw"][last])
        network.model.add_constraints((output * days).sum() >= least_mwh, name="mandate")

    solve(network, multi_investment_periods=True, extra_functionality=mandate)
    return {"total_cost_usd": network.objective}


if __name__ == "__main__":
    task = {"dispatch": dispatch, "planning": planning}[sys.argv[1]]
    print(json.dumps(task(dict(np.load(sys.argv[2]))) | {"version": pypsa.__version__}))
