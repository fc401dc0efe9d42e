"""A scenario's clock times as moments."""

import datetime as dt
import math
from typing import NamedTuple

from controller.common.clock import last_time, next_time
from gridsim.hil.equipment import ScenarioCar
from gridsim.hil.events import AT_CHARGER, Event, LimitEvent, LoadEvent, PriceEvent, WindEvent
from gridsim.hil.scenario import Scenario

HOUR = dt.timedelta(hours=1)
_INSTANT = dt.timedelta(microseconds=1)


class Span(NamedTuple):
    """A half-open stretch of time."""

    start: dt.datetime
    end: dt.datetime

    def holds(self, time: dt.datetime) -> bool:
        """Whether the time falls within it."""
        return self.start <= time < self.end


class Stay(NamedTuple):
    """One car's time at home."""

    number: int
    car: ScenarioCar
    arrives: dt.datetime
    departure: dt.datetime
    leaves: dt.datetime

    @property
    def name(self) -> str:
        """What a report calls the car."""
        return "car" if self.number == 1 else "second car"


class Night:
    """A scenario's clock times as moments."""

    def __init__(self, scenario: Scenario, real_start: dt.datetime | None = None) -> None:
        """Places it on the scenario's date, or in real time at the present or next session."""
        self.scenario = scenario
        car = scenario.car
        zone = scenario.timezone
        arrives = dt.datetime.combine(scenario.date, car.arrives, zone).astimezone(dt.UTC)
        if real_start:
            arrives = last_time(car.arrives, real_start, zone)
            if next_time(car.leaves or car.departure, arrives, zone) <= real_start:
                arrives = next_time(car.arrives, real_start, zone)
        hour = arrives.astimezone(zone).replace(minute=0, second=0, microsecond=0)
        self.first_slot = hour.astimezone(dt.UTC)
        self.departure = next_time(car.departure, arrives, zone)
        self.leaves = next_time(car.leaves or car.departure, arrives, zone)
        self.start = real_start or self.first_slot
        self.arrives = max(arrives, self.start)
        self.stays = [Stay(1, car, self.arrives, self.departure, self.leaves)]
        if second := scenario.second_car:
            arrives = self._moment(second.arrives)
            departure = next_time(second.departure, arrives, zone)
            leaves = next_time(second.leaves or second.departure, arrives, zone)
            self.stays.append(Stay(2, second, max(arrives, self.start), departure, leaves))
        last = max(stay.leaves for stay in self.stays)
        self.end = last if real_start else self.slot_start(last - _INSTANT) + HOUR
        self._spans = [(event, self.span(event)) for event in scenario.events]

    def slot_start(self, time: dt.datetime) -> dt.datetime:
        """The start of the hourly slot that holds this time."""
        return time - (time - self.first_slot) % HOUR

    def slot_starts(self) -> list[dt.datetime]:
        """The start of every slot that the night touches."""
        first = self.slot_start(self.start)
        count = math.ceil((self.end - first) / HOUR)
        return [first + hours * HOUR for hours in range(count)]

    def span(self, event: Event) -> Span:
        """When the event is on."""
        start = self._moment(event.start)
        return Span(start, next_time(event.end, start, self.scenario.timezone))

    def spans(self, kind: str) -> list[Span]:
        """When each event of this type is on."""
        return [span for event, span in self._spans if event.type == kind]

    def announced(self, event: Event) -> dt.datetime:
        """When the operator learns of the event."""
        clock_time = event.announced if isinstance(event, PriceEvent | WindEvent) else None
        return self.first_slot if clock_time is None else self._moment(clock_time)

    def events_at(self, time: dt.datetime) -> list[Event]:
        """The events that are on at this time."""
        return [event for event, span in self._spans if span.holds(time)]

    def is_on(self, kind: str, time: dt.datetime) -> bool:
        """Whether an event of this type is on at this time."""
        return any(span.holds(time) for span in self.spans(kind))

    def edges(self) -> list[dt.datetime]:
        """Every moment at which a car comes or goes, or an event begins or ends, in order."""
        times = {time for _, span in self._spans for time in span}
        times |= {time for stay in self.stays for time in (stay.arrives, stay.leaves)}
        return sorted(times)

    def faults(self, stay: Stay, time: dt.datetime) -> set[str]:
        """The events that keep this car from its power at this time."""
        kinds = {event.type for event in self.events_at(time) if event.car == stay.number}
        return set(AT_CHARGER) & kinds

    def is_connected(self, stay: Stay, time: dt.datetime) -> bool:
        """Whether the car is plugged into a charger that has power."""
        return stay.arrives <= time < stay.leaves and not self.faults(stay, time)

    def limit_at(self, time: dt.datetime) -> LimitEvent | None:
        """The lowest of the grid operator's limits that are on."""
        limits = [event for event in self.events_at(time) if isinstance(event, LimitEvent)]
        return min(limits, key=lambda limit: limit.power_kw, default=None)

    def house_kw(self, time: dt.datetime) -> float:
        """The house's own load."""
        added_kw = sum(one.add_kw for one in self.events_at(time) if isinstance(one, LoadEvent))
        return added_kw + (self.scenario.home.load_kw if self.scenario.home else 0)

    def clock(self, time: dt.datetime) -> str:
        """The time as the scenario's wall clock shows it."""
        return f"{time.astimezone(self.scenario.timezone):%H:%M}"

    def _moment(self, clock_time: dt.time) -> dt.datetime:
        return next_time(clock_time, self.first_slot - _INSTANT, self.scenario.timezone)
