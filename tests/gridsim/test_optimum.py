from itertools import product

import numpy as np
import pytest

from gridsim.daily.cars import Choice
from gridsim.daily.optimum import hindsight, optimum
from gridsim.daily.rule import KINDS
from gridsim.daily.simulate import simulate
from gridsim.daily.training import Training, train
from gridsim.grid.model import Days
from gridsim.grid.seeds import unseen_days
from tests.grids import model, random_case
from tests.support import slow_but_first

# Dollars a day for flat, iso, emc and v2g, from an independent LP and MILP.
REFERENCE = {
    0.2: (9_228_388, 9_037_302, 9_047_700, 9_043_446),
    0.4: (10_817_120, 10_308_624, 10_388_417, 10_364_077),
    0.6: (12_549_326, 11_620_924, 12_018_039, 11_776_211),
    0.8: (14_366_470, 12_998_022, 13_851_190, 13_260_739),
    1.0: (16_284_800, 14_471_482, 15_668_811, 14_784_977),
}


@pytest.mark.parametrize("penetration", slow_but_first(REFERENCE))
def test_the_optima_equal_the_reference_values(egrid, penetration):
    costs = [optimum(model(egrid, penetration), kind).cost_usd.sum() for kind in KINDS]
    assert costs == pytest.approx(REFERENCE[penetration], rel=1e-6)


@pytest.mark.parametrize("penetration", slow_but_first(REFERENCE))
@pytest.mark.parametrize(
    ("kind", "trainer", "allowed"),
    [
        ("iso", "dissertation", 0.000042),
        ("iso", "default", 0.000042),
        ("emc", "default", 0.005),
        ("v2g", "default", 0.005),
    ],
)
def test_frozen_policies_come_close_to_their_optima(egrid, penetration, kind, trainer, allowed):
    grid = model(egrid, penetration, deterministic=True)
    policy = train(grid, kind, Training(trainer=trainer))
    best = REFERENCE[penetration][KINDS.index(kind)]
    assert -1e-6 < simulate(grid, grid.mean, policy.choose).cost_usd.sum() / best - 1 < allowed


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_the_defaults_serve_other_grids(seed):
    grid = model(random_case(seed), deterministic=True)
    for kind, allowed in {"iso": 0.000042, "emc": 0.005}.items():
        cost = simulate(grid, grid.mean, train(grid, kind, Training()).choose).cost_usd.sum()
        assert -1e-6 < cost / optimum(grid, kind).cost_usd.sum() - 1 < allowed


@pytest.mark.parametrize(
    ("kind", "hours", "battery"),
    [
        ("emc", 10, {}),
        ("v2g", 11, {}),
        ("v2g", 11, {"round_trip_efficiency": 0.9, "wear_per_mwh": 1}),
    ],
)
def test_the_milp_equals_trying_every_schedule(kind, hours, battery):
    grid = model(random_case(5, charge_hours=hours), **battery)
    free, selling = grid.free_hours, grid.discharge_hours * (kind == "v2g")
    bits = np.array(list(product([0.0, 1.0], repeat=free + selling))).T
    days = Days(**{k: np.tile(v[:, None], bits.shape[1]) for k, v in vars(grid.mean).items()})

    def choose(now):
        return Choice(bits[now.hour], bits[free + now.hour] if now.hour < selling else 0)

    cheapest = simulate(grid, days, choose).cost_usd.sum(axis=0).min()
    assert optimum(grid, kind).cost_usd.sum() == pytest.approx(cheapest, rel=1e-7)


@pytest.mark.slow
def test_dear_wear_switches_v2g_off():
    worn = optimum(model(wear_per_mwh=500), "v2g")
    assert optimum(model(penetration=0.6), "v2g").exported_mw.sum() > 1000
    assert worn.exported_mw.sum() == pytest.approx(0, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("wind_error", "allowed"), [(0.2, 0.0035), (0.3, 0.01)])
def test_under_random_wind_iso_is_near_hindsight(egrid, wind_error, allowed):
    grid = model(egrid, wind_error=wind_error)
    days = unseen_days(grid, 0, 500)
    cost = simulate(grid, days, train(grid, "iso", Training()).choose).cost_usd.sum(axis=0)
    best = hindsight(grid, days).cost_usd.sum(axis=0)
    assert (cost >= best * (1 - 1e-9)).all()
    assert cost.mean() / best.mean() - 1 < allowed


@pytest.mark.parametrize("kind", slow_but_first(["emc", "v2g"]))
def test_under_random_wind_all_or_none_beats_flat(egrid, kind):
    grid = model(egrid)
    days = unseen_days(grid, 0, 500)
    ours, flat = (simulate(grid, days, train(grid, k, Training()).choose) for k in (kind, "flat"))
    assert ours.cost_usd.sum() < flat.cost_usd.sum()
