"""A run on a network, with and without commitment, against the rules and independent answers."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from tests.gridsim.iso.grids import (
    DEMAND_SHARE,
    best_running_usd,
    finish,
    part,
    study_of,
    three_buses,
)
from tests.support import slow_but_first


def wind_dies_at(hour):
    return lambda hours: np.where(hours < hour, 1.6, 0)


def with_lines(case, **columns):
    lines = replace(case.network.lines, **columns)
    return replace(case, network=replace(case.network, lines=lines))


def test_lines_that_never_bind_give_the_merit_orders_costs_prices_and_hindsight():
    endless = np.full(3, np.inf)
    case = with_lines(replace(three_buses(), storage=None), least_mw=-endless, most_mw=endless)
    nodal, one_bus = (study_of(case, kind).run({}).results for kind in ("network", "merit-order"))
    for name in ("cost_usd", "price_per_mwh", "curtailed_mw", "lost_load_mw"):
        expected = getattr(one_bus["flat"].supply, name)
        assert getattr(nodal["flat"].supply, name) == pytest.approx(expected, abs=1e-3)
    best_usd = one_bus["hindsight"].cost_usd.sum()
    assert best_usd < 0.98 * one_bus["flat"].cost_usd.sum()
    assert nodal["hindsight"].cost_usd.sum() == pytest.approx(best_usd, rel=1e-4)


@pytest.mark.parametrize(
    ("days", "minutes", "clearing", "battery_share"),
    slow_but_first(
        [(2, 60, "commitment", 0), (2, 30, "commitment", 0.2), (10, 60, "network", 0.2)]
    ),
)
def test_hindsight_costs_what_one_linear_program_does(days, minutes, clearing, battery_share):
    study = study_of(three_buses(days, minutes), clearing, 30, battery_share=battery_share)
    results = study.run({}).results
    flat, best = results["flat"], results["hindsight"]
    assert best.cars_mw.sum() == pytest.approx(flat.cars_mw.sum())
    assert best.totals()["congested_hours"] > 5

    # Starts and the grid's store are the same in both, and so left out of the program.
    kept_usd = flat.supply.cost_usd.sum() - running_usd(flat)
    optimum_usd = best_running_usd(study, flat.record) + kept_usd
    assert optimum_usd < 0.99 * flat.cost_usd.sum()
    assert -1e-7 <= best.cost_usd.sum() / optimum_usd - 1 <= 1e-4


def running_usd(result):
    books, case = result.record, result.calendar.case
    on = np.array([position.on for position in books.positions])
    plants_usd = (books.system.curves.cost_usd(books.output_mw) * on).sum()
    lost_usd = result.supply.lost_load_mw.sum() * case.system.lost_load_per_mwh
    return (plants_usd + lost_usd) * result.calendar.slot_hours


@pytest.mark.parametrize(
    ("policy", "minutes", "dies_at"),
    slow_but_first(
        [("flat", 60, 41), ("spread", 60, 27), ("timer", 15, 41.25), ("cheapest", 30, 50)]
    ),
)
def test_what_really_ran_keeps_every_rule_when_the_wind_dies(policy, minutes, dies_at):
    case = three_buses(3, minutes, wind_dies_at(dies_at))
    result = finish(study_of(case, "commitment"), policy)
    books, hours = result.record, minutes / 60
    curves, units, output_mw = case.plants.curves, case.plants.units, books.output_mw
    on = np.array([position.on for position in books.positions])

    assert (output_mw >= curves.least_mw * on - 1e-6).all()
    assert (output_mw <= curves.most_mw * on + 1e-6).all()
    rises_mw = np.diff(output_mw, axis=0) * (on[1:] & on[:-1])
    assert (rises_mw <= units.ramp_up_mw * hours + 1e-6).all()
    assert (-rises_mw <= units.ramp_down_mw * hours + 1e-6).all()
    starts = (on[1:] & ~on[:-1]).sum(axis=0)
    for plant, states in enumerate(on.T):
        runs = [(is_on, len(list(slots)) * hours) for is_on, slots in groupby(states)]
        for is_on, length in runs[1:-1]:
            assert length >= (units.least_up_hours if is_on else units.least_down_hours)[plant]

    store_mw = books.store_mw[:, 0]
    held_mwh = 60 + np.cumsum(np.where(store_mw > 0, 0.85 * store_mw, store_mw)) * hours
    assert -1e-6 <= held_mwh.min() < 30 and 90 < held_mwh.max() <= 120 + 1e-6
    assert abs(store_mw).max() <= 30 + 1e-6
    assert (abs(books.flow_mw) <= case.network.lines.most_mw + 1e-4).all()
    supply, totals = result.supply, result.totals()
    met_mw = output_mw.sum(axis=1) + supply.lost_load_mw - supply.curtailed_mw - store_mw
    assert met_mw == pytest.approx(result.net_load_mw, abs=1e-4)

    assert totals["starts"] == starts.sum() > 0
    assert on[:, 3].all()  # the diesel has no least output, so it is never worth stopping
    assert totals["start_usd"] == starts @ [9000, 5000, 600, 100]
    usual_per_mwh = result.calendar.market.price_per_mwh(result.calendar.net_mw.mean())
    restocking_usd = (60 - held_mwh[-1]) * usual_per_mwh
    whole_usd = running_usd(result) + totals["start_usd"] + restocking_usd
    assert totals["total_cost_usd"] == pytest.approx(whole_usd)
    assert totals["missed_departures"] == 0


def test_a_quick_plant_starts_in_real_time_for_what_no_forecast_foresaw():
    def on(demand):
        case = three_buses(1, wind=lambda hours: 1, demand=demand)
        result = finish(study_of(case, "commitment", penetration=0), "flat")
        assert not result.supply.lost_load_mw.any()
        return np.array([position.on for position in result.record.positions])

    usual, surprised = on(1), on(lambda hours: np.where(hours == 3, 2.2, 1))
    assert (surprised[:3] == usual[:3]).all()
    assert surprised[3, 2] and not usual[3, 2]


def test_the_store_leaves_its_schedule_before_load_is_shed():
    case = three_buses(1, wind=lambda hours: 1, demand=lambda hours: np.where(hours == 1, 4, 1))
    result = finish(study_of(case, "network", penetration=0), "flat")
    assert result.record.store_mw[1] == pytest.approx(-30)
    assert np.flatnonzero(result.supply.lost_load_mw).tolist() == [1]


@pytest.mark.slow
@pytest.mark.parametrize("clearing", ["network", "commitment"])
def test_quadratic_costs_above_a_least_output_clear_and_are_paid(clearing):
    case = three_buses(1)
    curves = replace(case.plants.curves, quadratic_usd=np.array([0.03, 0, 0.1, 0.2]))
    study = study_of(replace(case, plants=case.plants.with_curves(curves), storage=None), clearing)
    results = study.run({"spread": [part("spread")]}).results
    own, best = results["spread"], results["hindsight"]
    assert own.supply.cost_usd.sum() == pytest.approx(
        running_usd(own) + own.totals().get("start_usd", 0)
    )
    assert best.cost_usd.sum() <= own.cost_usd.sum() * (1 + 1e-4)
    assert (
        own.cost_usd.sum()
        > 1.005 * finish(study_of(replace(case, storage=None), clearing), "spread").cost_usd.sum()
    )


def test_an_island_has_prices_of_its_own():
    case = with_lines(three_buses(1), in_service=np.array([False, False, True]))
    result = finish(study_of(case, "commitment"), "spread")
    hills, city = result.record.zone_price_per_mwh.T
    calendar = result.calendar
    has_spare_wind = calendar.actual_mw[1] > DEMAND_SHARE[0] * calendar.demand_mw + 60
    assert has_spare_wind.any()
    assert not hills[has_spare_wind].any()
    assert (city > 20).all()


@pytest.mark.parametrize("policy", slow_but_first(["spread", "flat"]))
def test_changing_the_future_changes_no_signal_and_no_commitment(policy):
    cut = 15

    def seen(case):
        run, forecasts = study_of(case, "commitment").simulation([part(policy)]), []
        homes = run.groups[-1].homes
        hear = homes.hear
        homes.hear = lambda slot, sent: (forecasts.append(sent.forecast_per_mwh), hear(slot, sent))
        for _ in range(cut + 5):
            run.step()
        books = run.clearing.record
        return [
            [np.array(f).tolist(), row.tolist()]
            for f, row in zip(forecasts, books.output_mw, strict=False)
        ]

    # The sites' weights are real output too, so they change as well.
    def with_wind(wind, moved):
        case = three_buses(2, wind=wind)
        sites = case.sites
        weight = np.append(np.repeat(sites.weight, 48, axis=0), moved[:, np.newaxis], axis=1)
        sites = replace(
            sites,
            names=[*sites.names, "offshore"],
            quantity=np.append(sites.quantity, 1),
            bus_share=np.vstack([sites.bus_share, [0, 0, 1]]),
            weight=weight,
        )
        return replace(case, sites=sites)

    usual = seen(with_wind(wind_dies_at(99), np.zeros(48)))
    changed = seen(with_wind(wind_dies_at(cut), 1.0 * (np.arange(48) >= cut)))
    assert usual[:cut] == changed[:cut]
    assert usual[cut][0] == changed[cut][0]
    assert usual[cut:] != changed[cut:]


@pytest.mark.slow
@pytest.mark.parametrize("battery_share", [0, 0.1])
def test_zonal_signals_beat_a_common_one_where_the_zones_cheap_hours_differ(battery_share):
    windy_evenings = three_buses(
        6, wind=lambda hours: 1.1 + 0.5 * np.cos((hours - 20) * np.pi / 12)
    )
    limit_mw = np.array([60.0, 60, 400])
    case = with_lines(replace(windy_evenings, storage=None), least_mw=-limit_mw, most_mw=limit_mw)
    study = study_of(case, "network", 2000, battery_share=battery_share)
    comparison = study.run({name: [part(name)] for name in ("steady", "common", "spread")})
    steady, common, zonal = map(comparison.saving_share, ("steady", "common", "spread"))
    assert steady < common < zonal < 1
    assert zonal > 0.95
