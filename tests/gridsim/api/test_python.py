"""`import gridsim`, as a researcher uses it."""

import gc
import pickle
import re
import subprocess
import sys
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest

import gridsim
from gridsim.grid.broadcast import Timer
from gridsim.policies.custom import CustomPolicy
from tests.gridsim.calendar.days import finish, study_of, sunny_case

ROOT = Path(__file__).parents[3]
PUBLIC = "Broadcast Cleared InputError Observation Policy Results Spread load_case simulate"


class Recorder(gridsim.Policy):
    def __init__(self):
        self.handed = []

    def signal(self, now):
        self.handed.append(now)
        return gridsim.Broadcast(now.net_load_mw / 1000)

    def observe(self, slot, cleared):
        self.handed.append((slot, cleared))


class Always(gridsim.Policy):
    def __init__(self, broadcast):
        self.broadcast = broadcast

    def signal(self, now):
        return self.broadcast


def python(code, folder):
    path = f"import sys; sys.path.append({str(ROOT)!r})\n"
    return subprocess.run(
        [sys.executable, "-c", path + code], cwd=folder, capture_output=True, text=True, timeout=300
    )


def test_the_public_names_are_these_and_each_is_in_the_reference():
    assert gridsim.__all__ == PUBLIC.split()
    page = (ROOT / "docs/reference/python.md").read_text()
    names = page.partition("## Names")[2].partition("\n## ")[0]
    assert sorted(re.findall(r"^\| `(\w+)", names, re.MULTILINE)) == gridsim.__all__
    assert all(callable(getattr(gridsim, name)) for name in gridsim.__all__)


def test_it_imports_without_the_sim_extra_and_names_it_when_it_is_needed(tmp_path):
    code = "sys.modules['numpy'] = None; import gridsim; print('controller' in sys.modules)\n"
    done = python(code + "gridsim.simulate", tmp_path)
    assert done.stdout == "False\n"
    assert "needs the sim extra" in done.stderr


@pytest.mark.parametrize("code", ["import gridsim; gridsim.Policy", "import gridsim.gym"])
def test_a_users_own_controller_module_is_named(tmp_path, code):
    (tmp_path / "controller.py").write_text("")
    assert "controller.py shadows valleyfill's own package" in python(code, tmp_path).stderr


def test_results_are_tables_that_add_up_through_a_clock_change():
    results = gridsim.simulate(sunny_case("2026-10-31", days=2), [Recorder], households=50)
    totals, slots, months = results.totals(), results.by_slot(), results.by_month()
    assert totals["policy"] == ["flat", "steady", "Recorder", "hindsight"]
    assert totals["saving_share"][::3] == [0, 1]
    for table, rows in ((totals, 4), (slots, 4 * 49), (months, 4 * 2)):
        assert {len(column) for column in table.values()} == {rows}
    assert np.reshape(slots["cost_usd"], (4, 49)).sum(1) == pytest.approx(totals["total_cost_usd"])
    assert set(np.diff(slots["start"][:49])) == {timedelta(hours=1)}
    assert slots["local_start"][25:27] == ["2026-11-01T01:00:00-07:00", "2026-11-01T01:00:00-08:00"]


@pytest.mark.parametrize(
    ("policies", "options", "cause"),
    [
        ("sprad", {}, "name one of flat, steady"),
        (object, {}, "Subclass gridsim.Policy"),
        ([Recorder(), Recorder()], {}, "same name"),
        ({"hindsight": Recorder}, {}, "keep the name 'hindsight'"),
        ("flat", {"penetration": 40}, "penetration=40"),
        ("flat", {"first": "June"}, "first='June'"),
        ("flat", {"days": 3}, "no option days. Choose from first"),
        (Always(gridsim.Broadcast([1], 0.5)), {}, "Give a Spread"),
        (Always(gridsim.Broadcast(["dear"])), {}, "not numbers"),
        (Always(gridsim.Broadcast(timer=Timer(np.nan, 0))), {}, "sets timer"),
    ],
)
def test_mistakes_are_named(policies, options, cause):
    with pytest.raises(gridsim.InputError, match=cause):
        gridsim.simulate(sunny_case(days=1), policies, households=1, **options)


def reachable(root):
    """Every object that attributes, containers, closures and array views lead to."""
    found, waiting = {}, [root]
    while waiting:
        one = waiting.pop()
        if id(one) not in found and not isinstance(one, type | ModuleType):
            found[id(one)] = one
            waiting += [one.base] if isinstance(one, np.ndarray) else gc.get_referents(one)
    return list(found.values())


def test_nothing_that_a_policy_is_handed_leads_to_the_future():
    case, cut = sunny_case(days=3), 30
    columns = {name: values.copy() for name, values in case.series.columns.items()}
    for name, values in columns.items():
        values[cut + 24 * ("forecast" in name) :] *= 1.3
    seen = []
    for one in (case, replace(case, series=replace(case.series, **columns))):
        finish(study_of(one, households=20), CustomPolicy(policy := Recorder(), "mine"))
        # A view's hidden base counts, and so does whatever a later slot wrote into an early one.
        seen.append([pickle.dumps(reachable(handed)) for handed in policy.handed[: 2 * cut + 2]])
        kinds = {type(found).__name__ for found in reachable(policy.handed)}
        assert not kinds & {"Calendar", "Series", "Case", "Trips", "Sessions", "function", "method"}
    same = [ours == theirs for ours, theirs in zip(*seen, strict=True)]
    assert all(same[: 2 * cut + 1])
    assert not same[-1], "the changed slot's own price should differ"


def test_a_policy_that_spoils_what_it_is_handed_changes_no_score():
    class Vandal(gridsim.Policy):
        def signal(self, now):
            for found in reachable(now):
                if isinstance(found, np.ndarray):
                    found[...] = 0
            return gridsim.Broadcast()

    case = sunny_case(days=2)
    alone = gridsim.simulate(case, "cheapest", households=20).totals()["total_cost_usd"]
    costs = gridsim.simulate(case, [Vandal, "cheapest"], households=20).totals()["total_cost_usd"]
    assert costs == [*alone[:2], alone[0], *alone[2:]]
