"""A policy made ready to run live: its desk, the homes that suit it, and its rivals."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridsim.case.model import Case
from gridsim.daily.cars import START_ALL
from gridsim.daily.optimum import hindsight
from gridsim.daily.policy_file import save_policy
from gridsim.daily.simulate import simulate
from gridsim.fleet import study
from gridsim.fleet.cohort import Fleet
from gridsim.fleet.engine import at_once, meter
from gridsim.fleet.households import departures
from gridsim.fleet.optimum import fleet_optimum
from gridsim.fleet.policy_file import save_spread
from gridsim.fleet.sample import FleetAssumptions, sample_fleet
from gridsim.grid.model import Conditions, Days, Model
from gridsim.grid.outcome import Outcome
from gridsim.live.desk import SlopeDesk
from gridsim.live.households import SimulatedHome, distinct_homes, identical_homes
from gridsim.live.spread_desk import SpreadDesk


class Result(NamedTuple):
    outcome: Outcome
    missed_departures: int | None = None


@dataclass(frozen=True)
class SlopeOperation:
    case: Case
    conditions: Conditions
    desk: SlopeDesk

    @property
    def kind(self) -> str:
        return self.desk.policy.kind

    def save(self, path: Path) -> None:
        save_policy(path, self.desk.policy, self.case, self.conditions)

    def homes(self, count: int) -> list[SimulatedHome]:
        return identical_homes(self.case, self.desk.policy.model, count, self.kind == "v2g")

    def rivals(self, grid: Model, days: Days, count: int) -> Mapping[str, Result]:
        """What the same homes would have done on the same days."""
        homes = self.homes(count)
        days = with_arrivals_of(homes, grid.mean.arrivals_mw.sum(), days)
        too_short = sum(h.car["power_kw"] * (h.leaves - h.arrives) < h.energy_kwh for h in homes)
        flat = simulate(grid, days, lambda _: START_ALL)
        return {"flat": Result(flat, too_short), "optimum": Result(hindsight(grid, days))}


@dataclass(frozen=True)
class SpreadOperation:
    case: Case
    conditions: Conditions
    desk: SpreadDesk
    assumptions: FleetAssumptions
    seed: int
    kind = "spread"

    def save(self, path: Path) -> None:
        save_spread(path, self.desk.policy, self.case, self.conditions)

    def homes(self, count: int) -> list[SimulatedHome]:
        return distinct_homes(self.case, self._fleet(count))

    def rivals(self, grid: Model, days: Days, count: int) -> Mapping[str, Result]:
        fleet = self._fleet(count)
        plans = {"flat": at_once, "cheapest": study.cheapest_hours(fleet, self.desk.policy.curves)}
        return {
            name: Result(
                study.repeated(grid, days, meter(plan, fleet)),
                departures(plan, fleet)["missed_departures"],
            )
            for name, plan in plans.items()
        } | {"optimum": Result(fleet_optimum(grid, days, fleet))}

    def _fleet(self, count: int) -> Fleet:
        return sample_fleet(self.case, self.assumptions, count, [self.seed, 3])


Operation = SlopeOperation | SpreadOperation


def with_arrivals_of(homes: list[SimulatedHome], total_mw: float, days: Days) -> Days:
    """The same days, with exactly these identical homes' cars."""
    arrivals_mw = np.zeros_like(days.arrivals_mw)
    for home in homes:
        arrivals_mw[int(home.arrives)] += total_mw / len(homes)
    return replace(days, arrivals_mw=arrivals_mw)
