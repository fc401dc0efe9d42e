"""`--policy module:Class`: one class in every engine, and errors that point into it."""

import json
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster

import gridsim
from gridsim.policies.custom import CustomPolicy
from gridsim.policies.loading import LoadedPolicy, PolicyReference
from gridsim.studies.serve import served_calendar
from gridsim.sweep.inputs import Inputs
from tests.gridsim.calendar.days import (
    CARS_A_DAY,
    finish,
    study_of,
    sunny_case,
    write_sunny_case,
)
from tests.gridsim.calendar.test_live import CARS, live, settings
from tests.gridsim.calendar.test_live import host as host_homes
from tests.support import PATIENCE, run, running

VALLEY = Path(__file__).parents[3] / "examples/island/valley.py"
HEAD = "import gridsim\nclass Mine(gridsim.Policy):\n    def signal(self, now):\n        "
SMALL = ("--to", "2025-01-02", "--households", 20)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working folder, whose modules are forgotten afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield tmp_path
    for name in ("mine", "helper"):
        sys.modules.pop(name, None)


def figures(*arguments, cwd):
    done = run("gridsim", *arguments, "--json", cwd=cwd)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (HEAD + "pass\n        1 / 0", "mine.py, line 5: ZeroDivisionError"),
        (HEAD + "import helper; helper.fail()", "helper.py, line 2: KeyError"),
        (HEAD + "gridsim.Spread(relative=2)", "mine.py, line 4: ValidationError"),
        (HEAD + "raise SystemExit", "mine.py, line 4: SystemExit"),
        (HEAD + "return [1]", "mine.py, line 3: the Mine policy's signal is a list"),
        (HEAD + "return (", "mine.py, line 4: SyntaxError"),
        ("\nimport no_such_module", "mine.py, line 2: ModuleNotFoundError"),
        (HEAD.replace("signal", "sginal") + "pass", "mine:Mine: TypeError: .*signal"),
        ("i\0m\0", "mine.py: .* Save it as UTF-8"),
        ("class Mine: pass", "no subclass of gridsim.Policy"),
    ],
)
def test_an_error_points_at_the_users_line(folder, source, cause):
    (folder / "mine.py").write_text(source)
    (folder / "helper.py").write_text("def fail():\n    {}[0]")
    with pytest.raises(gridsim.InputError, match=cause):
        LoadedPolicy(PolicyReference.parse("mine:Mine")).signal(None)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("absent:Mine", "there is no absent.py"),
        ("mine:", "write a policy as"),
        (":Mine", "write a policy as"),
        ("json:Mine", "Rename your file"),
        ("controller.py:Mine", "Rename your file"),
    ],
)
def test_a_policy_that_cannot_be_found_is_named(folder, text, cause):
    for name in ("json.py", "controller.py"):
        (folder / name).write_text(HEAD + "pass")
    with pytest.raises(gridsim.InputError, match=cause):
        LoadedPolicy(PolicyReference.parse(text))


@pytest.mark.parametrize("installed", [False, True])
def test_a_sweep_keeps_the_digest_of_a_policys_whole_package(folder, installed):
    package = folder / ("site" if installed else "") / "own_package"
    package.mkdir(parents=True)
    (package / "__init__.py").write_text("")
    sys.path.append(str(folder / "site"))
    digests = set()
    for gain in (1, 2):
        (package / "gains.py").write_text(f"GAIN = {gain}")
        inputs = Inputs()
        moved = inputs.add_policy(PolicyReference.parse("own_package:Mine"))
        assert (moved == "own_package:Mine") == installed
        digests.add(inputs.digests["own_package:Mine"])
    assert len(digests) == 2


def write_cars(folder):
    lines = "".join(f"{a},{b},{kwh},{kw}\n" for a, b, kwh, kw in CARS)
    (folder / "cars.csv").write_text("arrival,departure,energy_kwh,power_kw\n" + lines)
    return folder / "cars.csv"


