"""What an expansion study takes as given: growth, costs, the wind mandate and the carbon tax."""

import numpy as np

from controller.common.files.toml import Section
from gridsim.support.arrays import Array

TONNES_PER_LB = 0.0004536


class Assumptions(Section):
    """The study's inputs, with the dissertation's as defaults. See docs/guides/planning.md."""

    years: int = 20
    demand_growth: float = 0.02
    first_penetration: float = 0.05
    penetration_growth: float = 0.05
    existing_wind_mw: float = 0
    wind_cost_per_mw_year: float = 100_000
    gas_cost_per_mw_year: float = 20_000
    gas_fuel_per_mwh: float = 50
    gas_co2e_lb_per_mwh: float = 1170
    mandate: tuple[tuple[int | None, float], ...] = ((None, 0.33),)
    """Each share holds from its year until the next one named. None is the last year."""
    peak_floor: bool = True
    discount_rate: float = 0
    carbon_tax_per_tonne: float = 15
    carbon_in_dispatch: bool = False
    households: float | None = None

    @property
    def carbon_tax_per_lb(self) -> float:
        """The carbon tax, in the unit of the plants' emission rates."""
        return self.carbon_tax_per_tonne * TONNES_PER_LB

    @property
    def dispatch_tax_per_lb(self) -> float:
        """The tax that the market sees: none, if it is only added to the bill afterwards."""
        return self.carbon_tax_per_lb if self.carbon_in_dispatch else 0

    @property
    def new_gas_per_mwh(self) -> float:
        """The price at which new gas is dispatched."""
        return self.gas_fuel_per_mwh + self.dispatch_tax_per_lb * self.gas_co2e_lb_per_mwh

    @property
    def mandate_by_year(self) -> Array:
        """The least share of load that wind must serve in each year."""
        shares = np.zeros(self.years)
        steps = [(year or self.years, share) for year, share in self.mandate]
        for year, share in sorted(steps):
            shares[year - 1 :] = share
        return shares

    @property
    def discounts(self) -> Array:
        """What a dollar in each year is worth in the first."""
        return (1 + self.discount_rate) ** -np.arange(self.years, dtype=float)
