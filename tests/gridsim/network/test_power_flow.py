from dataclasses import replace

import numpy as np
import pytest

from gridsim.case.network import Network
from gridsim.grid.market import MeritOrder
from gridsim.grid.network.causes import Infeasible
from gridsim.grid.network.offers import always_on, as_committed
from gridsim.grid.network.power_flow import OptimalPowerFlow
from gridsim.grid.network.shift_factors import islands, phase_shift_flow_mw, shift_factors
from tests.grids import plants
from tests.gridsim.network.networks import (
    by_angles,
    curves_of,
    network_of,
    random_grid,
    random_slot,
)

TRIANGLE = [(0, 1), (1, 2), (0, 2)]


def seeds(quick, slow):
    return [range(quick), pytest.param(range(quick, slow), marks=pytest.mark.slow)]


def assert_physical(network, bus, slot, found):
    lines, buses = network.lines, len(network.bus_numbers)
    given_mw = np.bincount(bus, found.output_mw, buses) + slot["free_mw"] + found.lost_load_mw
    put_in_mw = given_mw - found.curtailed_mw - found.surplus_mw - slot["demand_mw"]
    leaves = np.eye(buses)[:, lines.from_bus] - np.eye(buses)[:, lines.to_bus]
    assert leaves @ found.flow_mw == pytest.approx(put_in_mw, abs=1e-5)
    assert (abs(found.flow_mw) <= np.where(lines.in_service, lines.most_mw, 0) + 1e-5).all()
    assert not found.output_mw[~slot["on"]].any()


@pytest.mark.parametrize("lost_load_per_mwh", [1000.0, None])
@pytest.mark.parametrize("seeds", seeds(8, 80))
def test_warm_costs_and_prices_equal_those_of_a_programme_in_angles(seeds, lost_load_per_mwh):
    congested = 0
    for seed in seeds:
        rng = np.random.default_rng(seed)
        network, curves, bus = random_grid(rng)
        warm = OptimalPowerFlow(network, curves, bus, lost_load_per_mwh)
        for _ in range(5):
            slot = random_slot(rng, network, curves)
            expected = by_angles(network, curves, bus, lost_load_per_mwh, slot)
            if expected is None:
                with pytest.raises(Infeasible, match=r"the network has|bus(es)? \d"):
                    warm.solve(**slot)
                continue
            found = warm.solve(**slot)
            assert_physical(network, bus, slot, found)
            assert found.cost_usd == pytest.approx(expected.cost_usd, rel=1e-7)
            # Where all of an island's demand is shed or spilled, many duals are right.
            island = islands(network)
            served_mw = slot["demand_mw"].clip(0) - found.lost_load_mw
            is_live = np.bincount(island, served_mw)[island] > 1e-6
            is_live &= served_mw > 1e-6
            assert found.price_per_mwh[is_live] == pytest.approx(
                expected.price_per_mwh[is_live], abs=1e-4
            )
            congested += found.shadow_per_mwh.max() > 0.01
    assert congested >= len(seeds) / 3


def test_one_bus_agrees_with_the_merit_order():
    fleet = plants([100, 50, 150, 80, 40, 30], [20, 35, 35, 0, 500, 900])
    merit_order = MeritOrder(fleet, 500)
    flow = OptimalPowerFlow(Network.one_bus(), always_on(fleet), np.zeros(6, np.intp), 500)
    for net_mw in [-70, -50, -10, 0, 40, 80, 81, 180, 300, 380, 400, 420, 421, 1000]:
        found = flow.solve(np.array([net_mw + 50.0]), np.array([50.0]))
        assert found.cost_usd == pytest.approx(merit_order.cost_usd(net_mw))
        assert found.price_per_mwh == [merit_order.price_per_mwh(net_mw)]
        assert found.output_mw == pytest.approx(merit_order.output_mw(net_mw))
        assert found.lost_load_mw[0] == pytest.approx(merit_order.lost_load_mw(net_mw))
        assert found.curtailed_mw == pytest.approx([np.clip(-net_mw, 0, 50)])
        assert found.surplus_mw == pytest.approx([max(-net_mw - 50, 0)])


def test_shift_factors_split_by_reactance_within_each_island():
    network = network_of(5, [*TRIANGLE, (3, 4), (2, 3)], in_service=[1, 1, 1, 1, 0])
    assert islands(network).tolist() == [0, 0, 0, 1, 1]
    thirds = [[0, -2, -1, 0, 0], [0, 1, -1, 0, 0], [0, -1, -2, 0, 0], [0, 0, 0, 0, -3], [0] * 5]
    assert shift_factors(network) == pytest.approx(np.array(thirds) / 3)


def test_a_phase_shifter_drives_power_round_a_loop():
    network = network_of(3, TRIANGLE, shift=[0.03, 0, 0])
    assert phase_shift_flow_mw(network) == pytest.approx([-10, -10, 10])


