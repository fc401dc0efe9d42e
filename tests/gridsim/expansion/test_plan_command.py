import csv
import json
import subprocess
import sys

import pytest


@pytest.fixture
def plan(tmp_path):
    def run(*options):
        command = [sys.executable, "-m", "gridsim", "plan", *options]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    return run


def test_json_is_one_object_and_leaves_no_file(plan, tmp_path):
    done = plan("--policy", "flat", "--exact", "--json", "--mandate", "10:0.1", "--mandate", "0.4")
    result = json.loads(done.stdout)
    assert len(result["wind_mw"]) == len(result["gas_mw"]) == 20
    assert result["by_year"]["mandate"] == [0] * 9 + [0.1] * 10 + [0.4]
    assert result["final_wind_share"] == pytest.approx(0.4)
    capital_usd = 100_000 * sum(result["wind_mw"]) + 20_000 * sum(result["gas_mw"])
    assert result["capital_cost_usd"] == pytest.approx(capital_usd)
    assert result["total_cost_usd"] > capital_usd
    assert "flat: done" in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_one_command_reports_on_all_four_policies(plan, tmp_path):
    done = plan("--years", "2", "--iterations", "2", "--trials", "3", "--mandate", "0")
    assert "Saving per household" in done.stdout, done.stderr
    html = (tmp_path / "out/plan.html").read_text()
    for part in (
        "Figure 4.1",
        "Figure 4.2",
        "Table 4.1",
        "Table 4.2",
        "Mean-wind plan",
        "Lost load",
    ):
        assert part in html
    policies = json.loads((tmp_path / "out/plan.json").read_text())["policies"]
    rows = list(csv.DictReader((tmp_path / "out/plan.csv").read_text().splitlines()))
    assert list(policies) == ["flat", "iso", "emc", "v2g"]
    for kind, result in policies.items():
        years = [row for row in rows if row["policy"] == kind]
        usd = sum(float(y["capital_cost_usd"]) + float(y["dispatch_cost_usd"]) for y in years)
        assert usd == pytest.approx(result["total_cost_usd"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--exact --policy emc", "covers flat and iso"),
        ("--exact --random", "Leave out --random"),
        ("--mandate 0.9", "mandate of 90.0% in year 20 cannot be met"),
        ("--mandate 2030:0.3", "years from 1 to 20"),
        ("--mandate 33", "not in the range"),
        ("--report plan.csv", "ends in .html"),
    ],
)
def test_bad_options_are_explained(plan, tmp_path, options, message):
    done = plan(*options.split())
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert not list(tmp_path.iterdir())
