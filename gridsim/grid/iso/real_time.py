"""Each slot's dispatch, on the plants that were committed for it."""

from typing import NamedTuple

import numpy as np

from gridsim.grid.commitment import start_costs
from gridsim.grid.iso.day_ahead import DayAhead
from gridsim.grid.iso.system import PowerSystem
from gridsim.grid.network.power_flow import Dispatch
from gridsim.support.arrays import Array, Flags, Values

SHORT_MW = 1e-6


class Position(NamedTuple):
    """What a slot's dispatch has to work with. Hindsight keeps all of it."""

    on: Flags
    starting: Flags
    start_usd: float
    most_mw: Array
    """By plant. It is low for one that has just started or will soon stop."""
    store_mw: Array
    """What each store draws."""


class Dispatcher:
    """Meets the load of any slot from a given position."""

    def __init__(self, system: PowerSystem) -> None:
        self._system = system
        self._power_flow = system.power_flow()

    def dispatch(
        self, slot: int, homes_mw: Array, position: Position, least_mw: Array | None = None
    ) -> Dispatch:
        """The cheapest way, with `homes_mw` more in each zone."""
        system, nodes = self._system, self._system.nodes
        demand_mw = nodes.demand_mw[slot] + homes_mw @ system.bus_share
        demand_mw += position.store_mw @ system.bus_of_store
        free_mw = nodes.free_mw[slot]
        return self._power_flow.solve(demand_mw, free_mw, position.on, least_mw, position.most_mw)


class RealTime:
    """Follows the day-ahead plan slot by slot, and makes up for its forecast with quick starts."""

    def __init__(self, system: PowerSystem, day_ahead: DayAhead) -> None:
        self.stored_mwh: Array = system.storage.capacity_mwh / 2
        self._system = system
        self._day_ahead = day_ahead
        self._dispatcher = Dispatcher(system)
        self._slot_hours = system.calendar.slot_hours
        self._was_on: Flags | None = None
        self._output_mw: Array = np.zeros(len(system.curves))

    def secure(self, hour: int, next_mw: float) -> None:
        """Calls plants now until the next hour can be met, as a new one gives little at first."""
        system, on = self._system, self._day_ahead.on
        while True:
            at_call_mw = np.where(on[hour], system.curves.most_mw, self._most_mw(hour + 1))
            at_call_mw += system.first_hour_mw * self._can_start(hour + 1)
            can_help = ~on[hour] & (at_call_mw < system.curves.most_mw)
            if at_call_mw.sum() >= next_mw or not self._call(
                hour, system.lost_load_per_mwh, can_help
            ):
                return

    def clear(self, slot: int, time: float, homes_mw: Array) -> tuple[Position, Dispatch]:
        """Dispatches the slot that begins at this `time`, in the day-ahead's hours."""
        hour, storage = int(time), self._system.storage
        wanted_mw = self._day_ahead.store_mw[hour]
        position, dispatch = self._try(slot, time, homes_mw, wanted_mw)
        while self._call(time, dispatch.price_per_mwh[self._system.bus]):
            position, dispatch = self._try(slot, time, homes_mw, wanted_mw)
        # Rather than shed load, each store in turn leaves its schedule.
        for store in np.eye(len(storage.names)):
            if (short_mw := dispatch.lost_load_mw.sum()) > SHORT_MW:
                helped = self._try(slot, time, homes_mw, position.store_mw - short_mw * store)
                if helped[1].lost_load_mw.sum() < short_mw - SHORT_MW:
                    position, dispatch = helped

        _, self.stored_mwh = storage.move(self.stored_mwh, position.store_mw, self._slot_hours)
        self._was_on, self._output_mw = position.on, dispatch.output_mw
        return position, dispatch

    def _try(
        self, slot: int, time: float, homes_mw: Array, store_mw: Array
    ) -> tuple[Position, Dispatch]:
        position = self._position(time, store_mw)
        if not self._system.commits or self._was_on is None:
            return position, self._dispatcher.dispatch(slot, homes_mw, position)
        units, running = self._system.units, position.on & self._was_on
        fallen_mw = self._output_mw - units.ramp_down_mw * self._slot_hours
        risen_mw = self._output_mw + units.ramp_up_mw * self._slot_hours
        most_mw = np.where(running, np.minimum(position.most_mw, risen_mw), position.most_mw)
        ramped = position._replace(most_mw=most_mw)
        return position, self._dispatcher.dispatch(slot, homes_mw, ramped, fallen_mw * running)

    def _position(self, time: float, store_mw: Array) -> Position:
        system, day_ahead, hour = self._system, self._day_ahead, int(time)
        store_mw, _ = system.storage.move(self.stored_mwh, store_mw, self._slot_hours)
        on = day_ahead.on[hour].copy()
        starting = on & ~(on if self._was_on is None else self._was_on)
        if not system.commits:
            return Position(on, starting, 0.0, system.curves.most_mw, store_mw)
        start_usd = start_costs(system.units, starting, day_ahead.hours_before(hour)).sum()
        return Position(on, starting, float(start_usd), self._most_mw(time), store_mw)

    def _most_mw(self, time: float) -> Array:
        """By plant, given when it started and when it is to stop."""
        units, on, hour = self._system.units, self._day_ahead.on, int(time)
        hours_to_fall = (hour + self._day_ahead.hours_from(hour) - 1 - time).clip(0)
        most_mw = units.stop_limit_mw + units.ramp_down_mw * hours_to_fall
        is_new = ~on[max(hour - 1, 0)]
        most_mw = np.where(is_new, np.minimum(most_mw, units.start_limit_mw), most_mw)
        return np.asarray(np.minimum(most_mw, self._system.curves.most_mw) * on[hour])

    def _can_start(self, hour: int) -> Flags:
        """The quick plants that are off, and have been for long enough."""
        system, on = self._system, self._day_ahead.on
        has_rested = self._day_ahead.hours_before(hour) >= system.units.least_down_hours
        is_off = ~on[hour] & ~on[max(hour - 1, 0)]
        return np.asarray(system.starts_quickly & is_off & has_rested & (system.curves.most_mw > 0))

    def _can_stay(self, time: float) -> Flags:
        """The plants that stop now, or are held back by stopping soon, and could run on."""
        on, hour = self._day_ahead.on, int(time)
        is_stopping = ~(on[hour] & on[hour + 1]) & (
            self._most_mw(time) < self._system.curves.most_mw
        )
        return np.asarray(is_stopping & (self._was_on is not None and self._was_on))

    def _call(self, time: float, worth_per_mwh: Values, can_help: Flags | bool = True) -> bool:
        """Keeps or starts the plant that most undercuts what power is worth at it, if any does."""
        system, hour = self._system, int(time)
        if not system.commits:
            return False
        can_start, can_stay = self._can_start(hour), self._can_stay(time)
        cost_per_mwh = system.calendar.case.plants.cost_per_mwh + system.start_per_mwh
        gain_per_mwh = (worth_per_mwh - cost_per_mwh) * ((can_start | can_stay) & can_help)
        if gain_per_mwh.max() <= 0:
            return False
        plant = int(gain_per_mwh.argmax())
        least_hours = system.units.least_up_hours[plant] + (time > hour)
        # It gives all that it has only in an hour that is not its last.
        self._day_ahead.start(plant, hour, 2 if can_stay[plant] else max(int(least_hours), 1))
        return True
