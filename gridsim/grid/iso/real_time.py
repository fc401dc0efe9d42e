"""Each slot's dispatch, on the plants that were committed for it."""

from typing import NamedTuple

import numpy as np

from gridsim.grid.commitment import start_costs
from gridsim.grid.iso.day_ahead import DayAhead
from gridsim.grid.iso.system import PowerSystem
from gridsim.grid.network.power_flow import Dispatch
from gridsim.support.arrays import Array, Flags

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

    def clear(self, slot: int, time: float, homes_mw: Array) -> tuple[Position, Dispatch]:
        """Dispatches the slot that begins at this `time`, in the day-ahead's hours."""
        hour, storage = int(time), self._system.storage
        wanted_mw = self._day_ahead.store_mw[hour]
        position, dispatch = self._try(slot, time, homes_mw, wanted_mw)
        while (plant := self._worth_starting(hour, position, dispatch)) is not None:
            hours = self._system.units.least_up_hours[plant] + (time > hour)
            self._day_ahead.start(plant, hour, max(int(hours), 1))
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
        units = system.units
        is_new = on & ~day_ahead.on[hour - 1] if hour else starting
        hours_to_fall = (hour + day_ahead.hours_from(hour) - 1 - time).clip(0)
        most_mw = units.stop_limit_mw + units.ramp_down_mw * hours_to_fall
        most_mw = np.where(is_new, np.minimum(most_mw, units.start_limit_mw), most_mw)
        start_usd = start_costs(units, starting, day_ahead.hours_before(hour)).sum()
        return Position(on, starting, float(start_usd), most_mw, store_mw)

    def _worth_starting(self, hour: int, position: Position, dispatch: Dispatch) -> int | None:
        """The quick plant that most undercuts the price at its bus, start and all, if any does."""
        system = self._system
        can_start = system.starts_quickly & ~position.on & (system.curves.most_mw > 0)
        if hour:
            has_rested = self._day_ahead.hours_before(hour) >= system.units.least_down_hours
            can_start &= has_rested & ~self._day_ahead.on[hour - 1]
        cost_per_mwh = system.calendar.case.plants.cost_per_mwh + system.start_per_mwh
        gain_per_mwh = (dispatch.price_per_mwh[system.bus] - cost_per_mwh) * can_start
        return int(gain_per_mwh.argmax()) if gain_per_mwh.max() > 0 else None
