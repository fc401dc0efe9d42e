"""Grids for tests."""

from dataclasses import replace

import numpy as np

from gridsim.case.california import california
from gridsim.case.model import Case, Plants, Profile, System
from gridsim.grid.model import Conditions, Model

PENETRATIONS = (0.2, 0.4, 0.6, 0.8, 1.0)


def plants(capacity_mw, cost_per_mwh, co2e=None):
    return Plants(
        names=[f"plant {number}" for number in range(len(capacity_mw))],
        fuels=["gas"] * len(capacity_mw),
        capacity_mw=np.array(capacity_mw, dtype=float),
        cost_per_mwh=np.array(cost_per_mwh, dtype=float),
        co2e_lb_per_mwh=np.array(co2e or [1000] * len(capacity_mw), dtype=float),
    )


def model(case=None, penetration=1.0, **conditions):
    return Model.of(case or california(), Conditions(penetration=penetration, **conditions))


def random_case(seed, **vehicles):
    """From a town to a continent, with few or many plants, and any deadline and charger."""
    rng = np.random.default_rng(seed)
    size_mw, count = 10 ** rng.uniform(1, 5), rng.choice([4, 12, 60, 300])
    hours = np.arange(24)

    def wave(peak_hour):
        return np.cos((hours - peak_hour) * np.pi / 12)

    arrivals = np.exp(rng.uniform(1, 3) * wave(rng.uniform(14, 21)))
    cars = {"power_kw": rng.choice([2.3, 7.4, 11]), "charge_hours": int(rng.integers(1, 9))}
    cars |= vehicles
    energy_mwh = size_mw * rng.uniform(1, 6)
    system = System(
        must_run_mw=size_mw * rng.uniform(0, 0.5),
        wind_mw=size_mw * rng.uniform(0, 0.8),
        gas_price_per_mmbtu=5,
        lost_load_per_mwh=rng.choice([1000, 9000]),
        day_starts_at=int(rng.integers(4, 10)),
        vehicles={"per_day": 1000 * energy_mwh / cars["power_kw"] / cars["charge_hours"], **cars},
    )
    profile = Profile(
        demand_mw=size_mw * (1 + 0.25 * wave(rng.uniform(12, 19))),
        wind_availability=0.35 + 0.15 * wave(rng.uniform(0, 24)),
        arrival_share=arrivals / arrivals.sum(),
    )
    capacity_mw = rng.dirichlet(np.ones(count) * 3) * size_mw * rng.uniform(1.2, 1.8)
    return Case(system, plants(capacity_mw, 15 + rng.gamma(2, 20, count)), profile)


def in_whole_homes(case, count):
    """The case with arrivals that `count` homes can match exactly."""
    edges = np.round(case.profile.arrival_share.cumsum() * count)
    shares = np.diff(edges, prepend=0) / count
    return replace(case, profile=replace(case.profile, arrival_share=shares))


def write_case(folder, plant_rows="A,NG,30000,7,800\nB,NG,20000,11,1300\n"):
    """A small case on disk, with the built-in profile."""
    (folder / "case.toml").write_text(
        'name = "Test <b>grid</b>"\nmust_run_mw = 17450\nwind_mw = 15000\n'
        "gas_price_per_mmbtu = 5\nlost_load_per_mwh = 2000\nday_starts_at = 7\n"
        "[vehicles]\nper_day = 13_464_000\npower_kw = 3.3\ncharge_hours = 4\n"
    )
    header = "name,fuel,capacity_mw,heat_rate_mmbtu_per_mwh,co2e_lb_per_mwh\n"
    (folder / "plants.csv").write_text(header + plant_rows)
    rows = enumerate(zip(*vars(california().profile).values(), strict=True))
    (folder / "profile.csv").write_text(
        "hour,demand_mw,wind_availability,arrival_share\n"
        + "".join(f"{hour},{mw:.0f},{wind},{share:.4f}\n" for hour, (mw, wind, share) in rows)
    )
    return folder / "case.toml"
