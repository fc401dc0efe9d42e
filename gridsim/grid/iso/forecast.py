"""The operator's forecast by hour and bus, with the errors that it has learnt to expect."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gridsim.case.series import QUANTITIES
from gridsim.grid.calendar import NET_LOAD_SIGNS, Calendar
from gridsim.grid.forecast import FORECAST_HOURS, PERSISTENCE_HOURS, USUAL_DAYS, Forecaster
from gridsim.grid.nodes import Nodes
from gridsim.support.arrays import HOURS, Array, Positions

_DEMAND, _WIND = QUANTITIES.index("demand"), QUANTITIES.index("wind")


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """The rest of this hour, and each later one of two days. The first three are by quantity."""

    mean_mw: Array
    variance: Array
    most_mw: Array
    weight: Array
    """By hour and site."""

    @cached_property
    def error_mw(self) -> Array:
        """The standard deviation of each hour's net load."""
        return np.asarray(np.sqrt(self.variance.sum(axis=0)) + 1e-9)

    def with_demand_error(self, error_mw: Array) -> Self:
        """The forecast, with this standard deviation for some other load added to its demand's."""
        variance = self.variance.copy()
        variance[_DEMAND] += error_mw**2
        return replace(self, variance=variance)

    def scenario_mw(self, errors: float) -> Array:
        """The likeliest quantities, if net load is this many standard deviations higher."""
        moves_mw = errors * NET_LOAD_SIGNS[:, np.newaxis] * self.variance / self.error_mw
        least_mw = np.minimum(self.mean_mw, 0)
        return np.asarray(np.clip(self.mean_mw + moves_mw, least_mw, self.most_mw))

    def net_mw(self, errors: float = 0) -> Array:
        """Net load in that scenario, without the cars."""
        return np.asarray(NET_LOAD_SIGNS @ self.scenario_mw(errors))


class NodalForecaster:
    """Shares out the forecast of each total among its sites, as they have shared it lately."""

    def __init__(self, calendar: Calendar, nodes: Nodes, forecaster: Forecaster) -> None:
        self._calendar = calendar
        self._nodes = nodes
        self._forecaster = forecaster
        self._per_hour = round(1 / calendar.slot_hours)
        # By slot of the series: the most that each quantity had reached before it.
        earlier_mw = np.pad(calendar.actual_mw, ((0, 0), (1, 0)))
        earlier_mw[_DEMAND, 0], earlier_mw[_WIND, 0] = np.inf, calendar.case.system.wind_mw
        self._highest_mw = np.maximum.accumulate(earlier_mw, axis=1)

    def at(self, slot: int) -> Forecast:
        """As made when this slot of the run begins."""
        now = self._calendar.span[slot]
        gone = self._calendar.starts[slot].minute * self._per_hour // 60
        firsts = (np.arange(FORECAST_HOURS) * self._per_hour - gone).clip(0)
        lengths = np.diff(firsts, append=firsts[-1] + self._per_hour)

        def hourly(by_slot: Array) -> Array:
            within = by_slot[:, : firsts[-1] + self._per_hour]
            return np.asarray(np.add.reduceat(within, firsts, axis=1) / lengths)

        mean_mw = hourly(self._forecaster.quantities_mw(slot))
        mean_mw[_WIND] = mean_mw[_WIND].clip(0)
        return Forecast(
            mean_mw=mean_mw,
            variance=hourly(self._forecaster.variance(slot)),
            most_mw=np.maximum(self._highest_mw[:, now, np.newaxis], mean_mw),
            weight=self._weight(now, firsts),
        )

    def _weight(self, now: int, leads: Positions) -> Array:
        """Each site's usual weight at that time of day, and what lingers of its latest surprise."""
        weight, per_day = self._nodes.weight, HOURS * self._per_hour
        days = min(now // per_day, USUAL_DAYS)
        if not days:
            # With no past, the sites of a quantity look alike.
            known = weight[now - 1] if now else np.ones(weight.shape[1])
            return np.broadcast_to(known, (len(leads), len(known)))
        past = weight[now - days * per_day : now]
        usual = past.reshape(days, per_day, -1).mean(axis=0)
        lingering = np.exp(-(leads + 1) / self._per_hour / PERSISTENCE_HOURS)
        surprise = past[-1] - usual[-1]
        return np.asarray(usual[leads % per_day] + np.outer(lingering, surprise)).clip(0)
