"""The planner's problem, stated independently as a MILP for HiGHS."""

import highspy

from tests.support import HOUR


def least_cost(quotes, vehicle, preferences, spare_worth=0.0):
    """Bill plus wear, less the worth of energy above the target, for a car at or over its floor."""
    model = highspy.Highs()
    model.silent()
    model.setOptionValue("mip_rel_gap", 0)
    model.setOptionValue("mip_abs_gap", 1e-8)
    ceiling = max(preferences.target_kwh, vehicle.soc_kwh)
    if preferences.price_limit_per_kwh is not None:
        ceiling = vehicle.capacity_kwh
    level, cost, charging = vehicle.soc_kwh, 0, []
    for quote in quotes:
        hours = max((min(quote.end, preferences.deadline) - quote.start) / HOUR, 0)
        bought, sold = model.addVariable(), model.addVariable()
        for energy, power_kw in ((bought, vehicle.charge_kw), (sold, vehicle.discharge_kw)):
            running = model.addVariable(0, hours)
            model.addConstr(energy <= power_kw * running)
            model.addConstr(energy >= min(vehicle.min_kw or power_kw, power_kw) * running)
        buys = model.addBinary()
        model.addConstr(bought <= vehicle.charge_kw * hours * buys)
        model.addConstr(sold <= vehicle.discharge_kw * hours * (1 - buys))
        taken = sold * (1 / vehicle.discharge_efficiency)
        after = model.addVariable(preferences.min_soc_kwh, ceiling)
        model.addConstr(after == level + vehicle.charge_efficiency * bought - taken)
        cost += quote.import_per_kwh * bought - quote.export_per_kwh * sold
        cost += vehicle.wear_per_kwh * taken
        level = after
        charging.append((bought, buys, vehicle.charge_kw * hours))
    model.addConstr(level >= preferences.target_kwh)
    if preferences.uninterrupted:
        _one_run(model, charging)
    model.minimize(cost - spare_worth * (level - preferences.target_kwh))
    assert model.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return model.getObjectiveValue()


def _one_run(model, charging):
    """One block of slots, each of them full but for the first and the last."""
    on = [0, *(buys for _, buys, _ in charging), 0]
    starts = [model.addVariable() for _ in charging]
    for index, (bought, buys, most_kwh) in enumerate(charging):
        model.addConstr(starts[index] >= buys - on[index])
        model.addConstr(bought >= most_kwh * (on[index] + on[index + 2] - 1))
    model.addConstr(sum(starts) <= 1)
