"""Small random cases, written as files, through the whole of `simulate`."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest

import gridsim
from tests.gridsim.iso.grids import EXAMPLE


def write_random_case(folder, rng):
    """It may have islands, zones with no homes, too few plants, and a clock change."""
    buses, minutes = int(rng.integers(1, 8)), int(rng.choice([15, 30, 60, 60, 60]))

    def bus():
        return rng.integers(buses) + 1

    def shares():
        weights = rng.random(buses) * (rng.random(buses) < 0.7)
        weights[bus() - 1] += 0.1
        return weights / weights.sum()

    def plant(number):
        mw, per_mwh = rng.uniform(30, 400), rng.uniform(5, 120)
        least_mw = mw * rng.choice([0, 0.3, 0.6, 1])
        times = rng.choice([1, 1, 2, 5, 30], 2)
        ramp_mw, start_usd = mw * rng.choice([0.1, 0.5, 1]), rng.choice([0, 300, 9000])
        cells = (bus(), mw, per_mwh, 900, least_mw, *times, ramp_mw, start_usd)
        return f"p{number}," + ",".join(map(str, cells))

    ends = [rng.choice(buses, 2, replace=False) + 1 for _ in range(2 * buses - 2)]
    first = datetime(2026, 3, 28, tzinfo=UTC) + timedelta(minutes=minutes * int(rng.integers(20)))
    hours = np.arange(0, 54, minutes / 60)
    demand = 600 + 250 * np.sin(hours / 3.8) + rng.normal(0, 20, len(hours))
    wind = (250 + rng.normal(0, 60, len(hours)).cumsum()).clip(0, 600)
    solar = 500 * np.sin(hours / 3.8 + 1).clip(-0.01)
    starts = [(first + timedelta(hours=hour)).isoformat() for hour in hours]
    tables = {
        "buses": ["bus,zone,demand_share,wind_share"]
        + [
            f"{n + 1},z{rng.integers(3)},{d},{w}"
            for n, (d, w) in enumerate(zip(shares(), shares(), strict=True))
        ],
        "lines": ["from_bus,to_bus,reactance,limit_mw"]
        + [f"{a},{b},{rng.uniform(0.02, 0.3)},{rng.uniform(20, 400)}" for a, b in ends],
        "plants": [
            "name,bus,capacity_mw,cost_per_mwh,co2e_lb_per_mwh,min_mw,"
            "min_up_hours,min_down_hours,ramp_up_mw,start_usd",
            *map(plant, range(rng.integers(1, 9))),
        ],
        "storage": ["name,bus,power_mw,capacity_mwh,round_trip_efficiency"]
        + [
            f"s{n},{bus()},{rng.uniform(5, 80)},{rng.uniform(5, 300)},0.8"
            for n in range(rng.integers(3))
        ],
        "series": ["start,demand_mw,wind_mw,solar_mw"]
        + [",".join(map(str, row)) for row in zip(starts, demand, wind, solar, strict=True)],
    }
    named = [name for name, rows in tables.items() if len(rows) > 1]
    for name in named:
        (folder / f"{name}.csv").write_text("\n".join(tables[name]))
    (folder / "profile.csv").write_text((EXAMPLE / "profile.csv").read_text())
    kept = (EXAMPLE / "case.toml").read_text().partition("must_run_mw")[1:]
    head = "".join(f'{name} = "{name}.csv"\n' for name in named)
    (folder / "case.toml").write_text(f'{head}timezone = "Europe/Berlin"\n{"".join(kept)}')


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_every_car_is_filled_and_nothing_beats_hindsight(tmp_path, seed):
    rng = np.random.default_rng(seed)
    write_random_case(tmp_path, rng)
    options = {
        "clearing": "commitment" if seed % 3 else "network",
        "households": int(rng.choice([1, 5, 100])),
        "penetration": rng.choice([0, 0.3, 1, 1]),
        "battery_share": rng.choice([0, 0, 0.2]),
        "first": date(2026, 3, 29) if rng.random() < 0.3 else None,
    }
    policy = rng.choice(["spread", "spread", "common", "cheapest", "timer"])
    totals = gridsim.simulate(gridsim.load_case(tmp_path), str(policy), **options).totals()
    own, best = totals["total_cost_usd"][-2:]
    assert np.isfinite(totals["total_cost_usd"]).all()
    assert best <= own * (1 + 1e-4)
    assert totals["missed_departures"][:-1] == [0, 0, 0]
    assert totals["cars_mwh"] == pytest.approx([totals["cars_mwh"][0]] * 4, rel=1e-4)
