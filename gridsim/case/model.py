"""A case in memory. docs/reference/cases.md describes its files."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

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
NETWORK_VERSION = 2  # of the format: the first with a network, storage, curves and start-ups
NETWORK_TABLES = ("buses", "lines", "sites", "storage")
TABLES = ("plants", "profile", "series", *NETWORK_TABLES)
RESERVE_SHARE = 0.03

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

    version: int = Field(default=1, ge=1, le=NETWORK_VERSION)
    name: str = Field(default="Unnamed grid", max_length=200)
    plants: str = "plants.csv"
    profile: str = "profile.csv"
    series: str | None = None
    buses: str | None = None
    lines: str | None = None
    sites: str | None = None
    storage: str | None = None
    timezone: str | None = None
    must_run_mw: Megawatts
    must_run_co2e_lb_per_mwh: float = Field(default=0, ge=0, le=MAX_CO2E)
    wind_mw: Megawatts
    gas_price_per_mmbtu: float = Field(ge=0, le=MAX_PRICE)
    lost_load_per_mwh: float = Field(gt=0, le=MAX_PRICE)
    reserve_share: float = Field(default=RESERVE_SHARE, ge=0, le=1)
    """Spinning reserve, as a share of forecast demand."""
    day_starts_at: int = Field(ge=0, lt=HOURS)
    vehicles: Vehicles
    months: Months = Months()

    @model_validator(mode="before")
    @classmethod
    def _settle_version(cls, fields: Any) -> Any:
        """Refuses a later format before its unknown keys, and lets a new table imply its format."""
        if not isinstance(fields, dict):
            return fields
        version = fields.get("version", 1)
        if isinstance(version, int) and version > NETWORK_VERSION:
            raise ValueError(f"its format, version {version}, is a later release's. Upgrade")
        if version == 1 and any(map(fields.get, NETWORK_TABLES)):
            return fields | {"version": NETWORK_VERSION}
        return fields

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        return None if name is None else str(grid_zone(name))

    @model_validator(mode="after")
    def _series_has_a_clock(self) -> Self:
        if self.series is not None and self.timezone is None:
            raise ValueError('a series needs the grid\'s clock. Add timezone = "America/Chicago"')
        return self

    @model_validator(mode="after")
    def _tables_have_what_they_refer_to(self) -> Self:
        for table, needed in (("lines", "buses"), ("sites", "buses"), ("sites", "series")):
            if getattr(self, table) and not getattr(self, needed):
                raise ValueError(f'{table} needs {needed} too. Add {needed} = "{needed}.csv"')
        return self

    @property
    def tables(self) -> dict[str, str]:
        """The path of each table that the case has, by its key."""
        return {key: path for key in TABLES if (path := getattr(self, key)) is not None}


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

    def with_curves(self, curves: CostCurves) -> Self:
        """The plants with these curves, and the mean cost at capacity that follows from them."""
        mw, first_per_mwh = self.capacity_mw, curves.step_per_mwh[:, 0].astype(float)
        mean_per_mwh = np.divide(curves.cost_usd(mw), mw, out=first_per_mwh, where=mw > 0)
        return replace(self, curves=curves, cost_per_mwh=mean_per_mwh)

    def at_gas_price(self, per_mmbtu: float) -> Self:
        """The plants, with the costs that those with a heat rate have at this price."""
        per_mwh = self.heat_rates() * per_mmbtu
        fixed = np.isnan(per_mwh)
        plants = replace(self, cost_per_mwh=np.where(fixed, self.cost_per_mwh, per_mwh))
        if (curves := self.curves) is None:
            return plants
        least_usd = np.where(fixed, curves.least_usd, per_mwh * curves.least_mw)
        prices = np.where(fixed, curves.step_per_mwh.T, per_mwh).T
        return replace(plants, curves=replace(curves, least_usd=least_usd, step_per_mwh=prices))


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

    @property
    def slot_hours(self) -> float:
        """The length of a slot in calendar time. Made-up days are hourly."""
        return self.series.slot_hours if self.series else 1
