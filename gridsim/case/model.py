"""A case in memory. docs/reference/cases.md describes its files."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from controller.common.files.toml import Section
from gridsim.case.network import Network, Sites
from gridsim.case.series import Series
from gridsim.case.units import CostCurves, Storage, Units
from gridsim.support.arrays import HOURS, Array, Positions
from gridsim.support.zones import grid_zone

MAX_MW = 1e7
MAX_PRICE = 1e6
MAX_CO2E = 1e5

Megawatts = Annotated[float, Field(ge=0, le=MAX_MW)]
ByMonth = Annotated[
    tuple[Annotated[float, Field(ge=0, le=100)], ...], Field(min_length=12, max_length=12)
]


class Vehicles(Section):
    """The grid's cars, if all were electric: how many plug in each day, and for what charge."""

    per_day: float = Field(ge=0, le=1e10)
    power_kw: float = Field(ge=0.1, le=1000)
    charge_hours: int = Field(ge=1, le=HOURS)
    arrival_unit: float | None = Field(default=None, ge=1, le=1e10)

    @property
    def cars_per_draw(self) -> float:
        """How many cars arrive together: a thousand, or fewer on a small grid."""
        return self.arrival_unit or min(max(self.per_day / 10_000, 1), 1000)


class Months(Section):
    """Each month's multiplier on the mean day's demand and wind."""

    demand: ByMonth = (1.0,) * 12
    wind: ByMonth = (1.0,) * 12


class System(Section):
    """The contents of case.toml."""

    version: int = Field(default=1, ge=1, le=1)
    name: str = Field(default="Unnamed grid", max_length=200)
    plants: str = "plants.csv"
    profile: str = "profile.csv"
    series: str | None = None
    timezone: str | None = None
    must_run_mw: Megawatts
    must_run_co2e_lb_per_mwh: float = Field(default=0, ge=0, le=MAX_CO2E)
    wind_mw: Megawatts
    gas_price_per_mmbtu: float = Field(ge=0, le=MAX_PRICE)
    lost_load_per_mwh: float = Field(gt=0, le=MAX_PRICE)
    day_starts_at: int = Field(ge=0, lt=HOURS)
    vehicles: Vehicles
    months: Months = Months()

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        return None if name is None else str(grid_zone(name))

    @model_validator(mode="after")
    def _series_has_a_clock(self) -> Self:
        if self.series is not None and self.timezone is None:
            raise ValueError('a series needs the grid\'s clock. Add timezone = "America/Chicago"')
        return self


@dataclass(frozen=True, kw_only=True)
class Plants:
    """The dispatchable plants, as columns with an entry for each."""

    names: list[str]
    fuels: list[str]
    capacity_mw: Array
    cost_per_mwh: Array
    co2e_lb_per_mwh: Array
    heat_rate_mmbtu_per_mwh: Array | None = None
    bus: Positions | None = None
    """In a case with a network."""
    curves: CostCurves | None = None
    """Where the case gives least outputs or steps. `cost_per_mwh` is then the mean at capacity."""
    units: Units | None = None
    """Where the case gives start-up costs, minimum times or ramps. It then has `curves` too."""

    def heat_rates(self) -> Array:
        """Each plant's MMBtu/MWh. NaN for one whose cost does not follow the gas price."""
        rates = self.heat_rate_mmbtu_per_mwh
        return np.full(len(self.names), np.nan) if rates is None else rates


@dataclass(frozen=True, kw_only=True)
class Profile:
    """The mean day, by clock hour."""

    demand_mw: Array
    wind_availability: Array
    arrival_share: Array


@dataclass(frozen=True)
class Case:
    """One grid: its settings, its plants, its mean day, and its real days if it has any."""

    system: System
    plants: Plants
    profile: Profile
    series: Series | None = None
    network: Network | None = None
    sites: Sites | None = None
    """Given whenever there is a network."""
    storage: Storage | None = None
