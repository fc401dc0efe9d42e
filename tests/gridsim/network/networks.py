"""Random networks, and a dispatch of them that shares no code with ours."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from gridsim.case.network import Lines, Network
from gridsim.case.units import CostCurves


def network_of(buses, ends, most_mw=np.inf, mw_per_radian=1000.0, shift=0.0, in_service=True):
    ends = np.array(ends, dtype=np.intp).reshape(-1, 2)
    each = np.ones(len(ends))
    lines = Lines(
        names=[f"L{number}" for number in range(len(ends))],
        from_bus=ends[:, 0],
        to_bus=ends[:, 1],
        in_service=each * in_service > 0,
        mw_per_radian=each * mw_per_radian,
        shift_radians=each * shift,
        least_mw=-each * most_mw,
        most_mw=each * most_mw,
    )
    numbers = [10 * (bus + 1) for bus in range(buses)]
    return Network(
        bus_numbers=numbers, zones=["all"], zone_of_bus=np.zeros(buses, np.intp), lines=lines
    )


def curves_of(step_mw, step_per_mwh, least_mw=0.0, least_usd=0.0, quadratic_usd=0.0):
    each = np.ones(len(step_mw))
    return CostCurves(
        least_mw=each * least_mw,
        least_usd=each * least_usd,
        step_mw=np.array(step_mw, dtype=float).reshape(len(each), -1),
        step_per_mwh=np.array(step_per_mwh, dtype=float).reshape(len(each), -1),
        quadratic_usd=each * quadratic_usd,
    )


def random_grid(rng, quadratic=False):
    """A meshed network with parallel lines, phase shifters, outages and at times islands."""
    buses, plants = rng.integers(3, 14), rng.integers(4, 16)
    ends = [(bus, rng.integers(bus)) for bus in range(1, buses)]
    ends += [rng.choice(buses, 2, replace=False) for _ in range(rng.integers(buses))]
    count = len(ends)
    network = network_of(
        buses,
        ends,
        most_mw=np.where(rng.random(count) < 0.2, np.inf, rng.uniform(20, 150, count)),
        mw_per_radian=rng.uniform(200, 3000, count),
        shift=(rng.random(count) < 0.2) * rng.uniform(-0.004, 0.004, count),
        in_service=rng.random(count) < 0.9,
    )
    curves = curves_of(
        rng.uniform(10, 60, (plants, 3)) * (rng.random((plants, 3)) < 0.8),
        rng.uniform(1, 30, (plants, 3)).cumsum(axis=1),
        least_mw=rng.uniform(0, 30, plants) * (rng.random(plants) < 0.6),
        least_usd=rng.uniform(0, 500, plants),
        quadratic_usd=quadratic * 10 ** rng.uniform(-4, 0, plants) * (rng.random(plants) < 0.7),
    )
    return network, curves, rng.integers(buses, size=plants)


def random_slot(rng, network, curves):
    buses, plants = len(network.bus_numbers), len(curves)
    least_mw = rng.uniform(-100, curves.most_mw)
    return {
        "demand_mw": rng.uniform(-0.1, 1, buses) * rng.uniform(0.1, 1.3) * 100 * plants / buses,
        "free_mw": rng.uniform(0, 100, buses) * (rng.random(buses) < 0.3),
        "on": rng.random(plants) < 0.8,
        "least_mw": least_mw,
        "most_mw": np.maximum(least_mw, curves.least_mw) + rng.uniform(1, 200, plants),
    }


@dataclass
class Reference:
    cost_usd: float
    price_per_mwh: np.ndarray


def by_angles(network, curves, bus, lost_load_per_mwh, slot):
    """The linear programme in angles and flows, with a cost variable over each plant's steps."""
    lines, buses, plants = network.lines, len(network.bus_numbers), len(curves)
    on, demand_mw = slot["on"], slot["demand_mw"]
    least_mw = np.maximum(slot["least_mw"], curves.least_mw) * on
    most_mw = np.minimum(slot["most_mw"], curves.most_mw) * on
    at_bus = np.eye(buses)[:, bus]
    elastic = lost_load_per_mwh is not None
    widest_angle = np.where(np.arange(buses), np.inf, 0)
    bounds = {
        "output": (least_mw, most_mw),
        "cost": (np.where(on, -np.inf, 0), np.full(plants, np.inf)),
        "angle": (-widest_angle, widest_angle),
        "flow": (lines.least_mw, lines.most_mw),
        "free": (np.zeros(buses), slot["free_mw"]),
        "shed": (np.zeros(buses), elastic * demand_mw.clip(0)),
        "spill": (np.zeros(buses), elastic * (at_bus @ least_mw + (-demand_mw).clip(0))),
    }

    def rows(count, **parts):
        return np.hstack(
            [parts.get(name, np.zeros((count, len(low)))) for name, (low, _) in bounds.items()]
        )

    eye = np.eye(buses)
    leaves = eye[:, lines.from_bus] - eye[:, lines.to_bus]
    mw_per_radian = lines.mw_per_radian * lines.in_service
    balance = rows(buses, output=at_bus, flow=-leaves, free=eye, shed=eye, spill=-eye)
    ohm = rows(len(lines), flow=np.eye(len(lines)), angle=-(leaves * mw_per_radian).T)
    above, limits = [], []
    corner_mw, corner_usd = curves.least_mw, curves.least_usd
    for step_mw, per_mwh in zip(curves.step_mw.T, curves.step_per_mwh.T, strict=True):
        above.append(rows(plants, output=np.diag(per_mwh), cost=-np.eye(plants))[on])
        limits.append((per_mwh * corner_mw - corner_usd)[on])
        corner_mw, corner_usd = corner_mw + step_mw, corner_usd + step_mw * per_mwh
    shed = np.full((1, buses), lost_load_per_mwh or 0)
    found = linprog(
        rows(1, cost=np.ones((1, plants)), shed=shed)[0],
        A_ub=np.vstack(above),
        b_ub=np.concatenate(limits),
        A_eq=np.vstack([balance, ohm]),
        b_eq=np.concatenate([demand_mw, -mw_per_radian * lines.shift_radians]),
        bounds=np.hstack([np.array(pair) for pair in bounds.values()]).T,
    )
    assert found.status in (0, 2), found.message
    return Reference(found.fun, found.eqlin.marginals[:buses]) if found.status == 0 else None
