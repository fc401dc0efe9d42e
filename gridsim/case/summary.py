"""A case's main figures, and what is legal in it but probably not meant."""

from collections import defaultdict
from typing import Any

from gridsim.case.model import Case

MOST_CARS_SHARE = 0.5  # of other demand; all of California's cars come to a quarter
MOST_RESERVE = 3
PERFECT_MMBTU_PER_MWH = 3.412


def summarise_case(case: Case) -> dict[str, Any]:
    system, plants, profile = case.system, case.plants, case.profile
    cars = system.vehicles
    by_fuel: dict[str, list[float]] = defaultdict(list)
    for fuel, capacity_mw in zip(plants.fuels, plants.capacity_mw, strict=True):
        by_fuel[fuel].append(float(capacity_mw))
    figures = {
        "name": system.name,
        "plants": len(plants.names),
        "capacity_mw": float(plants.capacity_mw.sum()),
        "must_run_mw": system.must_run_mw,
        "wind_mw": system.wind_mw,
        "mean_wind_availability": float(profile.wind_availability.mean()),
        "peak_demand_mw": float(profile.demand_mw.max()),
        "demand_mwh": float(profile.demand_mw.sum()),
        "cars_mwh": cars.per_day * cars.power_kw * cars.charge_hours / 1000,
        "fuels": [
            {"fuel": fuel, "plants": len(sizes), "capacity_mw": sum(sizes)}
            for fuel, sizes in sorted(by_fuel.items(), key=lambda item: -sum(item[1]))
        ],
    }
    return figures | {"warnings": _warnings(case, figures)}


def _warnings(case: Case, figures: dict[str, Any]) -> list[str]:
    system, plants, profile = case.system, case.plants, case.profile
    net_mw = profile.demand_mw - system.must_run_mw - system.wind_mw * profile.wind_availability
    short_mw = net_mw.max() - figures["capacity_mw"]
    dear = int((plants.cost_per_mwh > system.lost_load_per_mwh).sum())
    too_good = int((plants.heat_rates() < PERFECT_MMBTU_PER_MWH).sum())
    checks = {
        f"With no cars, the mean day is {short_mw:,.0f} MW short at {net_mw.argmax():02}:00."
        " If the grid imports, add that to must_run_mw or as a plant.": short_mw > 0,
        f"Must-run output and wind exceed demand in {(net_mw < 0).sum()} hours of the mean day."
        " Check must_run_mw and wind_mw.": (net_mw < 0).any(),
        f"The plants can supply over {MOST_RESERVE} times the peak demand. Check that both are"
        " for the same area.": figures["capacity_mw"] > MOST_RESERVE * figures["peak_demand_mw"],
        f"The cars would add over {MOST_CARS_SHARE:.0%} to demand. Check vehicles.per_day.": (
            figures["cars_mwh"] > MOST_CARS_SHARE * figures["demand_mwh"]
        ),
        f"Plants that cost more than lost load, and so never run: {dear:,}.": dear > 0,
        f"Plants whose heat rate means over 100% efficiency: {too_good:,}. That is a wrong unit,"
        " or cogeneration whose fuel is partly counted as heat.": too_good > 0,
    }
    return [warning for warning, applies in checks.items() if applies]
