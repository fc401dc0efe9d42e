"""The price that the operator expects in each coming hour, for each load that homes might add.

Each hour has a merit order of its own: the plants committed for it, and then quick starts. An hour
that is not yet committed has every plant, at a price that covers its start. The price is averaged
over the forecast's errors. Lines are allowed for by adding what power flows of a few scenarios
show at the homes' buses, above that merit order.
"""

from dataclasses import fields, replace
from statistics import NormalDist

import numpy as np

from gridsim.case.units import CostCurves
from gridsim.grid.clearing import SupplyCurves
from gridsim.grid.forecast import FORECAST_HOURS
from gridsim.grid.iso.day_ahead import DayAhead
from gridsim.grid.iso.forecast import Forecast
from gridsim.grid.iso.system import PowerSystem
from gridsim.grid.network.offers import always_on
from gridsim.grid.network.power_flow import OptimalPowerFlow
from gridsim.support.arrays import Array, Flags

# The forecast's errors are taken to be even within each of these bands, in standard deviations.
BAND_EDGES = np.array([-2.6, -1.7, -1.0, -0.35, 0.35, 1.0, 1.7, 2.6])
BAND_ODDS = np.diff([NormalDist().cdf(edge) for edge in BAND_EDGES])
BLUR = 0.005  # of the grid's size: the least error
# A curve's points lie closest together near the expected load. These are shares of the grid's size.
POINTS = 0.002 * np.sinh(np.linspace(-6.5, 6.5, 41))
# Equally likely. Near hours get power flows of them all, and later ones of each in turn.
SCENARIOS = [NormalDist().inv_cdf(odds) for odds in (0.5, 0.1, 0.7, 0.3, 0.9)]
NEAR_HOURS, FLOW_HOURS = 3, 30
_ENDLESS = 1e3  # times the grid's size


class PriceForecaster:
    """Makes the supply curves. Call `advance` as each slot begins."""

    _forecast: Forecast
    _homes_mw: Array
    _available: Flags
    _store_mw: Array
    _merit_orders: "_MeritOrders"

    def __init__(self, system: PowerSystem, day_ahead: DayAhead, size_mw: float) -> None:
        self._system = system
        self._day_ahead = day_ahead
        self._size_mw = size_mw
        self._offers = _offers(system)
        network, bus = system.nodes.network, np.tile(system.bus, 2)
        self._power_flow = OptimalPowerFlow(network, self._offers, bus, system.lost_load_per_mwh)
        self._congestion_per_mwh = np.zeros((len(day_ahead.on), len(SCENARIOS), len(system.zones)))
        self._hours = slice(0)

    def advance(self, hour: int, forecast: Forecast, homes_mw: Array) -> None:
        """Takes the latest forecast, and the homes' expected load by hour and zone."""
        system, day_ahead = self._system, self._day_ahead
        hours, before = slice(hour, hour + FORECAST_HOURS), self._hours
        is_committed = np.arange(hours.start, hours.stop)[:, np.newaxis] < day_ahead.until
        running = day_ahead.on[hours] & is_committed
        on_call = ~running & (system.starts_quickly | ~is_committed)
        self._hours, self._forecast, self._homes_mw = hours, forecast, homes_mw
        self._available = np.hstack([running, on_call])
        self._store_mw = day_ahead.store_mw[hours] * is_committed
        self._merit_orders = _MeritOrders(
            self._offers, self._available, system.lost_load_per_mwh, _ENDLESS * self._size_mw
        )
        if hours != before and len(system.nodes.network.bus_numbers) > 1:
            for scenario in range(len(SCENARIOS)):
                has_turn = scenario == hour % len(SCENARIOS) or not hour
                self._run_power_flows(scenario, FLOW_HOURS if has_turn else NEAR_HOURS, homes_mw)

    def curves(self, zones: list[int]) -> SupplyCurves:
        """Those of these zones' homes, if all others change their expected load alike.

        Zones answer the same news at once. One that took the others as fixed would do too much.
        """
        homes_mw, shares = self._homes_mw, self._system.home_share[zones]
        blur_mw = BLUR * self._size_mw
        edges_mw = np.transpose([self._forecast.net_mw(e) + e * blur_mw for e in BAND_EDGES])
        edges_mw += (homes_mw.sum(axis=1) + self._store_mw.sum(axis=1))[:, np.newaxis]
        more_mw = POINTS * self._size_mw
        net_mw = edges_mw[:, np.newaxis] + more_mw[:, np.newaxis]
        by_band = np.diff(self._merit_orders.cost_usd(net_mw)) / np.diff(net_mw)
        price_per_mwh = np.maximum.accumulate(by_band @ BAND_ODDS / BAND_ODDS.sum(), axis=1)

        by_zone = self._congestion_per_mwh[self._hours].mean(axis=1)[:, zones]
        congestion = np.average(by_zone, axis=1, weights=shares)
        load_mw = homes_mw[:, zones].sum(axis=1, keepdims=True) + shares.sum() * more_mw
        return SupplyCurves(load_mw, price_per_mwh + congestion[:, np.newaxis])

    def _run_power_flows(self, scenario: int, hours: int, homes_mw: Array) -> None:
        system, forecast = self._system, self._forecast
        totals_mw = forecast.scenario_mw(SCENARIOS[scenario])
        demand_mw, free_mw = system.nodes.by_bus(totals_mw, forecast.weight)
        demand_mw = demand_mw + homes_mw @ system.bus_share + self._store_mw @ system.bus_of_store
        one_bus_per_mwh = self._merit_orders.price_per_mwh((demand_mw - free_mw).sum(axis=1))
        for lead in range(hours):
            dispatch = self._power_flow.solve(demand_mw[lead], free_mw[lead], self._available[lead])
            above = system.bus_share @ dispatch.price_per_mwh - one_bus_per_mwh[lead]
            self._congestion_per_mwh[self._hours.start + lead, scenario] = above


