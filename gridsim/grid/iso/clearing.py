"""Day-ahead commitment and real-time dispatch, behind the protocol of the merit order."""

from collections.abc import Sequence

import numpy as np

from gridsim.grid.clearing import SupplyCurves
from gridsim.grid.forecast import FORECAST_HOURS, Forecaster
from gridsim.grid.iso.books import Books
from gridsim.grid.iso.day_ahead import COVERED_ERRORS, DayAhead
from gridsim.grid.iso.forecast import Forecast, NodalForecaster
from gridsim.grid.iso.real_time import RealTime
from gridsim.grid.iso.supply_curves import PriceForecaster
from gridsim.grid.iso.system import PowerSystem
from gridsim.support.arrays import HOURS, Array

HOMES_DAYS = 2  # over which the homes' usual load is learnt
FIRST_HOMES_ERROR, LEAST_HOMES_ERROR = 0.2, 0.05  # of their load. It halves each day
EMPTY_HOURS = 12  # with which a run begins: cars that came before it are not in it


class NodalClearing:
    """The market of one run on a `PowerSystem`.

    It expects of the homes what their policy plans, or else what they have drawn lately.
    """

    def __init__(
        self, system: PowerSystem, forecaster: Forecaster, believed_mw: Array, size_mw: float
    ) -> None:
        """`believed_mw` is the first guess at all the homes' load, by clock hour."""
        self.zones = system.zones
        self.home_share = system.home_share
        self.record = Books(system)
        self._calendar = system.calendar
        self._forecaster = NodalForecaster(system.calendar, system.nodes, forecaster)
        self._day_ahead = DayAhead(system)
        self._real_time = RealTime(system, self._day_ahead)
        self._prices = PriceForecaster(system, self._day_ahead, size_mw)
        self._usual_mw = np.outer(believed_mw, system.home_share)
        self._planned_mw = np.full((len(self._day_ahead.on), len(self.zones)), np.nan)
        self._priced_slot = -1

    def supply_curves(self, slot: int, zones: Sequence[int]) -> SupplyCurves:
        """What the homes of these zones can expect."""
        if slot != self._priced_slot:
            self._priced_slot, homes_mw = slot, self._expected_mw(slot)
            self._prices.advance(int(self._time(slot)), self._forecast(slot), homes_mw)
        return self._prices.curves(list(zones))

    def expect(self, zones: Sequence[int], load_mw: Array) -> None:
        """Takes the plan that was made on the latest supply curves."""
        hour, shares = int(self._time(self._priced_slot)), self.home_share[list(zones)]
        by_zone_mw = np.outer(load_mw, shares / shares.sum())
        self._planned_mw[hour : hour + FORECAST_HOURS, list(zones)] = by_zone_mw

    def begin(self, slot: int) -> None:
        """Commits the next day at noon, or the first as the run begins. Secures the next hour."""
        time, homes_mw = self._time(slot), self._expected_mw(slot)
        while self._day_ahead.is_due(int(time)):
            stored_mwh = self._real_time.stored_mwh
            self._day_ahead.commit(int(time), self._forecast(slot), homes_mw, stored_mwh)
        if self.record.system.commits and time.is_integer():
            next_mw = self._forecast(slot).net_mw(COVERED_ERRORS)[1] + homes_mw[1].sum()
            self._real_time.secure(int(time), float(next_mw))

    def clear(self, slot: int, homes_mw: Array) -> Array:
        """Dispatches the slot, and returns the mean price at each zone's homes."""
        position, dispatch = self._real_time.clear(slot, self._time(slot), homes_mw)
        self.record.enter(position, dispatch)
        if self._time(slot) >= EMPTY_HOURS:
            usual_mw = self._usual_mw[self._calendar.starts[slot].hour]
            usual_mw += (homes_mw - usual_mw) * self._calendar.slot_hours / HOMES_DAYS
        return self.record.system.bus_share @ dispatch.price_per_mwh

    def _time(self, slot: int) -> float:
        """In hours, from the whole hour in which the run begins."""
        return self._calendar.starts[0].minute / 60 + slot * self._calendar.slot_hours

    def _forecast(self, slot: int) -> Forecast:
        """Its errors allow for the homes too, which are least known in the first days."""
        share = max(FIRST_HOMES_ERROR / 2 ** (self._time(slot) / HOURS), LEAST_HOMES_ERROR)
        share_by_hour = np.where(np.arange(FORECAST_HOURS), share, LEAST_HOMES_ERROR)
        error_mw = share_by_hour * self._expected_mw(slot).sum(axis=1)
        return self._forecaster.at(slot).with_demand_error(error_mw)

    def _expected_mw(self, slot: int) -> Array:
        """The homes' load, by hour from this one and zone."""
        hour, leads = int(self._time(slot)), np.arange(FORECAST_HOURS)
        usual_mw = self._usual_mw[(self._calendar.starts[slot].hour + leads) % HOURS]
        planned_mw = self._planned_mw[hour + leads]
        return np.where(np.isnan(planned_mw), usual_mw, planned_mw)
