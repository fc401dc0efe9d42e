"""Simulated homes in calendar time. Each plans afresh on every broadcast, as a controller does.

A car's energy is decided here and nowhere else, so no broadcast can make one draw more than its
charger gives or its battery takes, or draw while it is away.
"""

from collections import Counter, deque

import numpy as np

from gridsim.fleet.shortfall import SHORT_KWH, Shortfall
from gridsim.fleet.trips import Sessions, Trips
from gridsim.grid.broadcast import Broadcast, Timer
from gridsim.grid.outcome import Metered
from gridsim.support.arrays import HOURS, Array

DEPARTURE_COUNTS = (
    "departures",
    "missed_departures",
    "short_from_leaving_early",
    "impossible_departures",
)
_UNKNOWN_PER_MWH = 1e30  # a slot with no price is a last resort
_DONE_HOURS = 1e-9

Indices = np.typing.NDArray[np.intp]


class ArrayHomes:
    """The homes whose `group_lot` lies in `lots`, with the energy that each car still lacks."""

    def __init__(
        self, trips: Trips, lots: tuple[float, float] = (0, 1), ignoring_spread: float = 0
    ) -> None:
        self.counts = Counter(dict.fromkeys(DEPARTURE_COUNTS, 0))
        self.shortfall = Shortfall()
        self.undelivered_mwh = np.zeros(len(trips.calendar))
        """By the slot in which the car left."""
        self._trips = trips
        self._lots = lots
        self._ignoring_spread = ignoring_spread
        self._slot_hours = trips.calendar.slot_hours
        self._days = deque(trips.days)
        self._cars = Sessions.none()
        self._lacking_hours: Array = np.zeros(0)  # at full power
        self._timer_starts: Array = np.zeros(0)
        self._load_mw = 0.0

    def hear(self, slot: int, broadcast: Broadcast) -> None:
        """Charges for one slot, as each home sees fit."""
        start = slot * self._slot_hours
        end = start + self._slot_hours
        while self._days and self._trips.midnight(self._days[0]) < end:
            self.see_off(start)
            self._expect(self._trips.on(self._days.popleft()))

        cars = self._cars
        plugged_in = (cars.arrives < end) & (cars.leaves > start)
        who = np.flatnonzero(plugged_in & (self._lacking_hours > _DONE_HOURS))
        hours = self._charge(who, slot, broadcast)
        self._lacking_hours[who] -= hours
        self._load_mw = float(hours @ (cars.power_kw * cars.mw_per_kw)[who]) / self._slot_hours
        if slot == len(self._trips.calendar) - 1:
            self.see_off(np.inf)

    def read_meters(self) -> Metered:
        """The totals of the slot that has ended."""
        return Metered(self._load_mw, 0.0)

    def hear_price(self, price_per_mwh: float) -> None:
        """They plan on broadcasts alone."""

    def _charge(self, who: Indices, slot: int, broadcast: Broadcast) -> Array:
        """For how long each of these cars draws full power in this slot."""
        if not len(who):
            return np.zeros(0)
        cars, lacking = self._cars, self._lacking_hours[who]
        start = slot * self._slot_hours
        end = start + self._slot_hours
        since, declared = np.maximum(cars.arrives[who], start), cars.declared[who]
        until = np.minimum(cars.leaves[who], end)
        if broadcast.timer:
            since = np.maximum(since, self._on_timer(who, start, broadcast.timer))
            wanted = lacking
        elif broadcast.steady:
            share = np.minimum(lacking / np.maximum(declared - since, _DONE_HOURS), 1)
            wanted = share * (until - since)
        elif broadcast.forecast_per_mwh is not None:
            wanted = lacking - self._cheaper_hours(who, slot, broadcast)
        else:
            wanted = lacking
        return np.asarray(np.minimum(wanted, np.minimum(lacking, until - since)).clip(0))

    def _on_timer(self, who: Indices, now: float, timer: Timer) -> Array:
        """Each car sets its timer as it arrives, and sooner if its departure needs that."""
        cars, new = self._cars, who[np.isnan(self._timer_starts[who])]
        timed = now + timer.opens_in_hours + timer.delay_hours * cars.timer_draw[new]
        self._timer_starts[new] = np.minimum(timed, cars.declared[new] - self._lacking_hours[new])
        return self._timer_starts[who]

    def _cheaper_hours(self, who: Indices, slot: int, broadcast: Broadcast) -> Array:
        """The time before each car's declared departure that its home sees as cheaper than now."""
        slots_left = (self._cars.declared[who] / self._slot_hours - slot).clip(0)
        above_now = self._above_now(who, slot, broadcast, int(slots_left.max()) + 1)
        ahead = np.arange(len(above_now), dtype=np.float32)[:, np.newaxis]
        room = slots_left.astype(np.float32) - ahead
        room.clip(0, 1, out=room)
        room *= above_now < 0
        return np.asarray(room.sum(axis=0, dtype=float) * self._slot_hours)

    def _above_now(self, who: Indices, slot: int, broadcast: Broadcast, slots: int) -> Array:
        """By slot and car: how much dearer than this slot its home sees those with a price."""
        assert broadcast.forecast_per_mwh is not None
        forecast = np.nan_to_num(broadcast.forecast_per_mwh[:slots], nan=_UNKNOWN_PER_MWH)
        count = len(forecast)
        # Single precision is much faster, and keeps the prices near the present one exact enough.
        above_now = (forecast - forecast[0]).astype(np.float32)[:, np.newaxis]
        if broadcast.spread:
            scale = np.nan_to_num(broadcast.scale_per_mwh[:count]).astype(np.float32)
            nudges = self._cars.draws[who].T[self._utc_hours(slot, count)]
            nudges *= scale[:, np.newaxis]
            above_now = nudges - nudges[0] + above_now
        return np.asarray(above_now)

    def _utc_hours(self, slot: int, count: int) -> Indices:
        hours = self._trips.calendar.utc_hour(slot) + np.arange(count) * self._slot_hours
        return np.asarray(hours.astype(np.intp) % HOURS)

    def _expect(self, day: Sessions) -> None:
        new = day.in_lots(self._lots)
        new.draws[new.spread_lot < self._ignoring_spread] = 0
        self._cars = Sessions.joined([self._cars, new])
        self._lacking_hours = np.append(self._lacking_hours, new.energy_kwh / new.power_kw)
        self._timer_starts = np.append(self._timer_starts, np.full(len(new), np.nan))

    def see_off(self, now: float) -> None:
        """Scores the cars that have left, and forgets them."""
        gone = self._cars.leaves <= now
        self._score(self._cars.only(gone), self._lacking_hours[gone])
        self._cars = self._cars.only(~gone)
        self._lacking_hours = self._lacking_hours[~gone]
        self._timer_starts = self._timer_starts[~gone]

    def _score(self, cars: Sessions, lacking_hours: Array) -> None:
        lacking_kwh = lacking_hours * cars.power_kw
        room_kwh = cars.power_kw * (cars.leaves - cars.arrives)
        short = lacking_kwh > SHORT_KWH
        possible = room_kwh >= cars.energy_kwh - SHORT_KWH
        early = cars.leaves < cars.declared
        causes = (short & possible & ~early, short & possible & early, short & ~possible)
        counts = (len(cars), *(int(cause.sum()) for cause in causes))
        self.counts.update(dict(zip(DEPARTURE_COUNTS, counts, strict=True)))
        stored_kwh = cars.energy_kwh - lacking_kwh
        last_slots = np.ceil(cars.leaves / self._slot_hours - 1e-9).clip(1).astype(int) - 1
        groups = np.transpose([last_slots, cars.mw_per_kw])[short]
        for slot, mw_per_kw in np.unique(groups, axis=0).tolist():
            alike = short & (last_slots == slot) & (cars.mw_per_kw == mw_per_kw)
            lack = Shortfall.of(
                cars.energy_kwh[alike], room_kwh[alike], stored_kwh[alike], mw_per_kw
            )
            self.shortfall += lack
            self.undelivered_mwh[int(slot)] += lack.undelivered_mwh
