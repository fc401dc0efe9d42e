"""The check on the bill."""

import numpy as np

from gridsim.hil.checks.judgement import Judgement
from gridsim.hil.evidence import Evidence
from gridsim.hil.hindsight import Goal, best_kwh

LEAST_BILL_USD = 0.01


def cost(evidence: Evidence) -> Judgement:
    """The cars' bill is close to the best that hindsight allows."""
    night, cars = evidence.night, evidence.cars
    if night.scenario.has_inverter:
        return Judgement(None, "hindsight knows of no solar panels or home battery")
    if not any(car.totals_kwh.any() for car in cars):
        return Judgement(None, "no power flowed")
    prices_per_kwh = evidence.prices_per_mwh / 1000
    goals = [Goal(car.stay, car.model, float(car.socs_kwh[-1])) for car in cars]
    best = best_kwh(night, goals, evidence.prices_per_mwh)
    net_kwh = [sum(np.subtract(*car.energy_kwh(slot)) for car in cars) for slot in evidence.slots]
    cost_usd = prices_per_kwh @ net_kwh
    best_usd = prices_per_kwh @ best
    # Against all the money that changes hands, since a bill may be near 0 or below it.
    turnover_usd = max(abs(prices_per_kwh * best).sum(), LEAST_BILL_USD)
    extra = (cost_usd - best_usd) / turnover_usd
    limit = evidence.limits.extra_cost
    worst_usd = prices_per_kwh @ best_kwh(night, goals, -evidence.prices_per_mwh)
    if max(cost_usd, worst_usd) - best_usd <= limit * turnover_usd:
        return Judgement(None, f"even the dearest plan costs less than {limit:.1%} more")
    detail = f"{cost_usd:.2f} USD against {best_usd:.2f} in hindsight"
    detail += f": {max(extra, 0):.1%} more, of {limit:.1%} allowed"
    return Judgement(extra <= limit, detail, extra, limit)
