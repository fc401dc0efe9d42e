"""Small instances in pglib-uc's format, and their optimum by trying every commitment."""

import itertools
import json

import numpy as np

from gridsim.case.pglib_uc import read_pglib_uc
from gridsim.commands._commitment import as_problem
from gridsim.support.lp import Infeasible, Program
from tests.gridsim.commitment.checker import commitment_faults, start_cost, switches


def plant(least=10, most=100, per_mwh=20, **changes):
    """A plant that is off, and that nothing holds back."""
    return {
        "must_run": 0,
        "power_output_minimum": least,
        "power_output_maximum": most,
        "ramp_up_limit": most,
        "ramp_down_limit": most,
        "ramp_startup_limit": most,
        "ramp_shutdown_limit": most,
        "time_up_minimum": 1,
        "time_down_minimum": 1,
        "unit_on_t0": 0,
        "power_output_t0": 0,
        "time_up_t0": 0,
        "time_down_t0": 9,
        "startup": [{"lag": 1, "cost": 0}],
        "piecewise_production": [{"mw": mw, "cost": mw * per_mwh} for mw in (least, most)],
    } | changes


def running(mw, hours=9):
    return {"unit_on_t0": 1, "power_output_t0": mw, "time_up_t0": hours, "time_down_t0": 0}


def instance(demand, wind=None, reserves=None, **plants):
    zeros = [0] * len(demand)
    return {
        "time_periods": len(demand),
        "demand": demand,
        "reserves": reserves or zeros,
        "thermal_generators": plants,
        "renewable_generators": {
            "wind": {"power_output_minimum": zeros, "power_output_maximum": wind or zeros}
        },
    }


def random_instance(rng, plants, hours):
    thermal = {f"g{number}": _random_plant(rng) for number in range(plants)}
    capacity = sum(plant["power_output_maximum"] for plant in thermal.values())
    demand = capacity * (rng.uniform(0.2, 0.5) + rng.uniform(-0.15, 0.2, hours))
    wind = demand * rng.choice([0, 0.2, 1.1], hours)
    reserves = demand * rng.choice([0, 0.15])
    return instance(demand.tolist(), wind.tolist(), reserves.tolist(), **thermal)


def _random_plant(rng):
    least = float(rng.choice([0, 10, 20, 30]))
    span = float(rng.choice([0, 30, 60, 60, 90])) or 5.0 * (least == 0)
    mw = np.linspace(least, least + span, 3 if span else 1)
    steps = np.diff(mw) * np.sort(rng.uniform(10, 50, len(mw) - 1))
    usd = rng.uniform(50, 600) + np.append(0, steps.cumsum())
    down, kinds = int(rng.choice([1, 1, 2, 3])), rng.integers(1, 4)
    lags = down + np.append(0, rng.integers(1, 3, kinds - 1).cumsum())
    costs = rng.uniform(0, 200, kinds).cumsum()
    made = plant(
        least,
        least + span,
        ramp_up_limit=span * rng.choice([0.3, 0.6, 2]),
        ramp_down_limit=span * rng.choice([0.3, 0.6, 2]),
        ramp_startup_limit=max(least + span * rng.choice([-0.1, 0, 0, 0, 0.4, 0.4, 2, 2, 2]), 0),
        ramp_shutdown_limit=max(least + span * rng.choice([-0.1, 0, 0, 0, 0.4, 0.4, 2, 2, 2]), 0),
        time_up_minimum=int(rng.choice([1, 1, 2, 3, 4])),
        time_down_minimum=down,
        time_down_t0=int(rng.integers(1, 6)),
        startup=[{"lag": int(lag), "cost": cost} for lag, cost in zip(lags, costs, strict=True)],
        piecewise_production=[{"mw": x, "cost": y} for x, y in zip(mw, usd, strict=True)],
    )
    if rng.random() < 0.6:
        made |= running(least + span * rng.choice([0, 0.3, 1]), int(rng.integers(1, 4)))
        made["must_run"] = int(rng.random() < 0.15)
    return made


def save(folder, document):
    path = folder / "instance.json"
    path.write_text(json.dumps(document))
    return path


def problem_of(folder, document):
    return as_problem(read_pglib_uc(save(folder, document)))


def cheapest_usd(document, problem):
    """The optimum, or infinity. The plants are the document's, and all else is the problem's."""
    plants = list(document["thermal_generators"].values())
    is_free = problem.before is None
    options = [list(_commitments(plant, problem.hours, is_free)) for plant in plants]
    dispatch = _Dispatch(plants, problem)
    best = np.inf
    for choice in itertools.product(*options):
        starts_usd = sum(usd for _, usd in choice)
        best = min(best, starts_usd + dispatch.cost_usd([uvw for uvw, _ in choice]))
    return best


