"""Checks `gridsim clear`'s JSON against pglib-uc's MODEL.tex. It imports nothing of gridsim.

Its names are the model's, and its hours count from 1. A fault is named by the equation's label.
"""

from itertools import pairwise

import numpy as np

TOLERANCE_MW = 1e-4
# From the library's own model in HiGHS: a cost that none can beat, and the best that was found.
KNOWN_USD = {
    "rts_gmlc_2020-07-06": (3_728_867.74, 3_729_240.37),
    "rts_gmlc_2020-01-27": (1_226_134.39, 1_238_272.29),
    "ca_2015-03-01_reserves_3": (31_875.34, 31_902.41),
}


def faults(instance, result):
    """The labels of the constraints that a result breaks."""
    hours = instance["time_periods"]
    found, cost = set(), 0.0
    supply, reserve = np.zeros(hours), np.zeros(hours)
    for name, plant in instance["thermal_generators"].items():
        plan = result["thermal_generators"][name]
        found |= set(commitment_faults(plant, plan["on"])) | set(_output_faults(plant, plan))
        supply += plan["output_mw"]
        reserve += plan["reserve_mw"]
        points = plant["piecewise_production"]
        hourly = np.interp(
            plan["output_mw"], *zip(*((p["mw"], p["cost"]) for p in points), strict=True)
        )
        cost += hourly @ plan["on"] + start_cost(plant, plan["on"])
    for name, plant in instance["renewable_generators"].items():
        output = np.array(result["renewable_generators"][name]["output_mw"])
        allowed = output.clip(plant["power_output_minimum"], plant["power_output_maximum"])
        if np.abs(output - allowed).max() > TOLERANCE_MW:
            found.add("WindLimit")
        supply += output
    if np.abs(supply - instance["demand"]).max() > TOLERANCE_MW:
        found.add("UCDemand")
    if (reserve < np.array(instance["reserves"]) - TOLERANCE_MW).any():
        found.add("UCReserves")
    if not np.isclose(cost, result["cost_usd"], rtol=1e-8):
        found.add("obj")
    return found


def switches(plant, on):
    """The model's u, v and w, from hour 0."""
    u = [plant["unit_on_t0"], *on]
    v = [0] + [int(u[t] > u[t - 1]) for t in range(1, len(u))]
    w = [0] + [int(u[t] < u[t - 1]) for t in range(1, len(u))]
    return u, v, w


def commitment_faults(plant, on):
    u, v, w = switches(plant, on)
    hours, up, down = len(on), plant["time_up_minimum"], plant["time_down_minimum"]
    if not set(on) <= {0, 1}:
        yield "binary"
    if u[0] and not all(on[: max(up - plant["time_up_t0"], 0)]):
        yield "initialUpRequirement"
    if not u[0] and any(on[: max(down - plant["time_down_t0"], 0)]):
        yield "initialDownRequirement"
    if min(on) < plant["must_run"]:
        yield "MustRun"
    up, down = min(up, hours), min(down, hours)
    if any(sum(v[t - up + 1 : t + 1]) > u[t] for t in range(up, hours + 1)):
        yield "Startup"
    if any(sum(w[t - down + 1 : t + 1]) > 1 - u[t] for t in range(down, hours + 1)):
        yield "Shutdown"


def start_cost(plant, on):
    """Each start at the cheapest category that STIInit and STISelect allow."""
    _, v, w = switches(plant, on)
    categories, total = plant["startup"], 0.0
    for t in np.flatnonzero(v):
        allowed = [categories[-1]["cost"]]
        for this, colder in pairwise(categories):
            if t >= colder["lag"]:
                is_allowed = any(w[t - i] for i in range(this["lag"], colder["lag"]))
            else:
                is_allowed = t < colder["lag"] - plant["time_down_t0"] + 1
            allowed += [this["cost"]] if is_allowed else []
        total += min(allowed)
    return total


def _output_faults(plant, plan):
    u, v, w = switches(plant, plan["on"])
    least, most = plant["power_output_minimum"], plant["power_output_maximum"]
    p = np.array([u[0] * plant["power_output_t0"], *plan["output_mw"]]) - least * np.array(u)
    r = [0, *plan["reserve_mw"]]
    start_cut = max(most - plant["ramp_startup_limit"], 0)
    stop_cut = max(most - plant["ramp_shutdown_limit"], 0)
    for t in range(1, len(u)):
        first = "Init" if t == 1 else ""
        room_before = (most - least) * u[t - 1] - stop_cut * w[t]
        excess = {
            "nonnegative": -min(p[t], r[t]),
            "MaxOutput1": p[t] + r[t] - ((most - least) * u[t] - start_cut * v[t]),
            f"MaxOutput2{first}": p[t - 1] + r[t - 1] - room_before,
            f"RampUp{first}": p[t] + r[t] - p[t - 1] - plant["ramp_up_limit"],
            f"RampDown{first}": p[t - 1] - p[t] - plant["ramp_down_limit"],
        }
        yield from (label for label, mw in excess.items() if not mw <= TOLERANCE_MW)
