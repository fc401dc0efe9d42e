"""The operator in calendar time, with real controllers in place of the array engine's homes."""

from collections.abc import Callable, Mapping
from datetime import timedelta
from typing import Any

import numpy as np

from gridsim.grid.broadcast import Broadcast
from gridsim.grid.calendar import Calendar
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
    _deadline_seconds: float
    _signal: Signal
    _reports: dict[str, MeterReport]
    _missing: list[str]

    def __init__(self, network: Network, broker: Broker, households_each: float) -> None:
        super().__init__(network, broker, households_each)
        self.on_day: Callable[[Mapping[str, Any]], None] = lambda _: None
        """Takes the figures of each whole date."""
        self._midnight: int | None = None

    def run(
        self, calendar: Calendar, grid: GridFacts, policy: CalendarPolicy, timing: Timing
    ) -> Simulation:
        """Lives through the calendar, and returns the finished run."""
        self._clock = Timeline(self._network, calendar.first_start, timing.speed, timing.real)
        self._deadline_seconds = timing.deadline_seconds
        self._run = Simulation(calendar, grid, [Group(policy, self)])
        self._run.on_slot = self._record
        self._live(self._clock, self._run.process(self._clock))
        return self._run

    def hear(self, slot: int, broadcast: Broadcast) -> None:
        """Sends the broadcast as a signal."""
        start = self._clock.time
        span = Slot(start=start, end=start + self._run.calendar.series.slot)
        self._signal = self._send(self._clock, span, broadcast)

    def read_meters(self) -> Metered | None:
        """Waits for the reports, up to the deadline, and adds them up."""
        self._network.run_until(lambda: self.participants.complete, self._deadline_seconds)
        self._reports, self._missing = self.participants.close()
        return self._totals(self._signal.slot)

    def hear_price(self, price_per_mwh: float) -> None:
        """Publishes the settled price."""
        self._publish_price(self._clock, self._signal.slot, price_per_mwh)

    def _record(self, slot: int, cleared: Cleared) -> None:
        calendar = self._run.calendar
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
        market, slot_hours = calendar.market, calendar.slot_hours
        load_mw, net_mw = calendar.demand_mw[day] + cars_mw, calendar.net_mw[day] + cars_mw
        prices = market.price_per_mwh(net_mw)
        hours, of_slot = np.unique(
            [start.hour for start in calendar.starts[day]], return_inverse=True
        )

        def by_clock_hour(by_slot: Any) -> Any:
            """An hour that the clock skips lies between its neighbours."""
            means = np.bincount(of_slot, by_slot) / np.bincount(of_slot)
            return np.interp(np.arange(HOURS), hours, means)

        return {
            "cost_usd": market.cost_usd(net_mw).sum() * slot_hours,
            "peak_mw": load_mw.max(),
            "lost_load_mwh": market.lost_load_mw(net_mw).sum() * slot_hours,
            "payment_usd": load_mw @ prices * slot_hours,
            "load_mw": by_clock_hour(load_mw),
            "price_per_mwh": by_clock_hour(prices),
        }
