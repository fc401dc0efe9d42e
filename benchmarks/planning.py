"""The twenty-year Flat problem beside PyPSA with HiGHS, and then all four policies by ADP.

python -m benchmarks.planning PYTHON [CASE]

PYTHON is that of an environment with `pip install pypsa`, which needs about 6 GB of memory here.
Each side is measured as a whole process, with its start-up.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.processes import measure, on_pypsa
from gridsim.case.read import read_case
from gridsim.daily.optimum import optimum
from gridsim.grid.model import Conditions
from gridsim.studies.expansion.assumptions import Assumptions
from gridsim.studies.expansion.horizon import DAYS_IN_MONTH, Horizon

if len(sys.argv) < 2:
    sys.exit(__doc__)
case, given = read_case(Path(sys.argv[2]) if sys.argv[2:] else None), Assumptions()
flat = optimum(Horizon.of(case, given, Conditions(deterministic=True)).grid, "flat")


def plan(*options):
    case_options = ["--case", sys.argv[2]] if sys.argv[2:] else []
    return measure(sys.executable, "-m", "gridsim", "plan", "--json", *case_options, *options)


def in_order(hourly):
    return np.moveaxis(np.broadcast_to(hourly, flat.load_mw.shape), 0, -1).ravel()


ours = plan("--policy", "flat", "--exact")
peer = on_pypsa(
    sys.argv[1],
    "planning",
    case,
    years=given.years,
    days=in_order(DAYS_IN_MONTH),
    load_mw=in_order(flat.load_mw),
    wind_availability=in_order(flat.days.wind_availability),
    mandate=given.mandate_by_year[-1],
    wind_gas_and_fuel_costs=[
        given.wind_cost_per_mw_year,
        given.gas_cost_per_mw_year,
        given.gas_fuel_per_mwh,
    ],
)
for name, run in {"gridsim": ours, f"PyPSA {peer.result['version']}": peer}.items():
    total_usd = run.result["total_cost_usd"]
    print(f"{name:12} {run.cpu_seconds:7.2f} CPU s {run.peak_mb:7,.0f} MB  ${total_usd:,.0f}")
print(f"time ratio   {peer.cpu_seconds / ours.cpu_seconds:7.0f} (target: at least 20)")
print(f"memory ratio {peer.peak_mb / ours.peak_mb:7.0f} (target: at least 10)", flush=True)

with tempfile.TemporaryDirectory() as folder:
    for weather in ("--deterministic", "--random"):
        run = plan(weather, "--report", Path(folder) / "plan.html")
        seconds = f"{run.wall_seconds:.0f} s, {run.cpu_seconds:.0f} CPU s"
        print(f"four policies by ADP, {weather}: {seconds}, {run.peak_mb:,.0f} MB")