def _commitments(plant, hours, is_free):
    for on in itertools.product((0, 1), repeat=hours):
        if not is_free:
            if not any(commitment_faults(plant, on)):
                yield np.array(switches(plant, on)), start_cost(plant, on)
            continue
        # The first hour is as if the plant had long been so.
        past = 10
        settled = plant | (running(0, 99) if on[0] else {"unit_on_t0": 0, "time_down_t0": 99})
        longer = on[:1] * past + on
        if not any(commitment_faults(settled, longer)):
            yield np.array(switches(settled, on)), start_cost(settled, longer)


class _Dispatch:
    """The model as it is written, with u, v and w given."""

    def __init__(self, plants, problem):
        self._program = program = Program()
        hours, buses = problem.demand_mw.shape
        lost = problem.lost_load_per_mwh

        def slack(shape, share, most=np.inf):
            return program.columns(shape, cost=share * (lost or 0), most=most if lost else 0)

        net_mw = problem.demand_mw - problem.free_least_mw
        free = program.columns(
            (hours, buses), least=problem.free_least_mw, most=problem.free_most_mw
        )
        has_plant = np.isin(range(buses), problem.bus)
        shed = slack((hours, buses), 1, net_mw.clip(0))
        spilled = slack((hours, buses), 0.1, np.where(has_plant, np.inf, (-net_mw).clip(0)))
        supply = [
            [(1, free[:, bus]), (1, shed[:, bus]), (-1, spilled[:, bus])] for bus in range(buses)
        ]
        reserve = [(1, slack(hours, 0.1))]
        self._given = []
        for plant, bus in zip(plants, problem.bus, strict=True):
            output, held = self._add_plant(plant, hours, problem.before is None)
            supply[bus] += output
            reserve.append((1, held))
        if store := problem.storage:
            supply[store.bus[0]] += self._add_store(store, hours, problem.before)
        program.rows(*reserve, least=problem.reserve_mw)
        injection = program.columns((hours, buses), least=-np.inf)
        for bus, demand in enumerate(problem.demand_mw.T):
            program.rows(*supply[bus], (-1, injection[:, bus]), least=demand, most=demand)
        lines = problem.lines
        for hour in injection:
            for island in set(lines.island):
                program.row((1, hour[lines.island == island]), least=0, most=0)
            for factors, least, most in zip(
                lines.shift_factors, lines.least_mw, lines.most_mw, strict=True
            ):
                program.row((factors, hour), ([1, -1], slack(2, 1)), least=least, most=most)

    def cost_usd(self, switchings):
        given = np.ravel(switchings)
        self._program.bound_rows(self._given, given, given)
        try:
            self._program.solve()
        except Infeasible:
            return np.inf
        return self._program.objective

    def _add_plant(self, plant, hours, is_free):
        program = self._program
        u, v, w = given = program.columns((3, hours + 1))
        self._given += [program.row((1, column)) for column in given.ravel()]
        least, most = plant["power_output_minimum"], plant["power_output_maximum"]
        points = plant["piecewise_production"]
        blend = [program.columns(hours, cost=point["cost"]) for point in points]
        p, r = program.columns((2, hours + 1))
        program.rows((-1, u[1:]), *((1, share) for share in blend), least=0, most=0)
        above = [(point["mw"] - least, share) for point, share in zip(points, blend, strict=True)]
        program.rows((-1, p[1:]), *above, least=0, most=0)
        if not is_free:
            first = plant["unit_on_t0"] * (plant["power_output_t0"] - least)
            program.row((1, p[0]), least=first, most=first)
        for hour, cut, switch in (
            (slice(1, None), most - plant["ramp_startup_limit"], v[1:]),
            (slice(None, -1), most - plant["ramp_shutdown_limit"], w[1:]),
        ):
            program.rows(
                (1, p[hour]), (1, r[hour]), (least - most, u[hour]), (max(cut, 0), switch), most=0
            )
        program.rows((1, p[1:]), (1, r[1:]), (-1, p[:-1]), most=plant["ramp_up_limit"])
        program.rows((1, p[:-1]), (-1, p[1:]), most=plant["ramp_down_limit"])
        return [(least, u[1:]), (1, p[1:])], r[1:]

    def _add_store(self, store, hours, before):
        program = self._program
        charge, discharge = program.columns((2, hours), most=store.power_mw[0])
        level = program.columns(hours + 1, most=store.capacity_mwh[0])
        first = store.capacity_mwh[0] / 2 if before is None else before.stored_mwh[0]
        program.rows((1, level[[0, -1]]), least=first, most=first)
        flows = (store.round_trip_efficiency[0], charge), (-1, discharge)
        program.rows((1, level[:-1]), *flows, (-1, level[1:]), least=0, most=0)
        return [(1, discharge), (-1, charge)]
