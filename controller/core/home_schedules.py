"""A whole home's plan as people see it, from now to the last departure."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from controller.core.forecast.house import Supply
from controller.core.home import Quoter, plan_home
from controller.core.plan.bill import bill
from controller.core.plan.schedule import Schedule, at_once_charge, uncontrolled_runs
from controller.core.rules.decide import Flexibility


def home_schedules(
    now: datetime,
    cars: Sequence[Flexibility],
    supply: Supply | None,
    quoter: Quoter,
    currency: str | None,
) -> list[Schedule]:
    """Each car's part of the home's plan, beside all charging at once behind the same fuse."""
    planned, _ = plan_home(now, cars, supply, quoter)
    schedules, charges = [], []
    for vehicle, preferences, _ in planned:
        quotes = list(quoter(preferences))
        schedules.append(Schedule.of(quotes, vehicle, preferences, currency))
        charges.append(at_once_charge(quotes, vehicle, preferences, schedules[-1].planned))
    together = zip(schedules, charges, uncontrolled_runs(charges, supply), strict=True)
    return [
        replace(schedule, at_once=bill(runs, charge.quotes, charge.vehicle, schedule.preferences))
        for schedule, charge, runs in together
    ]
