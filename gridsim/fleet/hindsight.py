"""The yardstick for a run: the flattest net load that its cars allow, had all been known.

For cars that only charge, the flattest net load is also the cheapest under any merit order
(see `flattest`). A year is too long for that module's exact method, so this one takes accelerated
projected gradient steps, a few weeks at a time. Its schedule keeps every car's limits.

Batteries lose energy, so their schedule does depend on the merit order. They take turns with the
cars: between steps they plan their cheapest load around that of the cars.
"""

from collections.abc import Callable, Sequence
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from gridsim.fleet.equipment import Batteries
from gridsim.fleet.pooled_batteries import Pool
from gridsim.fleet.trips import Sessions, Trips
from gridsim.grid.calendar import Calendar
from gridsim.support.arrays import Array

DAYS_AT_ONCE, DAYS_AHEAD = 14, 3  # the days ahead are planned too, and then again
STEPS, EXACT_EVERY = 80, 40  # the last step is an exact one
_BISECTIONS = 30
BATTERIES_EVERY, PRICE_LEVELS = 4, 800
_TILT_PER_MWH = 1e-3  # across all net loads, so that of equal costs the flattest wins


class Cars(NamedTuple):
    """Sessions in units of slots."""

    arrives: Array
    leaves: Array
    need: Array
    """At full power."""
    power_mw: Array


def hindsight_mw(trips: Trips, batteries: Batteries | None = None) -> tuple[Array, Array]:
    """The cars' load in each slot, and the batteries'.

    It knows when each car really leaves, and fills it if it can.
    """
    calendar = trips.calendar
    cars_mw = np.zeros(len(calendar))
    storage = _Storage(calendar, batteries)
    days: list[Cars] = []
    for day in trips.days:
        days.append(merged(trips.on(day), calendar.slot_hours))
        if len(days) == DAYS_AT_ONCE + DAYS_AHEAD and day != trips.days[-1]:
            storage.look_until(trips.midnight(day + timedelta(days=1)))
            cars_mw += _fill(calendar.net_mw + cars_mw, days, DAYS_AT_ONCE, storage.plan)
            storage.keep_until(trips.midnight(day - timedelta(days=DAYS_AHEAD - 1)))
            del days[:DAYS_AT_ONCE]
    storage.look_until(len(calendar) * calendar.slot_hours)
    cars_mw += _fill(calendar.net_mw + cars_mw, days, len(days), storage.plan)
    return cars_mw, storage.load_mw


class _Storage:
    """The batteries' schedule, of which one stretch at a time is open to change."""

    def __init__(self, calendar: Calendar, batteries: Batteries | None) -> None:
        self.load_mw = np.zeros(len(calendar))
        self._calendar = calendar
        self._pool = batteries and Pool(batteries, self._price_per_mwh, PRICE_LEVELS)
        self._first = self._end = 0

    def look_until(self, hour: float) -> None:
        self._end = round(hour / self._calendar.slot_hours)

    def keep_until(self, hour: float) -> None:
        self._first = round(hour / self._calendar.slot_hours)

    def plan(self, net_mw: Array) -> Array:
        """Plans the open stretch around this net load, and returns the whole schedule."""
        if self._pool:
            batteries, slot_hours = self._pool.batteries, self._calendar.slot_hours
            stored_mwh = float(np.sum(batteries.stored(self.load_mw[: self._first]))) * slot_hours
            open_mw = net_mw[self._first : self._end]
            hours = np.full(len(open_mw), slot_hours)
            self.load_mw[self._first : self._end] = self._pool.schedule_mw(
                open_mw, hours, stored_mwh, batteries.left_per_mwh(self._calendar)
            )
        return self.load_mw

    def _price_per_mwh(self, levels_mw: Array) -> Array:
        cost_usd = self._calendar.market.cost_usd(levels_mw)
        return np.asarray(
            np.gradient(cost_usd, levels_mw) + np.linspace(0, _TILT_PER_MWH, len(levels_mw))
        )


