import numpy as np
import pytest

from gridsim.case.model import Case, Months, Plants, Profile, System, Vehicles
from gridsim.grid.model import Conditions
from gridsim.studies.expansion.assumptions import Assumptions
from gridsim.studies.expansion.horizon import Horizon


@pytest.fixture
def island():
    """Makes a small grid whose plants soon fall short."""

    def make(seed=0, charge_hours=3, size=1.0, must_run_mw=10):
        rng = np.random.default_rng(seed)
        system = System(
            must_run_mw=must_run_mw * size,
            wind_mw=0,
            gas_price_per_mmbtu=5,
            lost_load_per_mwh=1500,
            day_starts_at=int(rng.integers(24)),
            vehicles=Vehicles(per_day=20_000 * size, power_kw=7, charge_hours=charge_hours),
            months=Months(demand=rng.uniform(0.8, 1.1, 12), wind=rng.uniform(0.6, 1.3, 12)),
        )
        plants = Plants(
            names=list("abcdef"),
            fuels=["Gas"] * 6,
            capacity_mw=rng.uniform(12, 20, 6) * size,
            cost_per_mwh=rng.uniform(20, 90, 6),
            co2e_lb_per_mwh=rng.uniform(0, 2000, 6),
        )
        profile = Profile(
            demand_mw=(80 + 20 * np.sin(np.arange(24) / 24 * 2 * np.pi)) * size,
            wind_availability=rng.uniform(0.15, 0.45, 24),
            arrival_share=rng.dirichlet(np.ones(24)),
        )
        return Case(system, plants, profile)

    return make


@pytest.fixture
def study_of():
    def make(case, deterministic=True, **changes):
        brisk = {"years": 4, "demand_growth": 0.06, "penetration_growth": 0.3}
        return Horizon.of(
            case, Assumptions(**brisk | changes), Conditions(deterministic=deterministic)
        )

    return make
