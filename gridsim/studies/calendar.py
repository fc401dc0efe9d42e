"""Policies through calendar time, on the same days and the same trips, beside hindsight."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from gridsim.case.model import Case
from gridsim.fleet.array_homes import ArrayHomes
from gridsim.fleet.battery_homes import MOST_SIMULATED, ArrayBatteries, BatterySample
from gridsim.fleet.equipment import Batteries, HomeEquipment
from gridsim.fleet.hindsight import hindsight_mw
from gridsim.fleet.shortfall import Shortfall
from gridsim.fleet.trips import Trips, lots_of
from gridsim.grid.calendar import Calendar
from gridsim.grid.clearing import MeritOrderRecord, Record
from gridsim.grid.forecast import Forecaster
from gridsim.grid.made_up import made_up_series
from gridsim.grid.model import Conditions
from gridsim.grid.outcome import Metered
from gridsim.grid.seeds import battery_rng
from gridsim.grid.timeline import Timeline
from gridsim.policies.baselines import UncontrolledPolicy
from gridsim.policies.calendar.baselines import LearningCheapest, NightTimer, SteadyPolicy
from gridsim.policies.calendar.spread import CalendarSpread
from gridsim.policies.custom import CustomPolicy
from gridsim.policies.interface import CalendarPolicy, GridFacts
from gridsim.simulation import Group, Simulation
from gridsim.studies.calendar_results import BatteryUse, Comparison, Result
from gridsim.studies.market import ClearingKind, Market
from gridsim.support.arrays import HOURS

CalendarKind = Literal["flat", "steady", "cheapest", "timer", "spread", "common"]
OnCalendar = CalendarSpread | CustomPolicy
"""The policies that run live through calendar time."""
PolicyMaker = Callable[[GridFacts], CalendarPolicy]

MADE_UP_YEAR = 2025
ZONAL_KINDS = ("cheapest", "spread")  # their homes hear their own zone's prices
SPREAD_KINDS = ("spread", "common")


def built_in_policies(
    timer_at: int = 23, timer_delay_hours: float = 2, forecast_error: float = 0.1
) -> dict[str, PolicyMaker]:
    """What makes each built-in policy, by its name."""
    return {
        "flat": lambda _: UncontrolledPolicy(),
        "steady": lambda _: SteadyPolicy(),
        "cheapest": lambda grid: LearningCheapest(grid, forecast_error),
        "timer": lambda _: NightTimer(timer_at, timer_delay_hours),
        "spread": CalendarSpread,
        "common": CalendarSpread,
    }


def calendar_of(case: Case, first: date | None, last: date | None, seed: int) -> Calendar:
    """These dates of the case's series. A case with none gets made-up days of the same year."""
    if series := case.series:
        return Calendar.of(case, series, first, last)
    year = (first or last or date(MADE_UP_YEAR, 1, 1)).year
    start = datetime(year, 1, 1, tzinfo=UTC)
    days = ((last or date(year, 12, 31)) - start.date()).days + 1
    return Calendar.of(case, made_up_series(case, start, days * HOURS, Conditions(), seed), first)


class Part(NamedTuple):
    """A share of the homes, and what they follow."""

    make_policy: PolicyMaker
    share: float = 1
    ignoring_spread: float = 0
    """Of these homes follow the prices but ignore the spread."""
    zonal: bool = False
    """Each zone has a policy, and so a signal, of its own."""


