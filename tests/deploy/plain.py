"""A pytest plugin for where only the plain package and pytest are installed.

With `-p tests.deploy.plain`, a test that needs Hypothesis or HiGHS is skipped, and the others in
its file still run. deploy/check-arm.sh uses it.
"""

import sys
from unittest.mock import MagicMock

import pytest


def _given(*_strategies, **_named):
    return pytest.mark.skip(reason="needs Hypothesis")


def _least_cost(*_case):
    pytest.skip("needs HiGHS")


sys.modules["hypothesis"] = MagicMock(given=_given)
sys.modules["tests.controller.milp"] = MagicMock(least_cost=_least_cost)