def merged(sessions: Sessions, slot_hours: float) -> Cars:
    """Joins the sessions that can act as one without gaining any freedom.

    They share their first and last slot, and need the same number of whole slots whichever of
    those two partial ones they use.
    """
    arrives, leaves = sessions.arrives / slot_hours, sessions.leaves / slot_hours - 1e-9
    need = np.minimum(sessions.energy_kwh / sessions.power_kw / slot_hours, leaves - arrives)
    power_mw = sessions.power_kw * sessions.mw_per_kw
    used = (need > 0) & (power_mw > 0)
    arrives, leaves, need, power_mw = arrives[used], leaves[used], need[used], power_mw[used]
    first, last = 1 - arrives % 1, leaves % 1
    whole = np.floor([arrives, leaves, need, need - first, need - last, need - first - last])
    key = np.zeros(len(need), dtype=np.int64)
    for part in (whole[0], whole[1] - whole[0], whole[2], *(whole[2] - whole[3:])):
        key = key * 256 + part.astype(np.int64)
    _, group = np.unique(key, return_inverse=True)
    total_mw = np.bincount(group, power_mw).astype(float)
    arrives, leaves, need = (
        np.bincount(group, power_mw * values) / total_mw for values in (arrives, leaves, need)
    )
    # A mean of whole numbers may fall just short of one.
    return Cars(arrives + 1e-10, leaves, need, total_mw)


def _fill(
    net_mw: Array, days: Sequence[Cars], kept_days: int, plan_batteries: Callable[[Array], Array]
) -> Array:
    """Levels net load with these days' cars, and returns the load of the first `kept_days`."""
    cars = Cars(*(np.concatenate(column) for column in zip(*days, strict=True)))
    if not len(cars.need):
        plan_batteries(net_mw)
        return np.zeros_like(net_mw)
    schedules = _Schedules(cars, len(net_mw))
    kept = schedules.car < sum(len(day.need) for day in days[:kept_days])
    shares = schedules.flattest(net_mw, plan_batteries)
    plan_batteries(net_mw + schedules.load_mw(shares))
    return schedules.load_mw(shares * kept)


class _Schedules:
    """The share of each slot for which each car charges, as one row with an entry for each pair."""

    def __init__(self, cars: Cars, slots: int) -> None:
        first = cars.arrives.astype(int)
        self._lengths = np.maximum(cars.leaves.astype(int) - first, 0) + 1
        self._offsets = self._lengths.cumsum() - self._lengths
        self.car = self._each(np.arange(len(first)))
        self._slot = self._each(first - self._offsets) + np.arange(len(self.car))
        self._slots = slots
        until = np.minimum(cars.leaves[self.car], self._slot + 1)
        self._room = (until - np.maximum(cars.arrives[self.car], self._slot)).clip(0)
        self._need = cars.need
        self._power_mw = cars.power_mw[self.car]

    def load_mw(self, shares: Array) -> Array:
        return np.bincount(self._slot, shares * self._power_mw, self._slots).astype(float)

    def flattest(self, net_mw: Array, plan_batteries: Callable[[Array], Array]) -> Array:
        """FISTA (Beck and Teboulle 2009), from level charging."""
        most_mw = self.load_mw(self._room > 0).max()
        shares = self._room * self._each(self._need / np.maximum(self._sums(self._room), 1e-12))
        ahead = shares
        cut: Array = np.zeros(len(self._need))
        for step in range(STEPS + 1):
            with_cars_mw = net_mw + self.load_mw(ahead)
            if step % BATTERIES_EVERY == 0:
                batteries_mw = plan_batteries(with_cars_mw)
            wanted = ahead - ((with_cars_mw + batteries_mw) / most_mw)[self._slot]
            is_exact = step % EXACT_EVERY == 0
            cut = self._exact_cut(wanted) if is_exact else self._better_cut(wanted, cut)
            before, shares = shares, self._within_room(wanted, cut)
            ahead = shares + step / (step + 4) * (shares - before)
        return np.asarray(shares)

    def _better_cut(self, wanted: Array, cut: Array) -> Array:
        """Newton steps towards the amount to take off each car's slots, to leave its need."""
        for _ in range(2):
            shares = self._within_room(wanted, cut)
            free = self._sums((shares > 0) & (shares < self._room))
            cut = cut + (self._sums(shares) - self._need) / np.maximum(free, 1)
        return cut

    def _exact_cut(self, wanted: Array) -> Array:
        low = np.minimum.reduceat(wanted, self._offsets) - 1
        high = np.maximum.reduceat(wanted, self._offsets)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            too_much = self._sums(self._within_room(wanted, middle)) > self._need
            low, high = np.where(too_much, middle, low), np.where(too_much, high, middle)
        return np.asarray((low + high) / 2)

    def _within_room(self, wanted: Array, cut: Array) -> Array:
        shares = wanted - self._each(cut)
        np.maximum(shares, 0, out=shares)
        return np.asarray(np.minimum(shares, self._room, out=shares))

    def _each(self, by_car: np.typing.NDArray[Any]) -> np.typing.NDArray[Any]:
        return np.repeat(by_car, self._lengths)

    def _sums(self, by_pair: np.typing.NDArray[Any]) -> Array:
        return np.asarray(np.add.reduceat(by_pair, self._offsets, dtype=float))
