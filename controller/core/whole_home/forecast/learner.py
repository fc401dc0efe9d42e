"""A home's forecast of its own load and sun, from nothing but its past."""

import math
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta, tzinfo
from typing import Annotated, Literal

from controller.common.record import Record, stored
from controller.core.tariff.calendar import DAY
from controller.core.whole_home.forecast.fit import Fit
from controller.core.whole_home.forecast.history import (
    DAY_STEPS,
    STEP,
    STEP_HOURS,
    History,
    Past,
    start_of,
    step_of,
    steps_over,
)
from controller.core.whole_home.forecast.outside import Outside, SunSlot
from controller.core.whole_home.forecast.scenarios import CLUE_GUESS, CLUE_GUESS_DAYS, Days
from controller.core.whole_home.problem import Scenarios, Series

LESSON_DAYS = 365
# What a house is taken to draw if nothing at all is known of it.
UNSEEN_LOAD_KW = 0.5
# A usual day by the clock. A low sun says little, so noon is taken to give twice as much at most.
SUNRISE_HOUR, DAYLIGHT_HOURS, LEAST_HEIGHT = 6.5, 12, 0.5


class HomeMemory(Record, frozen=True, defer_build=True):
    """All that a home has learnt of its load and sun."""

    version: Annotated[Literal[1], stored("version")] = 1
    load: Annotated[Past, stored("load")] = Past()
    solar: Annotated[Past, stored("solar")] = Past()
    fits: Annotated[tuple[Fit, ...], stored("fits")] = (Fit(),) * 24
    """What the clues at each hour of the day, in UTC, have said about the next day's sun."""
    outside: Annotated[Outside, stored("outside")] = Outside()


class Learner:
    """Takes in what the home did, and says how the coming hours may go."""

    def __init__(self, zone: tzinfo | None, memory: HomeMemory | None = None) -> None:
        memory = memory or HomeMemory()
        self._zone = zone
        self._load = History(memory.load, drops_freaks=True)
        self._solar = History(memory.solar)
        self._fits = list(memory.fits)
        self._outside = memory.outside

    @property
    def memory(self) -> HomeMemory:
        """What is to be stored. Once an hour is often enough."""
        load, solar = self._load.past, self._solar.past
        return HomeMemory(load=load, solar=solar, fits=tuple(self._fits), outside=self._outside)

    def learn(
        self, start: datetime, end: datetime, load_kw: float | None, solar_kw: float | None
    ) -> None:
        """Notes what the house drew without its controlled devices, and what the sun could give.

        Give None for what is not known, as for a sun that is curtailed, and 0 for no panels.
        """
        for step, share in steps_over(start, end):
            self._move_to(step)
            for history, power_kw in ((self._load, load_kw), (self._solar, solar_kw)):
                if power_kw is not None:
                    history.add(share, power_kw)

    def hear(self, now: datetime, forecast: Iterable[SunSlot]) -> None:
        """Takes an outside forecast of the sun, in place of the last."""
        suns_kw = self._own(now, DAY_STEPS, None, None).solar_kw
        own_kw = [sum(powers_kw) / len(suns_kw) for powers_kw in zip(*suns_kw, strict=True)]
        self._outside = self._outside.heard(
            step_of(now), forecast, own_kw if self._solar.days else []
        )

    def forecast(
        self, now: datetime, end: datetime, load_kw: float | None, solar_kw: float | None
    ) -> Scenarios:
        """The ways in which the time until `end` may go, given the load and the sun now."""
        own = self._own(now, step_of(end) - step_of(now) + 1, load_kw, solar_kw)
        knows_no_sun = self._solar.days < 1 and not self._outside.forecast_kw
        if knows_no_sun and solar_kw and solar_kw > 0:
            own = own._replace(solar_kw=tuple(self._first_sun(now, solar_kw, own)))
        suns_kw = self._outside.blend(step_of(now), own.solar_kw, seen=self._solar.days > 0)
        return own._replace(solar_kw=suns_kw)

    def _own(
        self, now: datetime, steps: int, load_kw: float | None, solar_kw: float | None
    ) -> Scenarios:
        step = step_of(now)
        self._move_to(step)
        count = max(self._load.days, self._solar.days, 1)
        known_kw = next(
            kw for kw in (self._load.latest_kw, load_kw, UNSEEN_LOAD_KW) if kw is not None
        )
        loads, suns = self._pasts(known_kw)
        loads.append(loads[-DAY_STEPS] if load_kw is None else max(load_kw, 0))
        suns.append(suns[-DAY_STEPS] if solar_kw is None else max(solar_kw, 0))
        days = Days(loads, suns, self._solar.high_kw(step), count)
        shifts = self._clock_shifts(now, count)
        weights = self._fits[_hour(step)].weights(CLUE_GUESS, CLUE_GUESS_DAYS)
        loads_kw, suns_kw = days.loads_kw(steps, shifts), days.suns_kw(steps, weights)
        return Scenarios(start_of(step), STEP_HOURS, loads_kw, suns_kw)

    def _first_sun(self, now: datetime, solar_kw: float, own: Scenarios) -> Iterator[Series]:
        """With no day to go by, the present sun goes on along a usual day's arc."""
        local = now.astimezone(self._zone)
        hour = local.hour + local.minute / 60
        noon_kw = solar_kw / max(_height(hour), LEAST_HEIGHT)
        rest_kw = [solar_kw]
        while height := _height(hour + len(rest_kw) * STEP_HOURS):
            rest_kw.append(noon_kw * height)
        for sun_kw in own.solar_kw:
            yield (*rest_kw, *sun_kw[len(rest_kw) :])[: len(sun_kw)]

    def _pasts(self, unseen_load_kw: float) -> tuple[list[float], list[float]]:
        """Both histories at one length. The shorter has its first day repeated before it."""
        loads, suns = self._load.mended_kw(unseen_load_kw), self._solar.mended_kw(0)
        length = max(len(loads), len(suns)) + DAY_STEPS
        loads, suns = (past[:DAY_STEPS] * (length // DAY_STEPS) + past for past in (loads, suns))
        return loads[-length:], suns[-length:]

    def _move_to(self, step: int) -> None:
        ended = self._load.step
        self._load.move_to(step)
        self._solar.move_to(step)
        if step != ended + 1 or (solar_kw := self._solar.latest_kw) is None:
            return
        self._outside = self._outside.judged(ended, solar_kw)
        clear_kw = self._solar.high_kw(ended)
        if not ended % 2 and self._solar.days >= 3 and any(clear_kw):
            days = Days(*self._pasts(UNSEEN_LOAD_KW), clear_kw, self._solar.days)
            self._fits[_hour(ended)] = self._fits[_hour(ended)].add(*days.lesson(), LESSON_DAYS)

    def _clock_shifts(self, now: datetime, days: int) -> list[int]:
        """People keep to the clock when it is changed, and the sun does not."""
        moments = ((now - (back - 0.5) * DAY).astimezone(self._zone) for back in range(days + 1))
        offset, *old_offsets = (moment.utcoffset() or timedelta(0) for moment in moments)
        return [(offset - old_offset) // STEP for old_offset in old_offsets]


def _height(hour: float) -> float:
    """A usual day's sun at this hour, as a share of that at noon."""
    share = (hour - SUNRISE_HOUR) / DAYLIGHT_HOURS
    return math.sin(math.pi * share) if 0 < share < 1 else 0


def _hour(step: int) -> int:
    return step % DAY_STEPS // 2
