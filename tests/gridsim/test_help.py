"""`gridsim --help` lists the commands without loading them."""

import os

from click.testing import CliRunner

from controller.common.console import Commands
from gridsim.cli import gridsim
from tests.support import run


def test_it_lists_what_the_commands_say_of_themselves():
    loading = Commands("gridsim", package="gridsim.commands")
    listed, loaded = (
        CliRunner().invoke(group, ["--help"]).stdout.partition("Commands:")[2]
        for group in (gridsim, loading)
    )
    assert "simulate" in listed
    assert listed == loaded


def test_it_loads_no_numeric_package():
    done = run("gridsim", "--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert done.returncode == 0
    assert "click" in done.stderr
    assert "numpy" not in done.stderr
