"""What runs through calendar time came to, and how they compare."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from gridsim.fleet.equipment import Batteries
from gridsim.fleet.shortfall import Shortfall
from gridsim.grid.calendar import Calendar
from gridsim.grid.clearing import Record, Supply
from gridsim.grid.outcome import Metered
from gridsim.support.arrays import Array


class BatteryUse(NamedTuple):
    """The homes' batteries, and their totals by slot."""

    batteries: Batteries
    flows: Metered

    def totals(self, calendar: Calendar) -> dict[str, float]:
        """The figures of the whole run."""
        batteries, flows, hours = self.batteries, self.flows, calendar.slot_hours
        delivered_mwh = float(np.sum(flows.exported_mw)) * hours
        left_mwh = max(float(np.sum(batteries.gained_mw(flows))) * hours, 0)
        return {
            "battery_charged_mwh": float(np.sum(flows.imported_mw)) * hours,
            "battery_delivered_mwh": delivered_mwh,
            "battery_wear_usd": delivered_mwh * batteries.wear_per_mwh,
            "battery_left_mwh": left_mwh,
            "battery_left_usd": left_mwh * batteries.left_per_mwh(calendar),
        }


@dataclass(frozen=True)
class Result:
    """What one way of charging came to, by slot."""

    calendar: Calendar
    record: Record
    cars_mw: Array
    undelivered_mwh: Array
    """By the slot in which the car left."""
    shortfall: Shortfall = field(default_factory=Shortfall)
    departures: Mapping[str, int] = field(default_factory=dict)
    battery_use: BatteryUse | None = None

    @cached_property
    def batteries_mw(self) -> Array:
        """What the homes' batteries draw, less what they deliver."""
        use = self.battery_use
        return np.asarray(use.flows.net_mw) if use else np.zeros_like(self.cars_mw)

    @cached_property
    def net_load_mw(self) -> Array:
        """The load left for the plants, with the cars and batteries."""
        return self.calendar.net_mw + self.cars_mw + self.batteries_mw

    @cached_property
    def supply(self) -> Supply:
        """What it took to meet that load."""
        return self.record.supply()

    @cached_property
    def cost_usd(self) -> Array:
        """Generation, lost load, undelivered energy, and the batteries' wear less their credit."""
        undelivered_usd = self.undelivered_mwh * self.calendar.market.lost_load_per_mwh
        cost_usd: Array = self.supply.cost_usd + undelivered_usd
        if use := self.battery_use:
            cost_usd += use.batteries.cost_usd(use.flows, self.calendar)
        return cost_usd

    @cached_property
    def daily_peak_mw(self) -> Array:
        """The highest net load of each local date."""
        days = spans(self.calendar, datetime.date).values()
        return np.array([self.net_load_mw[day].max() for day in days])

    def by_slot(self) -> dict[str, Any]:
        """A table with a row for each slot, as columns."""
        return {
            "start": [start.isoformat() for start in self.calendar.starts],
            "cars_mw": self.cars_mw,
            "load_mw": self.calendar.demand_mw + self.cars_mw,
            "net_load_mw": self.net_load_mw,
            "price_per_mwh": self.supply.price_per_mwh,
            **({"batteries_mw": self.batteries_mw} if self.battery_use else {}),
        }

    def totals(self) -> dict[str, Any]:
        """The figures of the whole run."""
        calendar, net_mw = self.calendar, self.net_load_mw
        supply, hours = self.supply, calendar.slot_hours
        must_run_lb = calendar.must_run_mw * calendar.case.system.must_run_co2e_lb_per_mwh
        return {
            "total_cost_usd": float(self.cost_usd.sum()),
            "cars_mwh": float(self.cars_mw.sum()) * hours,
            "peak_mw": float((calendar.demand_mw + self.cars_mw).max()),
            "peak_net_load_mw": float(net_mw.max()),
            "mean_daily_peak_net_load_mw": float(self.daily_peak_mw.mean()),
            "lost_load_mwh": float(supply.lost_load_mw.sum()) * hours,
            "curtailed_mwh": float(supply.curtailed_mw.sum()) * hours,
            "co2e_lb": float(supply.co2e_lb.sum() + must_run_lb.sum() * hours),
            **self.shortfall.summary(calendar.market.lost_load_per_mwh),
            **self.departures,
            **(self.battery_use.totals(calendar) if self.battery_use else {}),
            **self.record.totals(),
        }


@dataclass(frozen=True)
class Comparison:
    """The results of a study by name. It always has "flat" and "hindsight"."""

    results: dict[str, Result]

    @property
    def calendar(self) -> Calendar:
        """The slots that all were run on."""
        return self.results["flat"].calendar

    def saving_share(self, name: str, slots: slice = slice(None)) -> float | None:
        """How much it wins of hindsight's saving over uncontrolled charging, if there is any."""
        own_usd, flat_usd, best_usd = (
            float(self.results[which].cost_usd[slots].sum())
            for which in (name, "flat", "hindsight")
        )
        if flat_usd - best_usd <= 1e-7 * flat_usd:
            return None
        return (flat_usd - own_usd) / (flat_usd - best_usd)

    def totals(self, name: str) -> dict[str, Any]:
        """One result's figures, with its share of the saving."""
        months = spans(self.calendar, lambda start: f"{start:%Y-%m}")
        by_month = {month: self.saving_share(name, slots) for month, slots in months.items()}
        shares = {"saving_share": self.saving_share(name), "saving_share_by_month": by_month}
        return self.results[name].totals() | shares

    def figures(self, lead: str) -> dict[str, Any]:
        """What `--json` prints, with the `lead` result at the top."""
        policies = {name: self.totals(name) for name in self.results}
        return {
            "policy": lead,
            "slot_hours": self.calendar.slot_hours,
            **policies[lead],
            "policies": policies,
            **self.results[lead].by_slot(),
            **self.results[lead].record.by_place(),
        }


def spans(calendar: Calendar, period_of: Callable[[datetime], Any]) -> dict[Any, slice]:
    """The run's slots, cut wherever their period changes: a date, a week or a month."""
    cut, first = {}, 0
    for period, starts in groupby(calendar.starts, period_of):
        end = first + len(list(starts))
        cut[period], first = slice(first, end), end
    return cut
