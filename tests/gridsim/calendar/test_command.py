import json
from datetime import datetime

import numpy as np
import pytest
from click.testing import CliRunner

from controller.common.errors import InputError
from gridsim.commands.simulate import command
from gridsim.support.local_brokers import free_port
from gridsim.support.output import print_table
from tests.gridsim.calendar.days import write_sunny_case
from tests.support import run


@pytest.fixture
def case(tmp_path):
    return write_sunny_case(tmp_path)


def simulate(*options):
    arguments = [*map(str, options), "--households", "100", "--json"]
    return json.loads(CliRunner().invoke(command, arguments, catch_exceptions=False).stdout)


def test_it_prints_each_slot_and_totals_that_add_up(case):
    figures = simulate("--case", case, "--from", "2026-10-31", "--to", "2026-11-01")
    starts = [datetime.fromisoformat(start) for start in figures["start"]]
    assert figures["start"][0] == "2026-10-31T00:00:00-07:00"
    assert len(set(starts)) == len(figures["cars_mw"]) == len(figures["load_mw"]) == 49
    net_mw = np.array(figures["net_load_mw"])
    cost_usd = 35 * net_mw.clip(0, 30_000) + 55 * (net_mw - 30_000).clip(0)
    assert figures["total_cost_usd"] == pytest.approx(cost_usd.sum())
    assert set(figures["price_per_mwh"]) <= {0, 35, 55}
    assert list(figures["policies"]) == ["flat", "steady", "spread", "hindsight"]
    assert (figures["missed_departures"], figures["undelivered_mwh"]) == (0, 0)


def test_a_case_with_no_series_gets_made_up_days_and_says_so():
    figures = simulate("--policy", "flat", "--from", "2030-03-01", "--to", "2030-03-02")
    assert "made up" in figures["notes"][0]
    assert figures["saving_share"] == 0
    demand_mw = np.subtract(figures["load_mw"], figures["cars_mw"])
    assert not np.allclose(demand_mw[:24], demand_mw[24:], rtol=0.01)


@pytest.mark.parametrize("last", ["2026-11-01", pytest.param("2026-11-19", marks=pytest.mark.slow)])
def test_the_report_of_a_mix_has_its_plots_and_keeps_the_name_as_text(case, tmp_path, last):
    mix = ("--policy", "cheapest", "--mix", "timer", 0.3, "--to", last)
    figures = simulate("--case", case, *mix, "--report", tmp_path / "year.html")
    page = (tmp_path / "year.html").read_text()
    assert figures["policy"] == "mix"
    assert page.count("data:image/svg+xml") >= 3
    assert ("The worst week" in page) == (last == "2026-11-19")
    assert "Test &lt;b&gt;grid" in page


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--from", "2026-11-03", "--to", "2026-11-02"), "before the first"),
        (("--to", "2027-01-01"), "runs from 2026-10-30 to 2026-11-19"),
        (("--mix", "flat", 0.7, "--mix", "timer", 0.6), "add up to 1.3"),
        (("--policy", "steady", "--ignoring-spread", 0.3), "is for the spread"),
        (("--tariff", "no-such.toml", 0.3), "no-such.toml"),
    ],
)
def test_bad_options_are_named(case, options, cause):
    with pytest.raises(InputError, match=cause):
        simulate("--case", case, *options)


@pytest.mark.slow
def test_serve_runs_the_series_and_resumes_what_it_saved(case, tmp_path):
    broker = ("--broker", "embedded", "--port", free_port(), "--wait", 0, "--deadline", 0)
    options = ("--case", case, "--from", "2026-11-01", "--days", 1, "--save", tmp_path / "p.json")
    first, second = (run("gridsim", "serve", *broker, *options, "--json") for _ in range(2))
    assert json.loads(first.stdout)["days"] == 1
    assert first.stderr.count("Sun 01:00") == 2
    assert "Resuming the spread policy" in second.stderr


def test_a_wide_table_cuts_no_figure_in_two(capsys):
    print_table("", ["", *"abcdef"], [["Of hindsight's saving", *["1,099,842,939"] * 6]])
    assert capsys.readouterr().out.count("1,099,842,939") == 6
