"""A scenario: one night of one car, what goes wrong in it, and the limits that it is judged by."""

import datetime as dt
import math
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from controller.common.clock import last_time, next_time
from controller.common.errors import InputError
from controller.common.files.clocks import ClockTime
from controller.common.files.mistakes import nearest
from controller.common.files.toml import Section, read_toml
from controller.common.quantities import Efficiency, KilowattHours, Kilowatts

BUILT_IN = Path(__file__).parent / "scenarios"
HOUR = dt.timedelta(hours=1)
_INSTANT = dt.timedelta(microseconds=1)


class ScenarioCar(Section):
    """The car and its charging session. Energy is in the battery, and power is at the meter."""

    arrives: ClockTime = dt.time(18, 30)
    departure: ClockTime = dt.time(7)
    leaves: ClockTime | None = None
    battery_kwh: KilowattHours = Field(default=60, gt=0)
    arrival_kwh: KilowattHours = 10
    target_kwh: KilowattHours | None = None
    floor_kwh: KilowattHours = 12
    power_kw: Kilowatts = 11
    discharge_kw: float = Field(default=0, ge=0, le=1000)
    efficiency: Efficiency = 0.92
    taper_from: float = Field(default=0.9, ge=0.5, le=1)

    @property
    def wanted_kwh(self) -> float:
        """The state of charge wanted at departure."""
        return self.battery_kwh if self.target_kwh is None else self.target_kwh

    @model_validator(mode="after")
    def _check_amounts(self) -> Self:
        if max(self.arrival_kwh, self.wanted_kwh) > self.battery_kwh:
            raise ValueError("arrival_kwh and target_kwh must not exceed battery_kwh")
        if self.floor_kwh > self.wanted_kwh:
            raise ValueError("floor_kwh must not exceed target_kwh or battery_kwh")
        if self.arrives in (self.departure, self.leaves):
            raise ValueError("departure and leaves must differ from arrives")
        return self


class ScenarioGrid(Section):
    """The share of cars that are electric, and how many households each device stands for."""

    penetration: float = Field(default=0.1, gt=0, le=1)
    households: float = Field(default=10_000, ge=0, le=1e7)


class PassLimits(Section):
    """What a controller must stay within to pass."""

    switches_per_hour: int = Field(default=6, ge=1)
    response_seconds: float = Field(default=420, gt=0)
    extra_cost: float = Field(default=0.03, ge=0)


class _Event(Section):
    start: ClockTime
    end: ClockTime


class PriceEvent(_Event):
    """A surcharge on the price, or a discount."""

    type: Literal["price"]
    add_per_mwh: float = Field(ge=-1e5, le=1e5)
    announced: ClockTime | None = None


class WindEvent(_Event):
    """A spell in which only a share of the usual wind blows."""

    type: Literal["wind"]
    share: float = Field(ge=0, le=1)
    announced: ClockTime | None = None


class LateSignals(_Event):
    """A spell in which each signal is delayed."""

    type: Literal["late-signals"]
    minutes: float = Field(gt=0, le=1440)


class FaultEvent(_Event):
    """A spell in which signals, the operator or the broker fail."""

    type: Literal[
        "lost-signals", "repeated-signals", "malformed-signals", "operator-down", "broker-down"
    ]


Event = Annotated[PriceEvent | WindEvent | LateSignals | FaultEvent, Field(discriminator="type")]


class Span(NamedTuple):
    """A half-open stretch of time."""

    start: dt.datetime
    end: dt.datetime

    def holds(self, time: dt.datetime) -> bool:
        """Whether the time falls within it."""
        return self.start <= time < self.end


class Scenario(Section):
    """The contents of a scenario's TOML file."""

    version: Literal[1] = 1
    description: str = Field(default="", max_length=1000)
    timezone: ZoneInfo = ZoneInfo("America/Los_Angeles")
    date: dt.date = Field(
        default=dt.date(2026, 6, 1), ge=dt.date(2020, 1, 2), le=dt.date(2200, 1, 1)
    )
    car: ScenarioCar = ScenarioCar()
    grid: ScenarioGrid = ScenarioGrid()
    limits: PassLimits = PassLimits()
    events: tuple[Event, ...] = Field(default=(), max_length=100)

    def has(self, kind: str) -> bool:
        """Whether any event is of this type."""
        return any(event.type == kind for event in self.events)

    @model_validator(mode="after")
    def _check_events(self) -> Self:
        night = Night(self)
        for number, event in enumerate(self.events, 1):
            span = night.span(event)
            if span.start >= night.leaves:
                raise ValueError(f"events[{number}]: the car is away at its start. Move it")
            if night.announced(event) >= span.end:
                cure = "Leave announced out for one that is known from the start"
                raise ValueError(f"events[{number}]: it is announced after it has ended. {cure}")
            if span.start == night.first_slot and event.type not in ("price", "wind"):
                raise ValueError(f"events[{number}]: the first signal must arrive. Start it later")
        return self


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
        self.end = self.leaves if real_start else self.slot_start(self.leaves - _INSTANT) + HOUR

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
        return [self.span(event) for event in self.scenario.events if event.type == kind]

    def announced(self, event: Event) -> dt.datetime:
        """When the operator learns of the event."""
        clock_time = event.announced if isinstance(event, PriceEvent | WindEvent) else None
        return self.first_slot if clock_time is None else self._moment(clock_time)

    def events_at(self, time: dt.datetime) -> list[Event]:
        """The events that are on at this time."""
        return [event for event in self.scenario.events if self.span(event).holds(time)]

    def is_on(self, kind: str, time: dt.datetime) -> bool:
        """Whether an event of this type is on at this time."""
        return any(span.holds(time) for span in self.spans(kind))

    def clock(self, time: dt.datetime) -> str:
        """The time as the scenario's wall clock shows it."""
        return f"{time.astimezone(self.scenario.timezone):%H:%M}"

    def _moment(self, clock_time: dt.time) -> dt.datetime:
        return next_time(clock_time, self.first_slot - _INSTANT, self.scenario.timezone)


def built_in_names() -> list[str]:
    """The scenarios that ship, with the ordinary night first."""
    names = (path.stem for path in BUILT_IN.glob("*.toml"))
    return sorted(names, key=lambda name: (name != "ordinary", name))


def read_scenario(name: str | Path) -> Scenario:
    """Reads a scenario from a file, or the built-in one of that name."""
    names = built_in_names()
    path = Path(name)
    if name in names:
        path = BUILT_IN / f"{name}.toml"
    elif not path.suffix and not path.is_file():
        guess = nearest(str(name), names)
        cure = f"Did you mean {guess}?" if guess else f"Choose from {', '.join(names)}."
        raise InputError(f"{name}: no such file or built-in scenario. {cure}")
    if not (scenario := read_toml(path, Scenario)).model_fields_set:
        raise InputError(f"{path}: it is empty. Write at least version = 1.")
    return scenario
