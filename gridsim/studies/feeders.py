"""The grid's policies as a street's transformer feels them, with and without its own signal."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridsim.feeders.central import CentralControl
from gridsim.feeders.homes import FeederHomes, SteeredHomes
from gridsim.feeders.log import LoadLog
from gridsim.feeders.model import Capacity
from gridsim.feeders.operator import FeederOperator, FixedShare
from gridsim.feeders.town import Town
from gridsim.fleet.shortfall import SHORT_KWH
from gridsim.grid.forecast import Forecaster
from gridsim.grid.timeline import Timeline
from gridsim.policies.interface import GridFacts
from gridsim.simulation import Group, Simulation
from gridsim.studies.calendar import built_in_policies, result_of
from gridsim.support.arrays import Array

POLICIES = ("flat", "steady", "cheapest", "timer", "spread", "share", "signal", "central")
HOUSE_KW = 1.0  # beside each charger, when the feeder's capacity is worked out


class Outcome(NamedTuple):
    """What one way of charging came to."""

    log: LoadLog
    supply_usd: float
    undelivered_mwh: float
    departures: int
    missed_departures: int


@dataclass(frozen=True)
class FeederStudy:
    """A town of like feeders, whose cars stand for all those on the grid."""

    town: Town
    penetration: float = 1
    lowest_pu: float = 0.9
    chosen_share_kw: float | None = None

    @cached_property
    def capacity(self) -> Capacity:
        """What each feeder can carry, as its operator works it out beforehand."""
        return self.town.feeder.capacity(self.town.trips.largest_kw + HOUSE_KW, self.lowest_pu)

    @property
    def share_kw(self) -> float:
        """Each charger's limit under the fixed share: by default, an equal part of the capacity."""
        return self.chosen_share_kw or self.capacity.power_kw / self.town.feeder.sharing_homes

    def run(
        self,
        policies: Collection[str] = POLICIES,
        on_progress: Callable[[str, float | None], None] = lambda _stage, _share: None,
    ) -> "FeederComparison":
        """Runs these policies side by side with the two that savings are measured by."""
        calendar = self.town.calendar
        names = [name for name in POLICIES if name in ("flat", "spread", *policies)]
        grid = GridFacts.of(calendar.case, self.penetration, calendar.slot_hours)
        forecaster, makers = Forecaster(calendar), built_in_policies()
        homes = {name: self._homes(name) for name in names if name != "central"}
        runs = {}
        for name, its_homes in homes.items():
            policy = makers.get(name, makers["spread"])(grid)
            runs[name] = Simulation(calendar, grid, [Group(policy, its_homes)], None, forecaster)
        runs["flat"].on_slot = lambda slot, _: on_progress("running", slot / len(calendar))
        clock = Timeline(None, calendar.first_start)
        clock.run(clock.all_of([clock.process(run.process(clock)) for run in runs.values()]))
        outcomes = {name: self._outcome(run, homes[name]) for name, run in runs.items()}
        if "central" in names:
            on_progress("solving for central control", None)
            outcomes["central"] = self._central()
        on_progress("done", 1)
        return FeederComparison(self, outcomes)

    def _homes(self, name: str) -> FeederHomes:
        town, log = self.town, LoadLog(self.town, self.lowest_pu)
        if name == "share":
            return SteeredHomes(town, log, FixedShare(self.share_kw, town.copies), any_power=True)
        if name == "signal":
            homes = town.feeder.sharing_homes
            operator = FeederOperator(self.capacity.power_kw, homes, town.copies)
            return SteeredHomes(town, log, operator)
        return FeederHomes(town, log)

    def _outcome(self, run: Simulation, homes: FeederHomes) -> Outcome:
        result = result_of(run)
        return Outcome(
            homes.log,
            self._supply_usd(result.cars_mw),
            result.shortfall.undelivered_mwh,
            result.departures["departures"],
            result.departures["missed_departures"],
        )

    def _central(self) -> Outcome:
        control = CentralControl(self.town, self.capacity.power_kw)
        log = LoadLog(self.town, self.lowest_pu)
        cars, lacking_kwh = control.run(log)
        impossible_kwh = (cars.energy_kwh - cars.power_kw * (cars.leaves - cars.arrives)).clip(0)
        is_short = lacking_kwh - impossible_kwh > SHORT_KWH
        undelivered_mwh = ((lacking_kwh - impossible_kwh) * cars.mw_per_kw)[is_short].sum()
        missed = int((is_short & (impossible_kwh <= SHORT_KWH)).sum())
        supply_usd = self._supply_usd(control.cars_mw)
        return Outcome(log, supply_usd, float(undelivered_mwh), len(cars), missed)

    def _supply_usd(self, cars_mw: Array) -> float:
        calendar = self.town.calendar
        return (
            float(np.sum(calendar.market.cost_usd(calendar.net_mw + cars_mw))) * calendar.slot_hours
        )


@dataclass(frozen=True)
class FeederComparison:
    """A study's outcomes by policy. It always has "flat" and "spread"."""

    study: FeederStudy
    outcomes: dict[str, Outcome]

    def cost_usd(self, name: str) -> float:
        """Generation, lost load, and the energy that cars left without."""
        outcome, system = self.outcomes[name], self.study.town.calendar.case.system
        return outcome.supply_usd + outcome.undelivered_mwh * system.lost_load_per_mwh

    def saving_kept(self, name: str) -> float | None:
        """Its saving over uncontrolled charging, as a share of the spread's, if there is any."""
        own_usd, flat_usd, spread_usd = map(self.cost_usd, (name, "flat", "spread"))
        if flat_usd - spread_usd <= 1e-7 * flat_usd:
            return None
        return (flat_usd - own_usd) / (flat_usd - spread_usd)

    def totals(self, name: str) -> dict[str, Any]:
        """One policy's figures."""
        outcome = self.outcomes[name]
        return outcome.log.totals() | {
            "total_cost_usd": self.cost_usd(name),
            "saving_kept": self.saving_kept(name),
            "departures": outcome.departures,
            "missed_departures": outcome.missed_departures,
            "undelivered_mwh": outcome.undelivered_mwh,
            "pandapower": outcome.log.checked(),
        }

    def figures(self) -> dict[str, Any]:
        """What `--json` prints for this feeder."""
        study, feeder = self.study, self.study.town.feeder
        return {
            "name": feeder.name,
            "homes": feeder.homes,
            "copies": study.town.copies,
            "rating_kva": feeder.rating_kva,
            "capacity_kw": study.capacity.power_kw,
            "capacity_set_by": study.capacity.set_by,
            "sharing_homes": feeder.sharing_homes,
            "share_kw": study.share_kw,
            "policies": {name: self.totals(name) for name in self.outcomes},
        }
