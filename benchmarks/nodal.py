"""A month of hourly dispatch on a network, beside PyPSA with HiGHS.

python -m benchmarks.nodal PYTHON CASE [YYYY-MM]

PYTHON is that of an environment with `pip install pypsa`. CASE has a network and a series, as
`gridsim case --rts-gmlc` writes. Our time includes factorising the network and building the model.
PyPSA's is that of `optimize` on a network that is already built, for the whole month at once,
passed to HiGHS in memory. It is spared the variables for lost load, so the month must shed none.
"""

import calendar
import os
import sys
import tempfile
import time
import timeit
from datetime import date
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from benchmarks.processes import measure
from gridsim.case.read import read_case
from gridsim.grid.calendar import Calendar
from gridsim.grid.network.offers import always_on
from gridsim.grid.nodes import Nodes
from gridsim.studies.clearing import dispatch_each_slot

if len(sys.argv) < 3:
    sys.exit(__doc__)
case = read_case(Path(sys.argv[2]))
first = date.fromisoformat(f"{sys.argv[3]}-01") if sys.argv[3:] else case.series.starts[0].date()
last = first.replace(day=calendar.monthrange(first.year, first.month)[1])
nodes = Nodes(Calendar.of(case, case.series, first, last))
slots = dispatch_each_slot(case, nodes)
our_seconds = min(
    timeit.repeat(
        lambda: dispatch_each_slot(case, nodes), timer=time.process_time, number=1, repeat=3
    )
)

offers, lines = always_on(case.plants), case.network.lines
plant, step = offers.step_mw.nonzero()
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "problem.npz"
    np.savez(
        path,
        demand_mw=nodes.demand_mw,
        free_mw=nodes.free_mw,
        step_bus=case.plants.bus[plant],
        step_mw=offers.step_mw[plant, step],
        step_per_mwh=offers.step_per_mwh[plant, step],
        **{key: getattr(lines, key) for key in ("from_bus", "to_bus", "mw_per_radian", "most_mw")},
    )
    peer = measure(sys.argv[1], Path(__file__).with_name("nodal_peer.py"), path).result

cost_usd = sum(slot.cost_usd for slot in slots)
congested = sum(slot.shadow_per_mwh.max() > 1e-4 for slot in slots)
differences = abs(np.array([slot.price_per_mwh for slot in slots]) - peer["price_per_mwh"])
print(f"{first:%B %Y}: {len(slots)} hours, {congested} of them congested. The best of 3 runs")
print(f"gridsim      {our_seconds:7.3f} CPU s, ${cost_usd:,.2f}")
print(f"PyPSA {peer['version']:6} {peer['seconds']:7.3f} CPU s, ${peer['cost_usd']:,.2f}")
print(f"ratio        {peer['seconds'] / our_seconds:7.1f} (target: at least 20)")
print(f"largest difference in a price: {differences.max():.2g} $/MWh")
if abs(cost_usd / peer["cost_usd"] - 1) > 1e-7:
    sys.exit("The costs differ.")
