"""The settings file as a whole."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, PrivateAttr, field_validator, model_validator

from controller.common.files.deferred import deferred
from controller.common.files.toml import Section, read_toml, validate
from controller.common.names import HouseholdName
from controller.settings.alerts import AlertSettings
from controller.settings.cars import CarSettings
from controller.settings.connection import BrokerSettings
from controller.settings.equipment import (
    ApplianceSettings,
    BatterySettings,
    GridSettings,
    HeaterSettings,
    SolarSettings,
)
from controller.settings.house import HomeAssistantSettings, PageSettings
from controller.settings.meters import AnyMeterSettings, MeterSettings
from controller.settings.sensors import HomeAssistantApiSettings
from controller.settings.sharing import by_charger, completed, device_of
from controller.settings.source import SourceSettings, check_export_source
from controller.settings.tariff import TariffSettings

if TYPE_CHECKING:
    from controller.settings.feeder import FeederSettings
    from controller.settings.solar_forecast import SolarForecastSettings
else:
    FeederSettings = deferred("controller.settings.feeder", "FeederSettings")
    SolarForecastSettings = deferred("controller.settings.solar_forecast", "SolarForecastSettings")

# Larger devices are on three phases in most of Europe.
MOST_ON_ONE_PHASE_KW = 4.6


class Settings(Section):
    """Everything that a controller is told about its home."""

    household: HouseholdName
    zone: HouseholdName | None = None
    aggregator: HouseholdName | None = None
    timezone: ZoneInfo | None = None
    clock: Literal["wall", "simulator"] = "wall"
    trust_clock: bool = False
    database: Path = Path("emc.sqlite")
    seed: int | None = None
    broker: BrokerSettings = BrokerSettings()
    feeder: FeederSettings | None = None
    device_broker: BrokerSettings | None = None
    source: SourceSettings | None = None
    export_source: SourceSettings | None = None
    tariff: TariffSettings = TariffSettings()
    cars: tuple[CarSettings, ...] = Field(default=(), max_length=16)
    meters: tuple[AnyMeterSettings, ...] = Field(default=(), max_length=4)
    grid: GridSettings | None = None
    batteries: tuple[BatterySettings, ...] = Field(default=(), max_length=4)
    solar: tuple[SolarSettings, ...] = Field(default=(), max_length=8)
    heaters: tuple[HeaterSettings, ...] = Field(default=(), max_length=4)
    appliances: tuple[ApplianceSettings, ...] = Field(default=(), max_length=8)
    solar_forecast: SolarForecastSettings | None = None
    page: PageSettings | None = None
    home_assistant: HomeAssistantSettings | None = None
    home_assistant_api: HomeAssistantApiSettings | None = None
    alerts: AlertSettings | None = None
    _folder: Path = PrivateAttr(default=Path())

    @property
    def folder(self) -> Path:
        """What the paths in the settings are relative to."""
        return self._folder

    @property
    def is_in_setup(self) -> bool:
        """Whether the set-up on the page is yet to be finished."""
        return bool(self.page and self.page.setup)

    @property
    def names_prices(self) -> bool:
        """Whether it says where prices come from. If not, it is the default broker."""
        return bool(self.source) or "broker" in self.model_fields_set

    @property
    def tells_own_broker(self) -> bool:
        """Whether the home publishes its alerts, and perhaps more, on the devices' broker."""
        return bool(self.home_assistant or (self.alerts and self.alerts.mqtt))

    @property
    def fuses(self) -> tuple[MeterSettings, ...]:
        """The meters at which load management holds a limit."""
        return tuple(meter for meter in self.meters if meter.guards_fuse)

    @property
    def is_whole_home(self) -> bool:
        """Whether it has more to plan than its cars."""
        return bool(self.grid) or self.has_equipment

    @property
    def has_equipment(self) -> bool:
        """Whether it has a battery, solar panels, a heater or an appliance."""
        return bool(self.equipment)

    @property
    def equipment(
        self,
    ) -> list[BatterySettings | SolarSettings | HeaterSettings | ApplianceSettings]:
        """The tables of all of those."""
        return [*self.batteries, *self.solar, *self.heaters, *self.appliances]

    @property
    def drives_real_power(self) -> bool:
        """Whether its commands reach any real charger, inverter or relay."""
        has_real_charger = any(car.charger.real_power for car in self.cars)
        return has_real_charger or any(map(_is_really_commanded, self.equipment))

    @property
    def prices_exports(self) -> bool:
        """Whether it says what exports earn. Unless it does, they earn the source's own price."""
        tariff = self.tariff
        is_said = tariff.model_fields_set & {"export_per_kwh", "export_fee_per_kwh"}
        by_period = any(period.export_per_kwh is not None for period in tariff.time_of_use)
        return bool(is_said or by_period or self.export_source or not self.source)

    def kw_per_amp(self, device: BatterySettings | HeaterSettings | ApplianceSettings) -> float:
        """A device's power for each amp on a phase: as set, or else as its size suggests."""
        meter = next(iter(self.fuses), MeterSettings())
        phases = device.phases or (1 if device.power_kw <= MOST_ON_ONE_PHASE_KW else meter.phases)
        return meter.volts * phases / 1000

    @property
    def cars_by_charger(self) -> list[list[CarSettings]]:
        """The cars of each charger. Several may share one."""
        return by_charger(self.cars)

    def fallback_kw(self, car: CarSettings) -> float:
        """What a car charges at with no controller: its share of the safe current, or its least.

        It is nothing only where the fuse could not carry it beside the chargers listed before it.
        """
        if not self.fuses:
            return car.full_kw
        chargers = self.cars_by_charger
        safe_amps = min(meter.safe_amps for meter in self.fuses) // len(chargers)
        fuse_amps = min(meter.fuse_amps for meter in self.fuses)
        taken_amps = 0.0
        for cars in chargers:
            amps = max(_safe_kw(one, safe_amps) / one.kw_per_amp for one in cars)
            fits = not taken_amps or taken_amps + amps <= fuse_amps
            if device_of(cars[0]) == device_of(car):  # not by name, which a stand-in lacks
                return _safe_kw(car, safe_amps) if fits else 0
            taken_amps += amps if fits else 0
        raise ValueError(f"{car.name} is not one of this home's cars")

    @field_validator("zone", "aggregator", mode="before")
    @classmethod
    def _read_number(cls, name: object) -> object:
        """Many grids number their zones, and people write zone = 1."""
        return str(name) if type(name) is int else name

    @field_validator("cars")
    @classmethod
    def _check_cars(cls, cars: tuple[CarSettings, ...]) -> tuple[CarSettings, ...]:
        if _repeats([car.name for car in cars]):
            raise ValueError("give each car its own name")
        return completed(cars)

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if _repeats([meter.name for meter in self.meters]):
            raise ValueError("give each meter its own name")
        kinds = (self.cars, self.batteries, self.heaters, self.appliances)
        loads = [one.name for kind in kinds for one in kind]
        if _repeats([*loads, *(one.name for one in self.solar)]):
            raise ValueError("give each car, battery, roof, heater and appliance its own name")
        if self.is_whole_home and (taken := {"grid", "solar", "load"}.intersection(loads)):
            raise ValueError(f"the name {min(taken)!r} is kept for the home's own flow. Change it")
        if self.solar_forecast and not self.solar:
            raise ValueError("[solar_forecast] needs the panels too. Add a [[solar]] table")
        return self

    @model_validator(mode="after")
    def _share_tariff(self) -> Self:
        """A fixed tariff is its own source, and a source's time-of-use table keeps its holidays."""
        tariff, source = self.tariff, self.source
        needs_operator = self.clock == "simulator" or any(car.rule == "slope" for car in self.cars)
        if not source and not needs_operator and tariff.is_fixed:
            source = SourceSettings(
                time_of_use=tariff.periods, currency=tariff.currency, timezone=tariff.timezone
            )
        if source and source.time_of_use and not source.holidays:
            source = source.model_copy(update={"holidays": tariff.holidays})
        vars(self)["source"] = source  # the model is frozen
        return self

    @model_validator(mode="after")
    def _check_export_source(self) -> Self:
        if not (exports := self.export_source):
            return self
        check_export_source(exports, self.source)
        if self.clock == "simulator":
            raise ValueError('an [export_source] has real prices. Drop it, or clock = "simulator"')
        if self.tariff.export_per_kwh is not None:
            raise ValueError("give either [export_source] or tariff.export_per_kwh")
        if exports.time_of_use and not exports.holidays:
            holidays = {"holidays": self.tariff.holidays}
            vars(self)["export_source"] = exports.model_copy(update=holidays)
        return self

    @model_validator(mode="after")
    def _check_clock(self) -> Self:
        if self.source and self.clock == "simulator":
            raise ValueError('a [source] has real prices. Drop it, or clock = "simulator"')
        if self.feeder and self.clock == "simulator":
            raise ValueError('a [feeder] has real times. Drop it, or clock = "simulator"')
        for car in self.cars:
            if self.clock == "simulator" and car.charger.real_power:
                raise ValueError(
                    f'the charger of {car.name} drives real power, so clock = "simulator" is '
                    "refused. If it is only a test rig, set its real_power = false"
                )
        for one in self.equipment:
            if self.clock == "simulator" and _is_really_commanded(one):
                raise ValueError(f'{one.name} is a real device, so clock = "simulator" is refused')
        return self


def read_settings(path: Path) -> Settings:
    """The checked settings in a file. Their paths are relative to its folder."""
    settings = read_toml(path, Settings)
    settings._folder = path.parent
    return settings


def settings_from(tables: object, path: Path, source: str | None = None) -> Settings:
    """The checked settings that a file at `path` would have. Errors name `source`, or the file."""
    settings = validate(Settings, tables, str(path) if source is None else source)
    settings._folder = path.parent
    return settings


def _is_really_commanded(
    one: BatterySettings | SolarSettings | HeaterSettings | ApplianceSettings,
) -> bool:
    device = one.device
    if not device or device.type == "simulated":
        return False
    return device.real_power and not device.observe_only


def _safe_kw(car: CarSettings, safe_amps: float) -> float:
    if car.least_kw is None:
        return car.full_kw
    return round(min(max(safe_amps * car.kw_per_amp, car.least_kw), car.full_kw), 6)


def _repeats(names: list[str]) -> bool:
    return len(set(names)) < len(names)
