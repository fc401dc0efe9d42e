"""Which plants run in each hour, and what storage does: decided at noon for the next day."""

from datetime import UTC

import numpy as np

from gridsim.grid.calendar import HOUR
from gridsim.grid.commitment import Problem, State, commit_quickly
from gridsim.grid.forecast import FORECAST_HOURS
from gridsim.grid.iso.forecast import Forecast
from gridsim.grid.iso.system import PowerSystem
from gridsim.support.arrays import Array, Flags, Positions

NOTICE_HOURS = 12  # before a day begins, it is committed
HORIZON_HOURS = FORECAST_HOURS - NOTICE_HOURS  # those past the day are planned, and then again
COVERED_ERRORS = 2.5  # standard deviations of the forecast, by reserve and quick starts together
LONG_HOURS = 1000  # longer than any plant remembers


class DayAhead:
    """The commitment, by hour of the run. Hours from `until` on are only a plan, or unknown."""

    def __init__(self, system: PowerSystem) -> None:
        calendar = system.calendar
        hours = int(len(calendar) * calendar.slot_hours) + 2 * FORECAST_HOURS
        self.on: Flags = np.ones((hours, len(system.curves)), dtype=bool)
        self.store_mw: Array = np.zeros((hours, len(system.storage.names)))
        """What each store draws, which is negative as it delivers."""
        self.until = 0
        self._system = system
        self._last_output_mw = np.zeros(len(system.curves))
        self._planned_until = 0

    def is_due(self, hour: int) -> bool:
        """Whether it is time to commit another day."""
        has_work = self._system.commits or bool(self._system.storage.names)
        return has_work and self.until - hour <= NOTICE_HOURS

    def commit(self, hour: int, forecast: Forecast, homes_mw: Array, stored_mwh: Array) -> None:
        """Commits the next day. `homes_mw` is by hour from this one, and zone."""
        system, first = self._system, self.until
        ahead = slice(first - hour, first - hour + HORIZON_HOURS)
        demand_mw, free_mw = system.nodes.by_bus(forecast.mean_mw, forecast.weight)
        demand_mw = demand_mw + homes_mw @ system.bus_share
        problem = Problem(
            curves=system.curves,
            units=system.units,
            before=self._state_before(hour, stored_mwh) if first else None,
            demand_mw=demand_mw[ahead],
            free_least_mw=np.zeros_like(free_mw[ahead]),
            free_most_mw=free_mw[ahead],
            reserve_mw=self._reserve_mw(forecast, demand_mw.sum(axis=1))[ahead],
            bus=system.bus,
            storage=system.calendar.case.storage,
            limits=system.line_limits,
            lost_load_per_mwh=system.lost_load_per_mwh,
        )
        schedule = commit_quickly(problem)
        self._planned_until = first + HORIZON_HOURS
        self.on[first : self._planned_until] = schedule.on
        self.store_mw[first : self._planned_until] = schedule.charge_mw - schedule.discharge_mw
        self.until = self._next_midnight(first)
        self._last_output_mw = schedule.output_mw[self.until - first - 1]

    def hours_before(self, hour: int) -> Positions:
        """For how long each plant has been as it was in the hour before this one."""
        return _run_length(self.on[max(hour - LONG_HOURS, 0) : hour][::-1])

    def hours_from(self, hour: int) -> Positions:
        """For how long each plant stays as it is in this hour, as far as is planned."""
        return _run_length(self.on[hour : self._planned_until])

    def start(self, plant: int, hour: int, hours: int) -> None:
        """Adds a run of so many hours. It joins the plant's next, if too little lies between."""
        ends = hour + hours
        resting = self.on[ends : ends + self._system.units.least_down_hours[plant], plant]
        self.on[hour : ends + int(resting.argmax() if resting.any() else 0), plant] = True

    def _reserve_mw(self, forecast: Forecast, demand_mw: Array) -> Array:
        """The case's share of demand, or if more, what quick starts leave of a bad forecast."""
        system = self._system
        if not system.commits:
            return np.zeros_like(demand_mw)
        surprise_mw = forecast.net_mw(COVERED_ERRORS) - forecast.net_mw()
        uncovered_mw = surprise_mw - system.first_hour_mw[system.starts_quickly].sum()
        least_mw = system.calendar.case.system.reserve_share * demand_mw
        return np.asarray(np.maximum(least_mw, uncovered_mw)).clip(0)

    def _state_before(self, hour: int, stored_mwh: Array) -> State:
        """How things should stand as the next day begins."""
        for store_mw in self.store_mw[hour : self.until]:
            _, stored_mwh = self._system.storage.move(stored_mwh, store_mw, 1)
        on = self.on[self.until - 1]
        output_mw = np.maximum(self._last_output_mw, self._system.curves.least_mw) * on
        return State(on, self.hours_before(self.until), output_mw, stored_mwh)

    def _next_midnight(self, hour: int) -> int:
        calendar = self._system.calendar
        zero = calendar.starts[0].replace(minute=0).astimezone(UTC)
        hours = range(hour, hour + HORIZON_HOURS)
        dates = [(zero + n * HOUR).astimezone(calendar.series.timezone).date() for n in hours]
        return hour + dates.count(dates[0])


def _run_length(on: Flags) -> Positions:
    """The rows for which each column stays as it is in the first. Unchanging ones are long."""
    if not len(on):
        return np.full(on.shape[1], LONG_HOURS)
    changed = on != on[0]
    return np.asarray(np.where(changed.any(axis=0), changed.argmax(axis=0), LONG_HOURS))
