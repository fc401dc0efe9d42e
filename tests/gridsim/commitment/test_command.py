import json
import signal
import subprocess
import sys

import pytest
from click.testing import CliRunner

from controller.common.errors import InputError
from gridsim.cli import gridsim
from tests.gridsim.commitment.checker import KNOWN_USD, faults
from tests.gridsim.commitment.instances import instance, plant, running, save
from tests.gridsim.downloads import call

EVENING = instance(
    [50, 130, 50],
    wind=[45, 0, 0],
    coal=plant(**running(50), must_run=1),
    gas=plant(per_mwh=50, startup=[{"lag": 1, "cost": 300}]),
)


def test_it_gives_the_schedule_and_the_prices(tmp_path):
    result = call("clear", save(tmp_path, EVENING), "--gap", 0)
    assert not faults(EVENING, result)
    assert result["cost_usd"] == pytest.approx((10 + 100 + 50) * 20 + 30 * 50 + 300)
    assert result["bound_usd"] == pytest.approx(result["cost_usd"])
    assert result["price_per_mwh"] == {"1": pytest.approx([0, 50, 20])}
    assert result["thermal_generators"]["gas"]["on"] == [0, 1, 0]
    assert (result["starts"], result["curtailed_mwh"], result["flow_mw"]) == (1, 5, [])


def test_it_prints_a_summary_and_says_what_it_does(tmp_path):
    done = CliRunner().invoke(gridsim, ["clear", str(save(tmp_path, EVENING))])
    assert "$5,000.00" in done.stdout
    assert "Committing 2 plants over 3 hours" in done.stderr


def test_with_no_time_it_still_gives_a_schedule(tmp_path):
    assert not faults(EVENING, call("clear", save(tmp_path, EVENING), "--seconds", 0, "--gap", 0))


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (instance([50, 95], reserves=[0, 12], a=plant()), "hour 2, .* 107 MW are 7 MW more than"),
        (instance([50, 4], a=plant(must_run=1)), "hour 2, .* 6 MW more than the demand of 4 MW"),
        (instance([90, 20], a=plant(ramp_down_limit=30)), "exceeds demand in hour 2, by 40 MW"),
        (instance([50, 0, 20], a=plant(time_down_minimum=2)), "exceeds demand in hour 2, by 10 MW"),
    ],
)
def test_an_infeasible_instance_gets_its_cause(tmp_path, document, cause):
    with pytest.raises(InputError, match=f"instance.json: no schedule exists.*{cause}"):
        call("clear", save(tmp_path, document))


def test_its_options_are_for_no_other_file(file):
    with pytest.raises(InputError, match="--gap is for a pglib-uc file"):
        call("clear", file("", "grid.m"), "--gap", 0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", KNOWN_USD)
def test_a_real_instance_passes_the_checker(shared, name):
    path = shared / "data" / "grid" / "pglib_uc" / f"{name}.json"
    result = call("clear", path, "--gap", 0.01, "--seconds", 600)
    assert not faults(json.loads(path.read_text()), result)
    bound_usd, best_usd = KNOWN_USD[name]
    assert bound_usd <= result["cost_usd"] <= 1.01 * result["bound_usd"]
    assert result["bound_usd"] <= best_usd


@pytest.mark.slow
def test_ctrl_c_stops_a_long_search(shared):
    path = shared / "data" / "grid" / "pglib_uc" / "rts_gmlc_2020-01-27.json"
    command = [sys.executable, "-m", "gridsim", "clear", path, "--gap", "0", "--seconds", "600"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as child:
        try:
            assert any("cost" in line for line in child.stderr)
            child.send_signal(signal.SIGINT)
            assert child.wait(30) == -signal.SIGINT
            assert "Traceback" not in child.stderr.read()
        finally:
            child.kill()
