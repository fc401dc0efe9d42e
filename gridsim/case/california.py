"""The built-in case: stand-in plants with the totals and cost curve of California's 2009 fleet.

Sources: Xiao 2013, Tables 2.2 to 2.4 (system and cars); EPA eGRID2012 (plants); CAISO and
EIA-930 for 2017 (demand and wind); Sørensen et al. 2021 (plug-in times).
"""

import numpy as np

from gridsim.case.model import Case, Months, Plants, Profile, System, Vehicles
from gridsim.support.arrays import Array

# fmt: off
SYSTEM = System(
    name="California (built-in)",
    must_run_mw=17_450,
    must_run_co2e_lb_per_mwh=82 * 2281 / 17_450,  # geothermal is the only part that emits
    wind_mw=15_000,
    gas_price_per_mmbtu=5,
    lost_load_per_mwh=2000,
    day_starts_at=7,
    vehicles=Vehicles(per_day=13_464_000, power_kw=3.3, charge_hours=4),
    months=Months(
        demand=(0.792, 0.762, 0.734, 0.736, 0.791, 0.907, 1.003, 1.0, 0.915, 0.811, 0.762, 0.78),
        wind=(0.561, 0.684, 0.768, 1.028, 1.168, 1.372, 1.144, 1.0, 0.87, 0.719, 0.625, 0.375),
    ),
)
DEMAND_MW = (
    27019, 25577, 24580, 24069, 24203, 25143, 26436, 27648, 28816, 29981, 31187, 32377,
    33689, 35359, 36876, 38193, 39122, 39371, 38806, 37825, 37243, 35136, 32060, 29194,
)
WIND_AVAILABILITY = (
    .403, .390, .358, .330, .304, .275, .245, .216, .186, .158, .138, .131,
    .139, .167, .199, .236, .278, .314, .356, .392, .412, .415, .409, .399,
)
ARRIVAL_SHARE = (
    .0135, .0066, .0038, .0027, .0011, .0013, .0033, .0112, .0099, .0071, .0130, .0187,
    .0256, .0406, .0536, .1171, .1525, .0895, .0854, .1003, .0882, .0703, .0554, .0293,
)
GAS_PLANTS, GAS_MW = 214, 38_200
# Where each band ends in % of gas capacity, its MMBtu/MWh and its lb CO2e/MWh.
GAS_BANDS = (
    (2, 4.67, 548), (5, 5.42, 645), (7.5, 5.73, 678), (10, 6.53, 772), (15, 6.92, 822),
    (20, 7.03, 836), (25, 7.12, 846), (30, 7.20, 856), (35, 7.30, 868), (40, 7.62, 897),
    (45, 7.82, 930), (50, 8.65, 1019), (55, 10.28, 1221), (60, 10.98, 1305), (65, 11.42, 1358),
    (70, 11.53, 1372), (75, 11.67, 1388), (80, 11.92, 1418), (85, 12.21, 1452), (90, 12.89, 1492),
    (95, 13.17, 1567), (97, 13.94, 1371), (98, 15.27, 1357), (99, 16.60, 1962),
    (99.5, 18.45, 2159), (100, 37.39, 4256),
)
# Plants, MW, MMBtu/MWh and lb CO2e/MWh.
OTHER_FUELS = {
    "Biomass": (80, 1012, 13.2, 332),
    "Oil": (13, 494, 12.4, 2176),
    "Coal": (7, 415, 8.9, 1822),
    "Other fossil": (2, 63, 19.5, 2281),
}
# fmt: on


def california() -> Case:
    """Builds the built-in case."""
    fuels = {"Gas": _gas_plants()} | {
        fuel: np.tile([total_mw / count, heat_rate, co2e], (count, 1))
        for fuel, (count, total_mw, heat_rate, co2e) in OTHER_FUELS.items()
    }
    capacity_mw, heat_rate, co2e = np.concatenate(list(fuels.values())).T
    plants = Plants(
        names=[f"{fuel} {n + 1}" for fuel, rows in fuels.items() for n in range(len(rows))],
        fuels=[fuel for fuel, rows in fuels.items() for _ in rows],
        capacity_mw=capacity_mw,
        cost_per_mwh=heat_rate * SYSTEM.gas_price_per_mmbtu,
        co2e_lb_per_mwh=co2e,
        heat_rate_mmbtu_per_mwh=heat_rate,
    )
    profile = Profile(
        demand_mw=np.array(DEMAND_MW, dtype=float),
        wind_availability=np.array(WIND_AVAILABILITY),
        arrival_share=np.array(ARRIVAL_SHARE) / sum(ARRIVAL_SHARE),
    )
    return Case(SYSTEM, plants, profile)


def _gas_plants() -> Array:
    """A row of MW, heat rate and emission rate for each gas plant.

    Heat rates rise linearly through each band, about its mean and short of its neighbours'.
    """
    ends, heat_rates, co2e = np.array(GAS_BANDS).T
    widths = np.diff(ends, prepend=0) / 100
    counts = np.diff(np.round(ends / 100 * GAS_PLANTS), prepend=0).astype(int)
    steps = np.diff(heat_rates)
    rises = np.minimum(np.append(steps, np.inf), np.insert(steps, 0, np.inf))
    rows = []
    for width, count, mean, rise, lb in zip(widths, counts, heat_rates, rises, co2e, strict=True):
        from_middle = (np.arange(count) + 0.5) / count - 0.5
        for heat_rate in mean + rise * from_middle:
            rows.append((GAS_MW * width / count, heat_rate, lb * heat_rate / mean))
    return np.array(rows)
