import pytest

from gridsim.case.read import read_case
from tests.gridsim.downloads import call


@pytest.fixture(scope="session")
def egrid(shared):
    return read_case(shared / "cases" / "california-egrid")


@pytest.fixture
def build(tmp_path):
    def build(*arguments):
        summary = call("case", *arguments, "--out", tmp_path / "new", "--force")
        return read_case(tmp_path / "new"), summary

    return build


@pytest.fixture
def file(tmp_path):
    def file(text, name="file.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return file
