"""Copies of one feeder, with a house and a car in every home. They stand for the whole fleet."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from gridsim.feeders.houses import STEP_HOURS, STEPS_PER_HOUR, Houses
from gridsim.feeders.model import Feeder
from gridsim.fleet.array_homes import Indices
from gridsim.fleet.trips import Sessions, Trips
from gridsim.grid.calendar import Calendar
from gridsim.support.arrays import Array

MARGIN_HOURS = 10 / 60  # a controller aims to be ready this long before the departure


class HomeTrips(Trips):
    """Gives each of a day's sessions to a home whose charger is free, by its `group_lot`.

    A session that finds every charger taken is left out.
    """

    def __init__(self, trips: Trips, homes: int, charger_kw: float | None = None) -> None:
        self.calendar, self.seed, self.days = trips.calendar, trips.seed, trips.days
        self.households = homes
        self._free_at = np.full(homes, -np.inf)
        self._by_day = {}
        for day in trips.days:
            sessions = self._housed(trips.on(day), day)
            declared = np.maximum(sessions.declared - MARGIN_HOURS, sessions.arrives)
            sessions = replace(sessions, declared=declared)
            if charger_kw:
                sessions = replace(sessions, power_kw=np.full(len(sessions), charger_kw))
            self._by_day[day] = sessions

    def on(self, day: date) -> Sessions:
        """That day's sessions."""
        return self._by_day[day]

    def home_of(self, sessions: Sessions) -> Indices:
        """The home at which each of these sessions takes place."""
        return np.asarray((sessions.group_lot * self.households).astype(np.intp))

    @property
    def largest_kw(self) -> float:
        """The most powerful charger."""
        return max(float(day.power_kw.max(initial=0)) for day in self._by_day.values())

    def _housed(self, sessions: Sessions, day: date) -> Sessions:
        rng = np.random.default_rng([self.seed, 5, day.toordinal()])
        # A cars file's rows are all drawn equally often, which makes more sessions than homes.
        kept_share = self.households / max(len(sessions), self.households)
        sessions = sessions.only(rng.permutation(len(sessions))[: self.households])
        places = rng.random(self.households)  # in the queue, from whose end a served home goes on
        homes = np.full(len(sessions), -1)
        for car in sessions.arrives.argsort().tolist():
            home = np.where(self._free_at <= sessions.arrives[car], places, np.inf).argmin()
            if self._free_at[home] <= sessions.arrives[car]:
                homes[car], self._free_at[home] = home, sessions.leaves[car]
                places[home] += 1
        lots, mw_per_kw = (homes + 0.5) / self.households, sessions.mw_per_kw / kept_share
        return replace(sessions, group_lot=lots, mw_per_kw=mw_per_kw).only(homes >= 0)


@dataclass
class Town:
    """The homes are numbered through one copy of the feeder after another."""

    feeder: Feeder
    trips: HomeTrips
    houses: Houses
    _latest: tuple[date, Array] | None = None

    @property
    def calendar(self) -> Calendar:
        """The grid's slots."""
        return self.trips.calendar

    @property
    def copies(self) -> int:
        """How many feeders it has."""
        return self.trips.households // self.feeder.homes

    @cached_property
    def steps_per_slot(self) -> int:
        """How many times a feeder's meter is read in each of the grid's slots."""
        return round(self.calendar.slot_hours / STEP_HOURS)

    def step_starts(self, slot: int) -> Array:
        """The hours of the run at which a slot's steps begin."""
        return (slot * self.steps_per_slot + np.arange(self.steps_per_slot)) * STEP_HOURS

    def houses_kw(self, slot: int) -> Array:
        """The houses' own load in a slot, by step and home."""
        start = self.calendar.starts[slot]
        if self._latest is None or self._latest[0] != start.date():
            self._latest = start.date(), self.houses.day_kw(start.toordinal())
        first = round((start.hour + start.minute / 60) * STEPS_PER_HOUR)
        steps = range(first, first + self.steps_per_slot)
        return self._latest[1].take(steps, axis=0, mode="wrap")

    def with_cars_kw(self, slot: int, homes: Indices, cars_kw: Array) -> Array:
        """The same, with cars at these homes, whose powers are by step and car."""
        homes_kw = self.houses_kw(slot)
        for step, step_kw in enumerate(cars_kw):
            homes_kw[step] += np.bincount(homes, step_kw, self.trips.households)
        return homes_kw

    def by_copy(self, homes_kw: Array) -> Array:
        """The homes' powers, with their last axis split into copies and each one's homes."""
        return homes_kw.reshape(*homes_kw.shape[:-1], self.copies, self.feeder.homes)
