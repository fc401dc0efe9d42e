import csv
import json
import re

import numpy as np
import pytest

from gridsim.case.california import california
from gridsim.grid.model import Conditions
from gridsim.grid.summary import gap
from gridsim.studies.compare.study import Comparison
from tests.grids import write_case
from tests.support import run


@pytest.mark.slow
def test_compare_writes_a_report_whose_figures_equal_the_single_commands(tmp_path):
    case = ("--case", write_case(tmp_path), "--penetration", 0.5)
    finished = run("gridsim", "compare", *case, "--days", 20, "--json", cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    tables = json.loads((tmp_path / "out" / "compare.json").read_text())
    assert json.loads(finished.stdout)["policies"] == tables["policies"]
    costs = {(r["weather"], r["policy"], r["method"]): r["cost_usd"] for r in tables["policies"]}
    alone = run("gridsim", "run", *case, "--days", 20, "--policy", "emc", "--json")
    assert costs["random", "emc", "default"] == json.loads(alone.stdout)["cost_usd"]
    exact = [costs["mean", kind, "exact"] for kind in ("iso", "emc", "flat")]
    assert exact == sorted(exact)
    assert len({(r["slope_step"], r["price_step"]) for r in tables["step-sizes"]}) == 36

    with (tmp_path / "out" / "compare-policies.csv").open() as file:
        assert [float(row["cost_usd"]) for row in csv.DictReader(file)] == list(costs.values())
    page = (tmp_path / "out" / "compare.html").read_text()
    assert page.count("data:image/svg+xml") == 9
    assert "<b>" not in page
    assert not re.search(r"https?://", page)


def test_tailpipes_follow_the_dissertations_fleet():
    study = Comparison(
        case=california(),
        conditions=Conditions(),
        penetrations=(1,),
        days=2,
        seed=0,
        miles_per_kwh=35 / 13.2,
        electric_share=0.7,
    )
    all_miles = 19_800_000 * 34
    assert study.tailpipe_lb(0, 453.59237) == pytest.approx(all_miles)
    assert study.tailpipe_lb(1, 453.59237) == pytest.approx(0.3 * all_miles)


def test_the_gaps_interval_covers_the_true_gap_95_times_in_100():
    rng = np.random.default_rng(0)
    best = rng.uniform(5, 15, (2000, 200))
    gaps = [gap(day * 1.1 + rng.normal(0, 1, 200), day) for day in best]
    assert np.mean([abs(above - 0.1) < within for above, within in gaps]) == pytest.approx(
        0.95, abs=0.015
    )
