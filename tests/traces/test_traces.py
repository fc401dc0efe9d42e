"""Each file in this folder is replayed. Those named "emulated" are of no real device."""

from pathlib import Path

import pytest

from gridsim.replay.player import replay_file

FILES = [path for path in Path(__file__).parent.iterdir() if path.is_file()]
TRACES = sorted(path for path in FILES if path.suffix != ".py" and not path.name.startswith("."))


@pytest.mark.parametrize("path", TRACES, ids=lambda path: path.name)
def test_the_drivers_do_as_recorded(path):
    assert replay_file(path).difference is None
