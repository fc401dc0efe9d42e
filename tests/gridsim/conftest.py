import pytest

from gridsim.case.read import read_case


@pytest.fixture(scope="session")
def egrid(shared):
    return read_case(shared / "cases" / "california-egrid")
