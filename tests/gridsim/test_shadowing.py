"""A user's own controller.py or protocol.py, in the folder where they work."""

import json
import os
import subprocess
import sys

import pytest

from gridsim.support.children import child_process, python_module
from tests.support import run

# What the installed script does. It looks in the working folder only if PYTHONPATH says so.
SCRIPT = "from gridsim.cli import main; main()"
POOL = """
import gridsim.cli
from gridsim.case.california import california
from gridsim.support.parallel import in_parallel
assert len(list(in_parallel([california, california]))) == 2
"""


def own(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text("raise SystemExit('the user\\'s module was run')\n")
    return folder


def test_gridsim_works_as_a_module(tmp_path):
    folder = own(tmp_path, "controller.py", "protocol/__init__.py")
    finished = run("gridsim", "case", "--json", cwd=folder)
    assert json.loads(finished.stdout)["plants"] == 316


def test_emc_works_as_a_module(tmp_path):
    finished = run("emc", "run", "--help", cwd=own(tmp_path, "protocol.py"))
    assert (finished.returncode, finished.stderr) == (0, "")


def test_children_import_our_packages(tmp_path, monkeypatch):
    monkeypatch.chdir(own(tmp_path, "controller.py", "protocol.py", "gridsim.py"))
    monkeypatch.syspath_prepend(tmp_path)
    command = python_module("controller", "run", "--help")
    with child_process(command, stdout=subprocess.PIPE) as child:
        assert b"Usage" in child.stdout.read()


@pytest.mark.slow
@pytest.mark.parametrize("arguments", [(SCRIPT, "hil", "ordinary"), (POOL,)], ids=["hil", "pool"])
def test_children_work_with_the_folder_on_the_path(tmp_path, arguments):
    folder = own(tmp_path, "controller.py", "protocol.py")
    path = os.pathsep.join([".", *sys.path])
    finished = subprocess.run(
        [sys.executable, "-c", *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert finished.returncode == 0, finished.stderr


@pytest.mark.parametrize("name", ["controller", pytest.param("protocol", marks=pytest.mark.slow)])
def test_the_fixture_names_the_file_that_shadows(tmp_path, name):
    (tmp_path / f"{name}.py").write_text("")
    (tmp_path / "test_own.py").write_text(f"import {name}\ndef test(hil): pass\n")
    finished = subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "gridsim.hil.fixture"],
        cwd=tmp_path,
        env=os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert f"{tmp_path / name}.py shadows valleyfill's own package" in finished.stdout