class _MeritOrders:
    """One for each hour, of the offers that are available in it."""

    def __init__(
        self, offers: CostCurves, available: Flags, lost_load_per_mwh: float, endless_mw: float
    ) -> None:
        # A quadratic cost counts as its mean over each step.
        middle_mw = offers.step_mw.cumsum(axis=1) - offers.step_mw / 2
        prices = offers.step_per_mwh + 2 * offers.quadratic_usd[:, np.newaxis] * middle_mw
        order = prices.argsort(axis=None)
        step_mw = (available[..., np.newaxis] * offers.step_mw).reshape(len(available), -1)
        ends = ((0, 0), (1, 1))
        step_mw = np.pad(step_mw[:, order], ends, constant_values=endless_mw)
        step_per_mwh = np.array([0, *prices.ravel()[order], np.inf]).clip(max=lost_load_per_mwh)
        # The hours lie side by side on one axis, so that one interpolation serves them all.
        self._zero_mw = 3 * endless_mw * np.arange(len(available))
        first_mw = self._zero_mw + available @ offers.least_mw - endless_mw
        edges_mw = first_mw[:, np.newaxis] + _running_total(step_mw)
        self._edges_mw = edges_mw.ravel()
        self._cost_usd = _running_total(step_mw * step_per_mwh).ravel()

    def cost_usd(self, net_mw: Array) -> Array:
        """Above that of the least outputs. Hours are the first axis."""
        return np.asarray(np.interp(net_mw.T + self._zero_mw, self._edges_mw, self._cost_usd).T)

    def price_per_mwh(self, net_mw: Array) -> Array:
        """The cost of the next kW."""
        return (self.cost_usd(net_mw + 1e-3) - self.cost_usd(net_mw)) / 1e-3


def _running_total(steps: Array) -> Array:
    return np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))


def _offers(system: PowerSystem) -> CostCurves:
    """Every plant twice: as it runs when committed, and as it is offered when it is not."""
    on_call = always_on(system.calendar.case.plants)
    with_start = on_call.step_per_mwh + system.start_per_mwh[:, np.newaxis]
    both = system.curves, replace(on_call, step_per_mwh=with_start)
    steps = max(curves.step_mw.shape[1] for curves in both)

    def column(curves: CostCurves, name: str) -> Array:
        values: Array = getattr(curves, name)
        if values.ndim == 1:
            return values
        more = (0, 0), (0, steps - values.shape[1])
        return np.pad(values, more) if name == "step_mw" else np.pad(values, more, "edge")

    names = [field.name for field in fields(CostCurves)]
    return CostCurves(**{name: np.concatenate([column(c, name) for c in both]) for name in names})
