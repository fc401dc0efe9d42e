"""What a scenario's home has: cars, chargers, a fuse, solar panels and a battery."""

import datetime as dt
import math
from typing import Self

from pydantic import Field, model_validator

from controller.common.files.clocks import ClockTime
from controller.common.files.toml import Section
from controller.common.quantities import Efficiency, KilowattHours, Kilowatts, Phases
from controller.devices.simulated.physics import Cells
from gridsim.hil.behaviours import CarModel, ChargerModel, Waking, kw_per_amp

# The hardware can pass this many times the agreed power, so that a breach shows on the meter.
HEADROOM = 2
ONE_PHASE_KW = 7.5


class CarBehaviour(Section):
    """How a car departs from what its controller is told."""

    takes_kw: Kilowatts | None = None
    phases: Phases = 3
    ramp_seconds: float = Field(default=0, ge=0, le=3600)
    sleeps_after_minutes: float | None = Field(default=None, ge=1, le=1440)
    woken_by: Waking = "pause"
    own_limit: float = Field(default=1, ge=0.1, le=1)
    shows_full_from: float = Field(default=1, ge=0.1, le=1)
    preheat_kw: float = Field(default=0, ge=0, le=20)


class ScenarioCharger(Section):
    """How a car's charger behaves."""

    least_amps: float = Field(default=0, ge=0, le=32)
    variable: bool = True
    needs_start: bool = False
    rejected_starts: int = Field(default=0, ge=0, le=1000)
    meter_gain: float = Field(default=1, ge=0, le=10)
    """What its own meter tells, as a share of the truth."""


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
    behaviour: CarBehaviour = CarBehaviour()
    charger: ScenarioCharger = ScenarioCharger()

    @property
    def wanted_kwh(self) -> float:
        """The state of charge wanted at departure."""
        return self.battery_kwh if self.target_kwh is None else self.target_kwh

    @property
    def charger_phases(self) -> int:
        """How many phases its charger has."""
        return 1 if self.power_kw <= ONE_PHASE_KW else 3

    @property
    def phase_share(self) -> float:
        """The share of its charger's phases that the car draws on."""
        return min(self.behaviour.phases / self.charger_phases, 1)

    @property
    def real_kw(self) -> float:
        """What it takes when it is offered the agreed power."""
        return min(self.power_kw * self.phase_share, self.behaviour.takes_kw or math.inf)

    @property
    def model(self) -> CarModel:
        """The car as it really is."""
        behaviour = self.behaviour
        return CarModel(
            battery_kwh=self.battery_kwh,
            most_kw=behaviour.takes_kw or math.inf,
            phases=behaviour.phases,
            efficiency=self.efficiency,
            discharge_efficiency=self.efficiency,
            taper_from=self.taper_from,
            taper_kw=self.real_kw,
            ramp_seconds=behaviour.ramp_seconds,
            sleeps_after_seconds=60 * (behaviour.sleeps_after_minutes or math.inf),
            woken_by=behaviour.woken_by,
            own_limit=behaviour.own_limit,
            shows_full_from=behaviour.shows_full_from,
            preheat_kw=behaviour.preheat_kw,
        )

    @property
    def charger_model(self) -> ChargerModel:
        """Its charger as it really is."""
        charger = self.charger
        most_kw = self.power_kw
        if charger.variable:
            most_kw = HEADROOM * max(self.power_kw, self.discharge_kw)
        return ChargerModel(
            amps=most_kw / kw_per_amp(self.charger_phases),
            phases=self.charger_phases,
            variable=charger.variable,
            least_amps=charger.least_amps,
            default_kw=self.power_kw,
        )

    @model_validator(mode="after")
    def _check_amounts(self) -> Self:
        if max(self.arrival_kwh, self.wanted_kwh) > self.battery_kwh:
            raise ValueError("arrival_kwh and target_kwh must not exceed battery_kwh")
        if self.floor_kwh > self.wanted_kwh:
            raise ValueError("floor_kwh must not exceed target_kwh or battery_kwh")
        if self.arrives in (self.departure, self.leaves):
            raise ValueError("departure and leaves must differ from arrives")
        if self.charger.least_amps * kw_per_amp(self.charger_phases) > self.power_kw:
            raise ValueError("charger.least_amps gives more than power_kw. Lower it")
        return self


class ScenarioBattery(Section):
    """A home battery."""

    capacity_kwh: KilowattHours = Field(default=10, gt=0, le=60)
    power_kw: Kilowatts = Field(default=5, le=30)
    start_percent: float = Field(default=50, ge=0, le=100)
    has_timer: bool = True
    """Without one, its inverter keeps a command for good."""

    def cells(self) -> Cells:
        """The battery as the run begins."""
        stored_kwh = self.capacity_kwh * self.start_percent / 100
        return Cells(capacity_kwh=self.capacity_kwh, rated_kw=self.power_kw, stored_kwh=stored_kwh)


class ScenarioHome(Section):
    """The house around the cars, on three phases. Panels and a battery share one inverter."""

    load_kw: float = Field(default=0.5, ge=0, le=20)
    fuse_amps: float | None = Field(default=None, ge=6, le=100)
    solar_kw: Kilowatts | None = Field(default=None, le=30)
    cloudiness: float = Field(default=0.3, ge=0, le=1)
    battery: ScenarioBattery | None = None
    fee_per_kwh: float = Field(default=0, ge=0, le=10)
    export_per_kwh: float | None = Field(default=None, ge=0, le=10)

    @property
    def has_inverter(self) -> bool:
        """Whether it has solar panels or a battery."""
        return bool(self.solar_kw or self.battery)
