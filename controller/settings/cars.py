"""A `[[cars]]` table."""

from datetime import date, time
from functools import cached_property
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from controller.common.clock import Timetable
from controller.common.files.clocks import ClockTime, clock_time, weekdays
from controller.common.files.toml import Section
from controller.common.names import PlainName
from controller.common.quantities import Efficiency, KilowattHours, Kilowatts, PerKilowattHour
from controller.core.model import Rule
from controller.settings.chargers import LEAST_AMPS, ChargerSettings

MOST_ON_ONE_PHASE_KW = 7.5
LEAST_KEEP_AWAKE_MINUTES = 5
_AMPS_TOLERANCE = 0.2
_TWO_WAY = ("simulated", "ocpp")


def _changed_time(value: object) -> time | None:
    return None if value == "none" else clock_time(value)


def weekly_times(value: object) -> dict[int, time]:
    """Reads one time for every day, or a table of days and times."""
    if not isinstance(value, dict):
        return dict.fromkeys(range(7), clock_time(value))
    times = []
    for days, at in value.items():
        times += [(day, clock_time(at)) for day in weekdays(days)]
    by_day = dict(times)
    if not times or len(by_day) < len(times):
        raise ValueError("name at least one day, and no day twice")
    return by_day


ChangedTime = Annotated[time | None, BeforeValidator(_changed_time)]


