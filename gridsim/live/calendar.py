"""The operator in calendar time, with real controllers in place of the array engine's homes."""

from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from gridsim.grid.broadcast import Broadcast, mean_broadcast
from gridsim.grid.calendar import Calendar
from gridsim.grid.clearing import Clearing, MeritOrderClearing
from gridsim.grid.forecast import Forecaster
from gridsim.grid.outcome import Metered
from gridsim.grid.timeline import Timeline
from gridsim.live.operator import Broadcaster, SettledHour, Timing
from gridsim.policies.interface import CalendarPolicy, Cleared, GridFacts
from gridsim.simulation import Group, Simulation
from gridsim.support.arrays import HOURS
from protocol import MeterReport, Signal, Slot
from protocol.broker import Broker
from protocol.network import Network


class CalendarOperator(Broadcaster):
    """Stands for all the homes on a broker, in the loop that `gridsim simulate` runs."""

    _clock: Timeline
    _run: Simulation
    _zones: list["_Zone"]
    _is_zonal: bool
    _deadline_seconds: float
    _signal: Signal
    _reports: dict[str, MeterReport]
    _missing: list[str]

    def __init__(self, network: Network, broker: Broker, households_each: float) -> None:
        super().__init__(network, broker, households_each)
        self.on_day: Callable[[Mapping[str, Any]], None] = lambda _: None
        """Takes the figures of each whole date."""
        self._midnight: int | None = None
        self._heard: dict[str, Broadcast] = {}
        self._metered_by_zone: dict[str, Metered] | None = None

    def run(
        self,
        calendar: Calendar,
        grid: GridFacts,
        policy: CalendarPolicy | Sequence[CalendarPolicy],
        timing: Timing,
        forecaster: Forecaster | None = None,
        clearing: Clearing | None = None,
    ) -> Simulation:
        """Lives through the calendar, with one policy or one for each zone. Returns the run."""
        clearing = clearing or MeritOrderClearing(calendar)
        policies = policy if isinstance(policy, Sequence) else [policy] * len(clearing.zones)
        self._zones = [_Zone(self, name) for name in clearing.zones]
        self._is_zonal = policies[0] is not policies[-1]
        groups = [Group(one, self._zones[n], zone=n) for n, one in enumerate(policies)]
        self._clock = Timeline(self._network, calendar.first_start, timing.speed, timing.real)
        self._deadline_seconds = timing.deadline_seconds
        self._run = Simulation(calendar, grid, groups, None, forecaster, clearing)
        self._run.on_slot = self._record
        self._live(self._clock, self._run.process(self._clock))
        return self._run

    def hear(self, zone: str, broadcast: Broadcast) -> None:
        """Sends the slot's signals, once every zone has its broadcast."""
        heard = self._heard
        heard[zone] = broadcast
        if len(heard) < len(self._zones):
            return
        self._heard, self._metered_by_zone = {}, None
        start = self._clock.time
        span = Slot(start=start, end=start + self._run.calendar.series.slot)
        if self._is_zonal:
            common = mean_broadcast(list(heard.values()), self._run.clearing.home_share)
            self._signal = self._send(self._clock, span, common, heard)
        else:
            self._signal = self._send(self._clock, span, broadcast)

    def read_meters(self, zone: str) -> Metered | None:
        """A zone's totals. The first call in a slot waits for the reports, up to the deadline."""
        if self._metered_by_zone is None:
            self._network.run_until(lambda: self.participants.complete, self._deadline_seconds)
            self._reports, self._missing = self.participants.close()
            self._metered_by_zone = self._share_out()
        return self._metered_by_zone.get(zone)

    def hear_price(self, zone: str, price_per_mwh: float) -> None:
        """Publishes a zone's settled price, if its homes have a signal of their own."""
        if self._is_zonal:
            self._publish_price(self._clock, self._signal.slot, price_per_mwh, zone)

    def _share_out(self) -> dict[str, Metered]:
        """Homes that name none of the zones are taken to lie where all homes do."""
        clearing = self._run.clearing
        if not (totals := self._totals_by_zone(self._signal.slot, clearing.zones)):
            return {}
        return {
            zone: Metered.total([totals[zone], totals[None].scaled(share)])
            for zone, share in zip(clearing.zones, clearing.home_share.tolist(), strict=True)
        }

    def _record(self, slot: int, cleared: Cleared) -> None:
        calendar = self._run.calendar
        self._publish_price(self._clock, self._signal.slot, cleared.price_per_mwh)
        self.on_hour(
            SettledHour(
                signal=self._signal,
                reports=self._reports,
                missing=self._missing,
                tally=self.participants.tally,
                load_mw=float(calendar.demand_mw[slot]) + cleared.cars.net_mw,
                cars=cleared.cars,
                price_per_mwh=cleared.price_per_mwh,
            )
        )
        start = calendar.starts[slot]
        end = self._signal.slot.end.astimezone(start.tzinfo)
        before = (self._signal.slot.start - timedelta(seconds=1)).astimezone(start.tzinfo)
        if before.date() != start.date():
            self._midnight = slot
        if end.date() != start.date() and self._midnight is not None:
            self.on_day(self._figures(slice(self._midnight, slot + 1)))

    def _figures(self, day: slice) -> dict[str, Any]:
        """A date's totals, and its load and price by clock hour."""
        calendar, cars_mw = self._run.calendar, self._run.cars_mw[day]
        supply, slot_hours = self._run.clearing.record.supply(), calendar.slot_hours
        load_mw, prices = calendar.demand_mw[day] + cars_mw, supply.price_per_mwh[day]
        hours, of_slot = np.unique(
            [start.hour for start in calendar.starts[day]], return_inverse=True
        )

        def by_clock_hour(by_slot: Any) -> Any:
            """An hour that the clock skips lies between its neighbours."""
            means = np.bincount(of_slot, by_slot) / np.bincount(of_slot)
            return np.interp(np.arange(HOURS), hours, means)

        return {
            "cost_usd": supply.cost_usd[day].sum(),
            "peak_mw": load_mw.max(),
            "lost_load_mwh": supply.lost_load_mw[day].sum() * slot_hours,
            "payment_usd": load_mw @ prices * slot_hours,
            "load_mw": by_clock_hour(load_mw),
            "price_per_mwh": by_clock_hour(prices),
        }


class _Zone(NamedTuple):
    """The homes of one zone, as the loop sees them."""

    operator: CalendarOperator
    name: str

    def hear(self, slot: int, broadcast: Broadcast) -> None:
        self.operator.hear(self.name, broadcast)

    def read_meters(self) -> Metered | None:
        return self.operator.read_meters(self.name)

    def hear_price(self, price_per_mwh: float) -> None:
        self.operator.hear_price(self.name, price_per_mwh)