def test_a_plant_that_is_always_on_offers_its_lowest_mean_cost_first():
    curves = curves_of(
        [[10, 10], [10, 10], [10, 0], [0, 0]],
        [[10, 50], [30, 40], [5, 0], [0, 0]],
        least_mw=[10, 10, 0, 0],
        least_usd=[300, 100, 50, 0],
    )
    fleet = replace(plants([30, 30, 10, 0], [30, 26.7, 10, 0]), curves=curves)
    offers = always_on(fleet)
    assert as_committed(fleet) is curves
    assert offers.most_mw == pytest.approx(curves.most_mw)
    costs_usd = [offers.cost_usd(np.full(4, mw)) for mw in (0.0, 10.0, 20.0, 30.0)]
    expected_usd = [[0, 200, 400, 900], [0, 100, 400, 800], [0, 100, 100, 100], [0, 0, 0, 0]]
    assert np.transpose(costs_usd) == pytest.approx(np.array(expected_usd))


@pytest.mark.parametrize("seeds", seeds(3, 25))
def test_quadratic_costs_meet_the_conditions_of_an_optimum(seeds):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        network, curves, bus = random_grid(rng, quadratic=True)
        warm = OptimalPowerFlow(network, curves, bus, 1000)
        for _ in range(3):
            slot = random_slot(rng, network, curves)
            found = warm.solve(**slot)
            assert_physical(network, bus, slot, found)
            # Tangents lie below a convex cost, so only an optimum costs as little as they allow.
            above_mw = found.output_mw - curves.least_mw
            tangents = replace(
                curves,
                least_usd=curves.least_usd - curves.quadratic_usd * above_mw**2,
                step_per_mwh=curves.step_per_mwh + 2 * (curves.quadratic_usd * above_mw)[:, None],
            )
            bound = by_angles(network, tangents, bus, 1000, slot)
            assert found.cost_usd == pytest.approx(bound.cost_usd, rel=1e-6)
            is_served = slot["demand_mw"] - found.lost_load_mw > 1e-6
            assert found.price_per_mwh[is_served] == pytest.approx(
                bound.price_per_mwh[is_served], abs=1e-3
            )


@pytest.mark.parametrize("quadratic", [False, True])
def test_a_warm_sequence_equals_cold_solves(quadratic):
    rng = np.random.default_rng(3)
    network, curves, bus = random_grid(rng, quadratic)
    warm = OptimalPowerFlow(network, curves, bus, 1000)
    for _ in range(15):
        slot = random_slot(rng, network, curves)
        found, cold = warm.solve(**slot), OptimalPowerFlow(network, curves, bus, 1000).solve(**slot)
        assert found.cost_usd == pytest.approx(cold.cost_usd, rel=1e-8)
        assert found.output_mw == pytest.approx(cold.output_mw, abs=1e-2)


def test_a_congested_triangle_has_the_textbook_prices():
    network = network_of(3, TRIANGLE, most_mw=np.array([np.inf, np.inf, 50]))
    flow = OptimalPowerFlow(network, curves_of([200, 200], [10, 30]), np.array([0, 1]), None)
    found = flow.solve(np.array([0, 0, 90.0]))
    assert found.output_mw == pytest.approx([60, 30])
    assert found.flow_mw == pytest.approx([10, 40, 50])
    assert found.price_per_mwh == pytest.approx([10, 30, 50])
    assert found.shadow_per_mwh == pytest.approx([0, 0, 60])


@pytest.mark.parametrize("limit_mw", [np.inf, 35])
def test_least_output_is_spilled_only_after_curtailment(limit_mw):
    network = network_of(2, [(0, 1)], most_mw=limit_mw)
    curves = curves_of([50], [20], least_mw=60, least_usd=900)
    flow = OptimalPowerFlow(network, curves, np.array([0]), 1000)
    found = flow.solve(np.array([0, 40.0]), np.array([0, 30.0]))
    sent_mw = min(limit_mw, 40)
    assert found.surplus_mw == pytest.approx([60 - sent_mw, 0])
    assert found.curtailed_mw == pytest.approx([0, sent_mw - 10])
    assert (found.cost_usd, found.price_per_mwh.tolist()) == (900, [0, 0])


def test_load_behind_a_full_line_is_shed_at_its_price():
    network = network_of(2, [(0, 1)], most_mw=30)
    flow = OptimalPowerFlow(network, curves_of([100], [20]), np.array([0]), 1000)
    found = flow.solve(np.array([0, 40.0]))
    assert found.lost_load_mw == pytest.approx([0, 10])
    assert found.price_per_mwh == pytest.approx([20, 1000])
    assert found.cost_usd == pytest.approx(30 * 20 + 10 * 1000)


def test_plants_that_cannot_vary_need_no_solver():
    network = network_of(3, [(0, 1)], most_mw=30)
    flow = OptimalPowerFlow(network, curves_of([0], [0], 20, 700), np.array([0]), None)
    found = flow.solve(np.array([0, 20.0, 0]))
    assert (found.cost_usd, found.flow_mw.tolist()) == (700, pytest.approx([20]))
    with pytest.raises(Infeasible, match="island of buses 10, 20 has 25 MW"):
        flow.solve(np.array([0, 25.0, 0]))


def test_a_phase_shifter_that_overloads_a_loop_is_named():
    network = network_of(2, [(0, 1), (0, 1)], most_mw=np.array([500, 20]), shift=[1.2, 0])
    flow = OptimalPowerFlow(network, curves_of([100], [20]), np.array([0]), 1000)
    with pytest.raises(Infeasible, match=r"lines L0, L1 cannot be kept.*phase shifters"):
        flow.solve(np.array([0, 10.0]))
