"""Turns what a device says into visits, totals and a level that can be relied on."""

from datetime import datetime, timedelta

from pydantic import BaseModel, Field

from controller.core.model import HOUR
from controller.settings import CarSettings
from controller.store import Store

# In a longer silence, the car may have been away and come back.
LONGEST_SILENCE = 2 * HOUR
# A longer step is the clock being set, and no energy flowed in it.
LONGEST_STEP = timedelta(minutes=16)
# A level heard earlier than this before plugging in may be from the road.
PARKING = timedelta(minutes=10)
# So far into a visit, the level that the car left with is taken for an echo.
ECHO = timedelta(minutes=30)


class _Total(BaseModel):
    """Follows the device's counter, and adds up the power in between."""

    kwh: float = 0
    counted_kwh: float = 0
    guessed_kwh: float = 0
    counter_kwh: float | None = None
    counter_at: datetime | None = None

    def add(self, kwh: float) -> None:
        self.guessed_kwh += kwh
        self.kwh = max(self.kwh, self.counted_kwh + self.guessed_kwh)

    def count(self, now: datetime, counter_kwh: float, most_kw: float) -> None:
        """A counter that is reset or leaps is followed from its new value."""
        if counter_kwh == self.counter_kwh:
            return
        step_kwh = self.guessed_kwh
        if self.counter_kwh is not None and self.counter_at:
            most_kwh = 1 + most_kw * max((now - self.counter_at) / HOUR, 0)
            if 0 < counter_kwh - self.counter_kwh <= most_kwh:
                step_kwh = counter_kwh - self.counter_kwh
        self.counted_kwh += step_kwh
        self.counter_kwh, self.counter_at, self.guessed_kwh = counter_kwh, now, 0
        self.add(0)


class _State(BaseModel):
    plugged_in_at: datetime | None = None
    seen_at: datetime | None = None
    imports: _Total = Field(default_factory=_Total)
    exports: _Total = Field(default_factory=_Total)
    percent: float | None = None
    stored_kwh: float = 0
    """What had flowed into the battery when the level last changed."""
    dropped_percent: float | None = None


class Ledger:
    def __init__(self, car: CarSettings, store: Store) -> None:
        self._car = car
        self._store = store
        self._key = f"ledger/{car.name}"
        self._state = store.get(self._key, _State) or _State()
        self._time: datetime | None = None
        self.level_at: datetime | None = None

    @property
    def plugged_in_at(self) -> datetime | None:
        return self._state.plugged_in_at

    @property
    def totals_kwh(self) -> tuple[float, float]:
        return self._state.imports.kwh, self._state.exports.kwh

    @property
    def level_kwh(self) -> float | None:
        """Cars tell their level late and coarsely, so what has flowed since is added."""
        state, battery_kwh = self._state, self._car.battery_kwh
        if state.percent is None or battery_kwh is None or not state.plugged_in_at:
            return None
        level_kwh = state.percent / 100 * battery_kwh + self._stored_kwh() - state.stored_kwh
        return min(max(level_kwh, 0), battery_kwh)

    def flow(self, now: datetime, power_kw: float) -> None:
        """`power_kw` has held since the last call."""
        before, self._time = self._time, now
        if power_kw and before and before < now <= before + LONGEST_STEP:
            total = self._state.imports if power_kw > 0 else self._state.exports
            total.add(abs(power_kw) * ((now - before) / HOUR))
        self._store.stage(self._key, self._state)

    def count(self, now: datetime, counter_kwh: float, *, exported: bool) -> None:
        total = self._state.exports if exported else self._state.imports
        total.count(now, counter_kwh, 3 * max(self._car.power_kw, self._car.discharge_kw))

    def plug(self, now: datetime, plugged_in: bool) -> None:
        """Called for as long as it is known whether a car is there."""
        state = self._state
        seen_at, state.seen_at = state.seen_at or now, now
        if state.plugged_in_at and (not plugged_in or now - seen_at > LONGEST_SILENCE):
            state.plugged_in_at = None
            self._drop_level()
        if plugged_in and not state.plugged_in_at:
            state.plugged_in_at = now
            if not (self.level_at and now - self.level_at <= PARKING):
                self._drop_level()
        elif plugged_in and now.hour != seen_at.hour:
            self._store.put(self._key, state)  # or a crash would look like a long silence

    def hear_level(self, now: datetime, percent: float, *, retained: bool) -> None:
        state = self._state
        early = not state.plugged_in_at or now < state.plugged_in_at + ECHO
        if not 0 <= percent <= 100 or (percent == state.dropped_percent and (retained or early)):
            return
        if percent != state.percent:
            state.percent, state.stored_kwh = percent, self._stored_kwh()
        state.dropped_percent, self.level_at = None, now

    def _drop_level(self) -> None:
        state = self._state
        if state.percent is not None:
            state.dropped_percent, state.percent, self.level_at = state.percent, None, None

    def _stored_kwh(self) -> float:
        imported_kwh, exported_kwh = self.totals_kwh
        car = self._car
        return imported_kwh * car.charge_efficiency - exported_kwh / car.discharge_efficiency