class CarSettings(Section, defer_build=True):
    """A car, what its owner wants of it, and its charger."""

    name: PlainName = "car"
    battery_kwh: KilowattHours | None = Field(default=None, gt=0)
    target_kwh: KilowattHours | None = None
    floor_kwh: KilowattHours = 0
    energy_kwh: KilowattHours | None = None
    power_kw: Kilowatts
    discharge_kw: float = Field(default=0, ge=0, le=1000)
    charge_efficiency: Efficiency = 1
    discharge_efficiency: Efficiency = 1
    taper_from: float | None = Field(default=None, ge=0.7, le=1)
    """Given only for a car that has been measured, whose losses are then believed too."""
    wear_per_kwh: PerKilowattHour = Field(default=0, ge=0)
    uninterrupted: bool = False
    price_limit_per_kwh: PerKilowattHour | None = None
    departure: Annotated[dict[int, ClockTime], BeforeValidator(weekly_times)]
    departure_changes: dict[date, ChangedTime] = Field(default_factory=dict)
    margin_minutes: float = Field(default=10, ge=0, le=720)
    rule: Rule = "planner"
    trust_forecasts: bool = False
    ids: tuple[str, ...] = Field(default=(), max_length=16)
    trial: bool = True
    first_kwh: KilowattHours = 0
    keep_awake_minutes: float | None = Field(default=None, ge=0, le=720)
    preheat_minutes: float = Field(default=0, ge=0, le=240)
    plug_in_by: ClockTime | None = None
    charger: ChargerSettings

    @cached_property
    def departures(self) -> Timetable:
        """When the car must be ready."""
        return Timetable(self.departure, self.departure_changes)

    @property
    def capacity_kwh(self) -> float:
        """The battery's size. One of unknown size holds at least what is delivered to it."""
        delivered_kwh = (self.energy_kwh or 0) * self.charge_efficiency
        return self.battery_kwh or self.charger.arrival_kwh + delivered_kwh

    @property
    def wanted_kwh(self) -> float:
        """The state of charge wanted at departure: the target, or else a full battery."""
        return self.capacity_kwh if self.target_kwh is None else self.target_kwh

    def within_charger(self, power_kw: float) -> float:
        """As much of this power as the charger can carry."""
        return min(power_kw, self.charger.max_kw or power_kw)

    @property
    def full_kw(self) -> float:
        """The most that the car can draw from its charger."""
        return self.within_charger(self.power_kw)

    @property
    def phases(self) -> int:
        """How many phases the car charges on: as set, or else as its power suggests."""
        if self.charger.phases:
            return self.charger.phases
        return 1 if self.full_kw <= MOST_ON_ONE_PHASE_KW else 3

    @property
    def kw_per_amp(self) -> float:
        """The power that one amp on each phase gives."""
        return self.charger.volts * self.phases / 1000

    @property
    def least_kw(self) -> float | None:
        """What load management can turn the charger down to. None: it is on or off."""
        if self.charger.sets_current:
            return max(self.charger.min_kw or 0, LEAST_AMPS * self.kw_per_amp)
        return self.charger.min_kw

    def amps(self, power_kw: float, one_phase: bool = False) -> float:
        """The current on each phase for this power, with the same sign."""
        power_kw *= self.phases if one_phase else 1
        if not power_kw:
            return 0
        exact = max(abs(power_kw) / self.kw_per_amp, LEAST_AMPS)
        # 11 kW means 16 A: at 15.9, many chargers would give 15.
        nearly_whole = abs(exact - round(exact)) < _AMPS_TOLERANCE
        amps = round(exact) if nearly_whole else round(exact, 1)
        return amps if power_kw > 0 else -amps

    @model_validator(mode="after")
    def _check_charger(self) -> Self:
        charger = self.charger
        if charger.type in ("shelly", "tasmota", "gpio") and charger.min_kw:
            raise ValueError(f"a {charger.type} charger is on or off. Remove charger.min_kw")
        two_way = charger.tells_power if charger.type == "mqtt" else charger.type in _TWO_WAY
        if self.discharge_kw and not two_way:
            raise ValueError(f"this {charger.type} charger cannot discharge. Remove discharge_kw")
        if charger.sets_current and self.full_kw / self.kw_per_amp < LEAST_AMPS - _AMPS_TOLERANCE:
            raise ValueError(f"power_kw is under {LEAST_AMPS} A a phase. Check charger.phases")
        if charger.switches_phases and not (self.phases == 3 and self.least_kw):
            raise ValueError(
                "switches_phases needs a charger on three phases whose current can be set. "
                "Check charger.phases, and charger.min_kw, which is its least on three"
            )
        return self

    @model_validator(mode="after")
    def _check_battery(self) -> Self:
        if self.battery_kwh is None:
            if self.energy_kwh is None:
                raise ValueError("give battery_kwh, or energy_kwh if the level cannot be read")
            if self.needs_soc:
                keys = "target_kwh, floor_kwh, discharge_kw and price_limit_per_kwh"
                raise ValueError(f"{keys} need battery_kwh. Add it")
        elif max(self.wanted_kwh, self.floor_kwh, self.charger.arrival_kwh) > self.battery_kwh:
            raise ValueError("target_kwh, floor_kwh and arrival_kwh must not exceed battery_kwh")
        if self.floor_kwh > self.wanted_kwh:
            raise ValueError("floor_kwh must not exceed target_kwh")
        return self

    @model_validator(mode="after")
    def _check_charging(self) -> Self:
        if (self.charger.min_kw or 0) > self.full_kw:
            raise ValueError("charger.min_kw must not exceed power_kw or charger.max_kw")
        if self.uninterrupted and (self.discharge_kw or self._has_limit):
            raise ValueError("uninterrupted rules out discharge_kw and price_limit_per_kwh")
        return self

    @model_validator(mode="after")
    def _check_keep_awake(self) -> Self:
        if 0 < (self.keep_awake_minutes or 0) < LEAST_KEEP_AWAKE_MINUTES:
            raise ValueError(f"keep_awake_minutes is 0, or at least {LEAST_KEEP_AWAKE_MINUTES}")
        return self

    @property
    def needs_soc(self) -> bool:
        """Whether any setting needs the state of charge to be known."""
        return bool(self.target_kwh or self.floor_kwh or self.discharge_kw or self._has_limit)

    @property
    def _has_limit(self) -> bool:
        return self.price_limit_per_kwh is not None