@dataclass(frozen=True)
class CalendarStudy:
    """Some days and their trips, on which to try policies."""

    trips: Trips
    believed_penetration: float
    price_step: float | None = None
    equipment: HomeEquipment = field(default_factory=HomeEquipment)
    clearing: ClearingKind = "merit-order"

    @property
    def batteries(self) -> Batteries | None:
        """The homes' batteries, if any has one."""
        return self.equipment.batteries(self.trips.calendar.case)

    @cached_property
    def _market(self) -> Market:
        return Market(self.trips.calendar, self.clearing)

    def simulation(self, parts: Sequence[Part], forecaster: Forecaster | None = None) -> Simulation:
        """A run that is ready for its first slot. The parts' shares add up to 1."""
        calendar = self.trips.calendar
        forecaster = forecaster or Forecaster(calendar)
        grid = GridFacts.of(calendar.case, self.believed_penetration, calendar.slot_hours)
        grid = replace(
            grid, batteries=self.batteries, has_supply_curves=self._market.has_supply_curves
        )
        zone_shares = self._market.home_share
        common = [None if part.zonal else part.make_policy(grid) for part in parts]
        groups: list[Group] = []
        for zone, zone_lots in enumerate(lots_of(zone_shares)):
            zone_share = zone_shares[zone]
            part_lots = lots_of([part.share for part in parts], zone_lots)
            for part, policy, lots in zip(parts, common, part_lots, strict=True):
                policy = policy or part.make_policy(grid.of_zone(zone_share))
                homes = ArrayHomes(self.trips, lots, part.ignoring_spread)
                batteries = self._batteries_of(part, zone_share, len(groups))
                groups.append(Group(policy, homes, batteries, zone))
        uncontrolled = all(isinstance(group.policy, UncontrolledPolicy) for group in groups)
        clearing = self._market.open(grid, forecaster, uncontrolled)
        return Simulation(calendar, grid, groups, self.price_step, forecaster, clearing)

    def _batteries_of(self, part: Part, zone_share: float, number: int) -> ArrayBatteries | None:
        trips, calendar = self.trips, self.trips.calendar
        if not self.batteries or not part.share:
            return None
        batteries = replace(self.batteries, count=self.batteries.count * part.share * zone_share)
        homes = min(trips.households, MOST_SIMULATED)
        rng = battery_rng(trips.seed, number)
        sample = BatterySample(batteries, homes, calendar.slot_hours, rng)
        sample.ignoring_share = part.ignoring_spread
        return ArrayBatteries(sample, calendar, self.equipment.houses(calendar))

    def run(
        self,
        entries: Mapping[str, Sequence[Part]],
        on_progress: Callable[[str, float | None], None] = lambda _stage, _share: None,
        lead: str | None = None,
    ) -> Comparison:
        """Runs every entry and uncontrolled charging side by side, and then finds hindsight's.

        Hindsight keeps the commitment of the `lead` entry, which by default is the last.
        """
        calendar = self.trips.calendar
        entries = {"flat": [Part(built_in_policies()["flat"])], **entries}
        forecaster = Forecaster(calendar)
        runs = {name: self.simulation(parts, forecaster) for name, parts in entries.items()}
        runs["flat"].on_slot = lambda slot, _: on_progress("running", slot / len(calendar))
        clock = Timeline(None, calendar.first_start)
        clock.run(clock.all_of([clock.process(run.process(clock)) for run in runs.values()]))
        results = {name: result_of(run) for name, run in runs.items()}

        on_progress("solving for hindsight", None)
        results["hindsight"] = self._hindsight(results["flat"], results[lead or [*entries][-1]])
        on_progress("done", 1)
        return Comparison(results)

    def _hindsight(self, flat: Result, lead: Result) -> Result:
        """Like uncontrolled charging, it gives each car all that its real stay allows."""
        calendar = self.trips.calendar
        record: Record
        if isinstance(lead.record, MeritOrderRecord):
            cars_mw, batteries_mw = hindsight_mw(self.trips, self.batteries)
            record = MeritOrderRecord(calendar, calendar.net_mw + cars_mw + batteries_mw)
        else:
            from gridsim.fleet.nodal_hindsight import nodal_hindsight
            from gridsim.grid.iso.books import Books

            assert isinstance(lead.record, Books)
            cars_mw, batteries_mw, record = nodal_hindsight(self.trips, lead.record, self.batteries)
        by_zone_mw = batteries_mw.reshape(len(cars_mw), -1)
        flows = Metered(by_zone_mw.clip(0).sum(axis=1), (-by_zone_mw).clip(0).sum(axis=1))
        use = BatteryUse(self.batteries, flows) if self.batteries else None
        return replace(flat, cars_mw=cars_mw, departures={}, battery_use=use, record=record)


def result_of(run: Simulation) -> Result:
    """What a finished run with the array engine's homes came to."""
    undelivered_mwh, shortfall = np.zeros(len(run.calendar)), Shortfall()
    departures: Counter[str] = Counter()
    for homes in (group.homes for group in run.groups):
        assert isinstance(homes, ArrayHomes)
        undelivered_mwh += homes.undelivered_mwh
        shortfall += homes.shortfall
        departures.update(homes.counts)
    use = BatteryUse(run.grid.batteries, run.batteries) if run.grid.batteries else None
    record = run.clearing.record
    return Result(run.calendar, record, run.cars_mw, undelivered_mwh, shortfall, departures, use)
