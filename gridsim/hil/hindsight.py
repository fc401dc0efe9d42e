"""The cheapest way to the same final charge, knowing the settled prices. It ignores the taper."""

import numpy as np

from gridsim.hil.scenario import ScenarioCar
from gridsim.support.arrays import Array
from gridsim.support.lp import Program


def best_kwh(car: ScenarioCar, prices_per_mwh: Array, hours: Array, final_kwh: float) -> Array:
    """Net energy at the meter in each slot, in which the car is there for `hours`."""
    count = len(hours)
    efficiency = car.efficiency
    highest_kwh = np.minimum(
        car.arrival_kwh + car.power_kw * efficiency * hours.cumsum(), car.battery_kwh
    )
    # A controller that broke a limit is held to the nearest charge that can be reached without.
    lowest_kwh = car.arrival_kwh - car.discharge_kw / efficiency * hours.sum()
    final_kwh = min(max(final_kwh, lowest_kwh, 0), highest_kwh[-1])
    program = Program()
    bought = program.columns(count, cost=prices_per_mwh, most=car.power_kw * hours)
    sold = program.columns(count, cost=-prices_per_mwh, most=car.discharge_kw * hours)
    for slot in range(count):
        last = slot == count - 1
        least_kwh = final_kwh if last else min(car.floor_kwh, highest_kwh[slot], final_kwh)
        program.row(
            (efficiency, bought[: slot + 1]),
            (-1 / efficiency, sold[: slot + 1]),
            least=least_kwh - car.arrival_kwh,
            most=(final_kwh if last else car.battery_kwh) - car.arrival_kwh,
        )
    solution = program.solve()
    return np.asarray(solution[bought] - solution[sold])
