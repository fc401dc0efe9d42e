import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from gridsim.grid.market import MeritOrder, curtailed_wind_mw
from tests.grids import plants

LOST_LOAD = 2000


@settings(max_examples=300)
@given(
    fleet=st.lists(
        st.tuples(st.integers(0, 500), st.integers(1, 2500), st.integers(0, 2000)),
        min_size=1,
        max_size=8,
        unique_by=lambda plant: plant[1],
    ).filter(lambda fleet: all(cost != LOST_LOAD for _, cost, _ in fleet)),
    whole_load_mw=st.integers(0, 2500),
    wind_mw=st.integers(0, 800),
)
def test_the_merit_order_equals_the_lp_and_its_dual(fleet, whole_load_mw, wind_mw):
    load_mw = whole_load_mw + 0.5  # off every step's edge, where the dual is not unique
    capacity, cost, co2e = map(list, zip(*fleet, strict=True))
    bounds = [(0, most) for most in (*capacity, wind_mw, None)]
    lp = linprog([*cost, 0, LOST_LOAD], A_eq=[[1] * len(bounds)], b_eq=[load_mw], bounds=bounds)
    *output_mw, used_wind_mw, lost_mw = lp.x

    market, net_mw = MeritOrder(plants(capacity, cost, co2e), LOST_LOAD), load_mw - wind_mw
    assert market.cost_usd(net_mw) == pytest.approx(lp.fun)
    assert market.price_per_mwh(net_mw) == pytest.approx(lp.eqlin.marginals[0])
    assert market.output_mw(net_mw) == pytest.approx(output_mw)
    assert market.co2e_lb(net_mw) == pytest.approx(np.dot(output_mw, co2e))
    assert market.lost_load_mw(net_mw) == pytest.approx(lost_mw)
    assert curtailed_wind_mw(net_mw, wind_mw) == pytest.approx(wind_mw - used_wind_mw)


def test_rounding_does_not_set_the_price():
    market = MeritOrder(plants([100, 50], [20, 1000]), LOST_LOAD)
    assert market.price_per_mwh(100 + 1e-13) == 20
    assert market.price_per_mwh(100.001) == 1000
    assert market.price_per_mwh(150 + 1e-13) == 1000
    assert market.lost_load_mw(150 + 1e-13) == 0


@pytest.mark.parametrize(("capacity", "output"), [([100, 100], [50, 50]), ([300, 100], [75, 25])])
def test_tied_plants_share_by_capacity(capacity, output):
    market = MeritOrder(plants(capacity, [30, 30], [400, 800]), LOST_LOAD)
    assert market.output_mw(100).tolist() == output
    assert market.co2e_lb(100) == np.dot(output, [400, 800])


def test_spilled_must_run_output_is_free_and_is_not_counted_as_wind():
    market = MeritOrder(plants([100], [20]), LOST_LOAD)
    assert (market.price_per_mwh(-50), market.cost_usd(-50), curtailed_wind_mw(-50, 30)) == (
        0,
        0,
        30,
    )
