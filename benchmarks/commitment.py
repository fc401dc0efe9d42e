"""Unit commitment: the full search on pglib-uc's files, and the quick one that simulations use.

python -m benchmarks.commitment files FILE.json...
python -m benchmarks.commitment days CASE DATE...

`files` runs `gridsim clear` with its defaults, and checks every constraint. `days` takes what a
simulation commits for each date, and gives the full search 30 seconds to beat the quick one.
"""

import json
import os
import subprocess
import sys
import time
from datetime import date, timedelta
from pathlib import Path
from unittest.mock import patch

import numpy as np

from gridsim.case.read import read_case
from gridsim.grid.commitment import commit, commit_quickly
from gridsim.studies.calendar_options import CalendarOptions
from tests.gridsim.commitment.checker import KNOWN_USD, faults


def clear_files(*paths):
    for path in map(Path, paths):
        before = os.times()
        command = [sys.executable, "-m", "gridsim", "clear", path, "--json"]
        result = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        _, _, user, system, wall = np.subtract(os.times(), before)
        cost_usd = result["cost_usd"]
        line = f"{path.stem}: {cost_usd:,.2f}, bound {result['bound_usd']:,.2f}"
        if path.stem in KNOWN_USD:
            line += f", {cost_usd / KNOWN_USD[path.stem][1] - 1:+.2%} on the best known"
        broken = faults(json.loads(path.read_text()), result) or "nothing"
        print(f"{line}; {user + system:.1f} CPU s in {wall:.0f} s; breaks {broken}", flush=True)


def problem_on(case, day):
    """What the operator commits for a day, having run the one before."""
    days = {"first": day - timedelta(days=1), "last": day, "clearing": "commitment"}
    study, _ = CalendarOptions(**days, penetration=0, households=1).study(case)
    with patch("gridsim.grid.iso.day_ahead.commit_quickly", wraps=commit_quickly) as spy:
        study.run({})
    return spy.call_args_list[1].args[0]


def compare_days(folder, *days):
    case, rows = read_case(Path(folder)), []
    form = "{:10} {:5.2f} CPU s, {:6.2%} above the full search, {:6.2%} above its bound"
    for day in days:
        problem = problem_on(case, date.fromisoformat(day))
        began = time.process_time()
        quick_usd = commit_quickly(problem).cost_usd
        seconds = time.process_time() - began
        full = commit(problem, gap=0.003, seconds=30)
        rows.append((seconds, quick_usd / full.cost_usd - 1, quick_usd / full.bound_usd - 1))
        print(form.format(day, *rows[-1]), flush=True)
    print(form.format("mean", *np.mean(rows, axis=0)))
    print(form.format("worst", *np.max(rows, axis=0)))


if __name__ == "__main__":
    {"files": clear_files, "days": compare_days}[sys.argv[1]](*sys.argv[2:])
