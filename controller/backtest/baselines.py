"""Bills each replay beside three other ways to charge, all behind the same fuse."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, time, timedelta
from itertools import pairwise

from controller.backtest.house import Fuses
from controller.backtest.replay import Replay
from controller.common.clock import last_time, next_time
from controller.core.home import plan_home
from controller.core.model import HOUR, Preferences
from controller.core.plan.bill import Bill, bill
from controller.core.plan.planner import Run, plan
from controller.core.plan.schedule import Uncontrolled, uncontrolled_runs
from controller.core.rules.decide import Flexibility
from controller.core.tariff import Quote

POLICIES = {
    "planner": "Planner",
    "at_once": "At once",
    "timer": "Night timer",
    "hindsight": "Hindsight",
}
# A car that arrives this soon after the timer's start finds it still on.
TIMER_STAYS_ON = timedelta(hours=6)


def bills(
    replays: Sequence[Replay], timer: time, fuses: Fuses | None
) -> dict[Replay, dict[str, Bill]]:
    """What each replay, once it has been run, costs under each of `POLICIES`."""
    billed = {}
    for group in _overlapping(replays) if fuses else ([replay] for replay in replays):
        timer_starts = [_timer_start(one, timer) for one in group]
        runs = {
            "planner": [one.runs for one in group],
            "at_once": _uncontrolled(group, [one.arrival for one in group], fuses),
            "timer": _uncontrolled(group, timer_starts, fuses),
            "hindsight": _hindsight(group, fuses),
        }
        for index, one in enumerate(group):
            billed[one] = {
                policy: bill(runs[policy][index], one.quotes, one.vehicle, one.preferences)
                for policy in POLICIES
            }
    return billed


def _overlapping(replays: Sequence[Replay]) -> list[list[Replay]]:
    """The sessions in order of arrival, split wherever no car is at home."""
    groups: list[list[Replay]] = []
    end = min(replay.arrival for replay in replays)
    for replay in sorted(replays, key=lambda replay: replay.arrival):
        if replay.arrival >= end:
            groups.append([])
        groups[-1].append(replay)
        end = max(end, replay.departure)
    return groups


def _uncontrolled(
    group: Sequence[Replay], starts: Sequence[datetime], fuses: Fuses | None
) -> list[list[Run]]:
    end = max(one.departure for one in group)
    charges = [
        Uncontrolled(start, one.quotes, one.vehicle, one.preferences.target_kwh)
        for start, one in zip(starts, group, strict=True)
    ]
    return uncontrolled_runs(charges, fuses.known_supply(min(starts), end) if fuses else None)


def _timer_start(replay: Replay, timer: time) -> datetime:
    """When a night timer starts. Like a car's own, it starts early to meet the target."""
    arrival, preferences, car = replay.arrival, replay.preferences, replay.vehicle
    if arrival - last_time(timer, arrival, preferences.zone) < TIMER_STAYS_ON:
        return arrival
    usual = next_time(timer, arrival, preferences.zone)
    latest = preferences.deadline - car.time_to(preferences.target_kwh, car.charge_kw)
    return max(arrival, min(usual, latest))


def _hindsight(group: Sequence[Replay], fuses: Fuses | None) -> list[list[Run]]:
    """The home's plan on the true prices and load, made again whenever a car arrives."""
    runs: dict[Replay, list[Run]] = {one: [] for one in group}
    arrivals = sorted({one.arrival for one in group})
    for now, until in pairwise([*arrivals, max(one.departure for one in group)]):
        present = [one for one in group if one.arrival <= now < one.departure]
        cars = [_after(one, runs[one]) for one in present]
        for one, planned in zip(present, _plans(now, present, cars, fuses), strict=True):
            begun = (run for run in planned if run.start < until)
            runs[one] += [run._replace(end=min(run.end, until)) for run in begun]
    return list(runs.values())


def _after(replay: Replay, runs: Sequence[Run]) -> Flexibility:
    car = replay.vehicle
    stored_kwh = sum(car.stored_kw(run.power_kw) * ((run.end - run.start) / HOUR) for run in runs)
    return Flexibility(replace(car, soc_kwh=car.soc_kwh + stored_kwh), replay.preferences)


def _plans(
    now: datetime, present: Sequence[Replay], cars: Sequence[Flexibility], fuses: Fuses | None
) -> list[list[Run]]:
    by_departure = {one.departure: one.quotes for one in present}

    def quoter(preferences: Preferences) -> list[Quote]:
        ahead = (quote for quote in by_departure[preferences.departure] if quote.end > now)
        return [quote._replace(start=max(quote.start, now)) for quote in ahead]

    supply = fuses.known_supply(now, max(by_departure)) if fuses else None
    planned, _ = plan_home(now, cars, supply, quoter)
    return [plan(quoter(preferences), vehicle, preferences) for vehicle, preferences, _ in planned]