@pytest.mark.slow
def test_one_class_agrees_in_python_the_command_sweeps_and_live(tmp_path, network, embedded):
    shutil.copy(VALLEY, tmp_path)
    path, cars = write_sunny_case(tmp_path), write_cars(tmp_path)
    dates = {"first": "2026-10-30", "last": "2026-11-01"}
    herd, case = runpy.run_path(VALLEY)["Herd"], gridsim.load_case(path)
    slots = gridsim.simulate(case, herd, cars=cars, households=3, **dates).by_slot()
    flat_mw, _, cars_mw, _ = np.reshape(slots["cars_mw"], (4, -1)).tolist()
    assert cars_mw != pytest.approx(flat_mw, abs=1000)

    shared = ("--case", path, "--policy", "valley:Herd", "--from", dates["first"])
    study = ("simulate", *shared, "--to", dates["last"], "--cars", cars, "--households", 3)
    assert figures(*study, cwd=tmp_path)["cars_mw"] == cars_mw
    assert figures("sweep", *study, cwd=tmp_path)["points"][0]["result"]["cars_mw"] == cars_mw

    # These workers begin in another folder, and cannot import the file.
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "processes": True}
    loopback["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster:
        remote = ("--scheduler", cluster.scheduler_address, "--out", "remote")
        [point] = figures("sweep", *study, *remote, cwd=tmp_path)["points"]
    assert point["result"]["cars_mw"] == cars_mw

    calendar = served_calendar(case, None, 3, None)
    finished, _, _ = live(network, embedded, calendar, CustomPolicy(herd(), "Herd"))
    per_car = case.system.vehicles.per_day / CARS_A_DAY
    assert finished.cars_mw * per_car == pytest.approx(cars_mw, abs=1)


@pytest.mark.slow
def test_serve_runs_a_policy_in_the_working_folder_for_real_controllers(
    tmp_path, network, embedded
):
    shutil.copy(VALLEY, tmp_path)
    options = ("--case", write_sunny_case(tmp_path), "--policy", "valley:Herd")
    cars = ("--cars", write_cars(tmp_path), "--households", 3)
    wanted = figures("simulate", *options, *cars, "--to", "2026-10-30", cwd=tmp_path)

    host_homes(network, [settings(number, embedded, *car) for number, car in enumerate(CARS)])
    options += ("--broker", embedded.url, "--controllers", 3, "--deadline", 45, "--days", 1)
    with (
        (tmp_path / "served.json").open("w") as output,
        running("gridsim", "serve", *options, "--json", cwd=tmp_path, stdout=output) as process,
    ):
        assert network.run_until(lambda: process.poll() is not None, 2 * PATIENCE)
    served = json.loads((tmp_path / "served.json").read_text())
    assert served["policy"] == "Herd"
    assert served["load_mw"] == pytest.approx(wanted["load_mw"], abs=1)


@pytest.mark.slow
def test_the_demo_shows_a_policy_in_the_working_folder(tmp_path):
    shutil.copy(VALLEY, tmp_path)
    options = ("--policy", "valley:Valley", "--controllers", 8, "--days", 1)
    shown = figures("demo", *options, cwd=tmp_path)
    assert (shown["policy"], shown["missed_departures"]) == ("Valley", 0)
    assert shown["cost_usd"] != shown["flat_cost_usd"]
    assert "Valley" in Path(shown["report"]).read_text()


class Hostile(gridsim.Policy):
    def __init__(self):
        self.rng = np.random.default_rng(0)

    def signal(self, now):
        prices = self.rng.choice([-1e12, 0, 1e12, np.nan, 30], self.rng.integers(1, 1001))
        spread = gridsim.Spread(relative=1, additive_per_mwh=1e12)
        return gridsim.Broadcast(prices, spread if now.slot % 2 else None)


@pytest.mark.slow
def test_a_hostile_policy_breaks_no_limit_of_a_real_controllers_car(network, embedded):
    case = sunny_case(days=2)
    calendar = served_calendar(case, None, None, None)
    _, slots, _ = live(network, embedded, calendar, CustomPolicy(Hostile(), "Hostile"))
    for number, (arrives, leaves, kwh, kw) in enumerate(CARS):
        drawn = np.reshape([s.reports[f"home-{number}"].imported_kwh for s in slots], (2, 24))
        assert drawn.max() <= kw + 1e-6
        assert drawn.sum(axis=1) == pytest.approx(kwh, abs=0.01)
        stay = drawn[:, int(arrives[:2]) : int(leaves[:2]) + 1]
        assert stay.sum() == pytest.approx(drawn.sum())


def test_a_hostile_policy_gives_each_simulated_car_its_energy_and_no_more():
    study = study_of(sunny_case(days=2), households=100)
    hostile, flat = finish(study, CustomPolicy(Hostile(), "Hostile")), finish(study, "flat")
    assert hostile.cars_mw.min() >= 0
    assert hostile.cars_mw.sum() == pytest.approx(flat.cars_mw.sum())
    assert hostile.departures == flat.departures


@pytest.mark.slow
def test_a_sweep_names_the_users_line_and_refuses_to_resume_with_changed_source(tmp_path):
    body = "print('thinking'); return gridsim.Broadcast([1 / helper.GAIN])\nimport helper"
    (tmp_path / "mine.py").write_text(HEAD + body)
    (tmp_path / "helper.py").write_text("GAIN = 0")
    sweep = ("sweep", "simulate", *SMALL, "--policy", "mine:Mine")
    assert ": mine.py, line 4: ZeroDivisionError" in run("gridsim", *sweep, cwd=tmp_path).stderr
    (tmp_path / "helper.py").write_text("GAIN = 10")
    refused = run("gridsim", *sweep, cwd=tmp_path)
    assert refused.returncode == 2
    assert "mine:Mine has changed since this sweep began" in refused.stderr
    assert figures(*sweep, "--out", "again", cwd=tmp_path)["failed"] == 0


@pytest.mark.slow
def test_a_sweep_takes_options_of_two_values_with_their_files(tmp_path):
    shutil.copy(VALLEY, tmp_path)
    night = '[[source.time_of_use]]\nstart = "00:00"\nend = "06:00"\nprice_per_kwh = 0.1\n'
    (tmp_path / "night.toml").write_text(night + "[[source.time_of_use]]\nprice_per_kwh = 0.3\n")
    study = ("simulate", *SMALL, "--tariff", "night.toml", 0.3)
    [point] = figures("sweep", *study, "--vary", "mix=valley:Herd 0.2", cwd=tmp_path)["points"]
    alone = figures(*study, "--mix", "valley:Herd", 0.2, cwd=tmp_path)
    assert point["result"] == alone
