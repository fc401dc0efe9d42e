"""A day's dispatch, beside PyPSA with HiGHS on the same plants.

python -m benchmarks.dispatch PYTHON [CASE]

PYTHON is that of an environment with `pip install pypsa`. Our time includes sorting the plants and
finding each one's output. PyPSA's is that of `optimize` on a network that is already built.
"""

import sys
import time
import timeit
from pathlib import Path

from benchmarks.processes import on_pypsa
from gridsim.case.read import read_case
from gridsim.daily.optimum import optimum
from gridsim.grid.market import MeritOrder
from gridsim.grid.model import Conditions, Model

if len(sys.argv) < 2:
    sys.exit(__doc__)
case = read_case(Path(sys.argv[2]) if sys.argv[2:] else None)
day = optimum(Model.of(case, Conditions()), "flat")


def ours():
    market = MeritOrder(case.plants, case.system.lost_load_per_mwh)
    net_mw = day.model.net_mw(day.days) + day.cars_mw
    return market.cost_usd(net_mw).sum(), market.price_per_mwh(net_mw), market.output_mw(net_mw)


our_seconds = sorted(timeit.repeat(ours, timer=time.process_time, number=1000, repeat=5))[2] / 1000
peer = on_pypsa(
    sys.argv[1],
    "dispatch",
    case,
    load_mw=day.load_mw,
    wind_mw=case.system.wind_mw,
    wind_availability=day.days.wind_availability,
).result
cost_usd, prices, _ = ours()

print(f"{len(case.plants.names)} plants, 24 hours, medians of 5")
print(f"merit order  {our_seconds * 1000:9.3f} CPU ms, ${cost_usd:,.2f}")
print(f"PyPSA {peer['version']:6} {peer['seconds'] * 1000:9.3f} CPU ms, ${peer['cost_usd']:,.2f}")
print(f"ratio        {peer['seconds'] / our_seconds:9.0f} (target: at least 1,000)")
print(f"largest difference in a price: {abs(prices - peer['price_per_mwh']).max():.2g} $/MWh")
