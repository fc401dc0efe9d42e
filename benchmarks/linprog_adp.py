"""The algorithm of 2.3.3 with one linprog call for each dispatch: the trainer's plain peer."""

import numpy as np
from scipy.optimize import linprog

TIE = 1e-6  # at exactly the reservation price, cars wait


def train_with_linprog(case, model, days, slope_step=0.5, price_step=0.1):
    """The charge slopes after one iteration on each of `days`."""
    length, last = model.charge_hours, 24 - model.charge_hours
    costs = [*case.plants.cost_per_mwh, case.system.lost_load_per_mwh, 0]
    limits = [(0, most) for most in (*case.plants.capacity_mw, None)]
    prices, slopes = np.zeros(24), np.zeros(last)

    def dispatch(load_mw, wind, slope=0.0, waiting_mw=0.0):
        """The last two variables are the free supply and the cars started."""
        bounds = [*limits, (0, model.must_run_mw + wind * model.wind_mw), (0, waiting_mw)]
        row = [1] * len(costs) + [-1]
        return linprog([*costs, slope + TIE], A_eq=[row], b_eq=[load_mw], bounds=bounds)

    for iteration, day in enumerate(days):
        cars_mw, waiting_mw = np.zeros(24), 0.0
        for hour in range(last + 1, 24):
            cars_mw[: hour + length - 24] += day.arrivals_mw[hour]
        for hour in range(24):
            started_mw = waiting_mw + day.arrivals_mw[hour]
            if hour < last:
                load_mw = day.demand_mw[hour] + cars_mw[hour]
                expected_mw = waiting_mw + model.mean.arrivals_mw[hour]
                lp = dispatch(
                    load_mw, model.mean.wind_availability[hour], slopes[hour], expected_mw
                )
                started_mw = min(lp.x[-1], started_mw)
            waiting_mw += day.arrivals_mw[hour] - started_mw
            cars_mw[hour : hour + length] += started_mw
        for hour in range(24):
            lp = dispatch(day.demand_mw[hour] + cars_mw[hour], day.wind_availability[hour])
            prices[hour] += (price_step if iteration else 1) * (
                lp.eqlin.marginals[0] - prices[hour]
            )
        runs = [prices[start : start + length].sum() for start in range(last + 1)]
        for hour in range(last):
            value = runs[hour] - prices[hour] - min(runs[hour + 1 :])
            slopes[hour] += (slope_step if iteration else 1) * (value - slopes[hour])
    return slopes
