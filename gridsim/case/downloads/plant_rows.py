"""The rows of a list of plants, in a case's units."""

import math
from dataclasses import dataclass

import numpy as np

from controller.common.files.table import Table, column_key
from gridsim.case.cells import plain_texts, within
from gridsim.case.downloads.sources import Sources
from gridsim.case.fuels import FuelKind, fuel_kind
from gridsim.case.model import MAX_CO2E, MAX_MW, MAX_PRICE
from gridsim.support.arrays import Array

LB_PER_KG = 2.20462262
HEAT_RATES = ("heat_rate_btu_per_kwh", "heat_rate_mmbtu_per_mwh")
COSTS = (*HEAT_RATES, "cost_per_mwh")
EMISSIONS = ("co2e_lb_per_mwh", "co2e_kg_per_mwh", "co2e_lb_per_mmbtu", "co2e_kg_per_mmbtu")


@dataclass(frozen=True, kw_only=True)
class PlantRow:
    """A plant as its list describes it. What the list does not say is NaN."""

    index: int
    """Of its row in the table."""
    name: str
    fuel: str
    capacity_mw: float
    mmbtu_per_mwh: float
    fuel_per_mmbtu: float
    vom_per_mwh: float
    """Variable operation and maintenance."""
    given_cost_per_mwh: float
    given_lb_per_mwh: float
    lb_per_mmbtu: float

    @property
    def kind(self) -> FuelKind | None:
        """What its fuel says, or for a free plant of no known fuel, what its name says."""
        return fuel_kind(self.fuel) or (fuel_kind(self.name) if self.cost_per_mwh == 0 else None)

    @property
    def fuel_cost_per_mwh(self) -> float:
        """NaN unless it has a fuel price of its own."""
        return self.mmbtu_per_mwh * self.fuel_per_mmbtu

    @property
    def cost_per_mwh(self) -> float:
        """NaN for a plant that follows the case's gas price."""
        if math.isnan(self.given_cost_per_mwh):
            return self.fuel_cost_per_mwh + self.vom_per_mwh
        return self.given_cost_per_mwh

    @property
    def co2e_lb_per_mwh(self) -> float:
        """As given, or from the fuel that it burns."""
        if math.isnan(self.given_lb_per_mwh):
            return self.mmbtu_per_mwh * self.lb_per_mmbtu
        return self.given_lb_per_mwh


def read_plant_rows(table: Table, metric: bool, sources: Sources) -> list[PlantRow]:
    """Every row of the table. With `metric`, emissions are in kg whatever their column's name."""
    unknown = np.full(len(table.rows), np.nan)

    def numbers(role: str, most: float | None = None) -> Array:
        if not (column := sources.column(table, role)):
            return unknown
        values = np.array(table.optional_numbers(column), dtype=float)
        return values if most is None else within(table, column, values, most)

    def texts(role: str) -> list[str]:
        column = sources.column(table, role)
        return plain_texts(table, column) if column else [""] * len(table.rows)

    heat_rates = unknown
    if found := sources.matches(table.header, *HEAT_RATES):
        role, _ = found[0]
        heat_rates = numbers(role) / (1000 if role == "heat_rate_btu_per_kwh" else 1)
    role, column = sources.matches(table.header, *EMISSIONS)[0]
    co2e_lb = numbers(role) * (LB_PER_KG if metric or "_kg_" in role else 1)
    co2e_lb = np.where((co2e_lb >= 0) & (co2e_lb <= MAX_CO2E), co2e_lb, np.nan)
    by_fuel_burnt = "mmbtu" in role + column_key(column)
    columns = {
        "capacity_mw": numbers("capacity_mw", MAX_MW),
        "mmbtu_per_mwh": heat_rates,
        "fuel_per_mmbtu": numbers("fuel_price_per_mmbtu", MAX_PRICE),
        "vom_per_mwh": np.nan_to_num(numbers("vom_per_mwh", MAX_PRICE)),
        "given_cost_per_mwh": numbers("cost_per_mwh", MAX_PRICE),
        "given_lb_per_mwh": unknown if by_fuel_burnt else co2e_lb,
        "lb_per_mmbtu": co2e_lb if by_fuel_burnt else unknown,
    }
    return [
        PlantRow(
            index=index,
            name=name,
            fuel=fuel,
            **{field: float(values[index]) for field, values in columns.items()},
        )
        for index, (name, fuel) in enumerate(zip(texts("name"), texts("fuel"), strict=True))
    ]
