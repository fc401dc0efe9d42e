"""The cheapest run as one linear program on HiGHS, which shares no code with hindsight."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import block_array, coo_array, eye_array, kron

from gridsim.fleet.trips import Sessions


def with_fewer_plants(case):
    few = {name: values[::8] for name, values in vars(case.plants).items() if values is not None}
    few["capacity_mw"] = 8 * few["capacity_mw"]
    return replace(case, plants=replace(case.plants, **few))


def linear_program_usd(trips, mwh=0, mw=0, round_trip=1, wear=0, left_per_mwh=0):
    """Every session, every step of the merit order, and one store that begins empty."""
    calendar, cars = trips.calendar, Sessions.joined([trips.on(day) for day in trips.days])
    market, hours, slots = calendar.market, calendar.slot_hours, len(calendar)
    starts = np.arange(slots) * hours
    room = np.minimum(cars.leaves[:, None], starts + hours) - np.maximum(
        cars.arrives[:, None], starts
    )
    car, slot = np.nonzero(room > 0)
    pairs, each, one_way = np.arange(len(car)), eye_array(slots), round_trip**0.5
    car_mw = (cars.power_kw * cars.mw_per_kw)[car] / hours
    load = coo_array((car_mw, (slot, pairs)), (slots, len(car)))
    supply = kron(each, np.ones((1, len(market.step_mw) + 1)))
    needs = coo_array((np.ones(len(car)), (car, pairs)), (len(cars), len(car)))
    kept = eye_array(slots, k=-1) - each
    # The columns are each car's hours in each slot, supply, charge, discharge and stored energy.
    matrix = block_array(
        [
            [load, -supply, each, -each, None],
            [needs, None, None, None, None],
            [None, None, hours * one_way * each, -hours / one_way * each, kept],
        ],
        format="csr",
    )
    need_hours = np.minimum(cars.energy_kwh / cars.power_kw, cars.leaves - cars.arrives)
    supply_usd = np.tile([*market.step_per_mwh, market.lost_load_per_mwh], slots) * hours
    costs = np.concatenate([0 * pairs, supply_usd, np.repeat([0, wear * hours, 0], slots)])
    costs[-1] = -left_per_mwh
    supply_mw = np.tile([*market.step_mw, np.inf], slots)
    most = np.concatenate([room[car, slot], supply_mw, np.repeat([mw, mw, mwh], slots)])
    return linprog(
        costs,
        matrix[:slots],
        -calendar.net_mw,
        matrix[slots:],
        np.append(need_hours, np.zeros(slots)),
        np.transpose([np.zeros(len(most)), most]),
    ).fun
