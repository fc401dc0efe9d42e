import shutil
from pathlib import Path

import pytest

from tests.release.processes import V1


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A copy of the first release's files, as the working folder."""
    monkeypatch.chdir(shutil.copytree(V1, tmp_path / "v1"))
    return Path.cwd()
