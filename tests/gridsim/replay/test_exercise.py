import json

import pytest

from controller.onboarding.exercise.report import as_report
from controller.settings import read_settings
from gridsim.replay.player import replay_file
from tests.controller.exercise.conftest import wire_meters  # noqa: F401
from tests.controller.exercise.test_battery import home, with_sunspec  # noqa: F401
from tests.controller.exercise.test_ocpp import make_home  # noqa: F401

pytestmark = pytest.mark.slow


def check_report(exercised, old, new):
    report = json.dumps(as_report(exercised.exercise(), read_settings(exercised.path)), indent=1)
    path = exercised.path.with_name("report.json")
    path.write_text(report)
    outcome = replay_file(path)
    assert (outcome.difference, outcome.left_out) == (None, [])
    path.write_text(report.replace(old, new))
    assert replay_file(path).difference.startswith("trace[")


def test_the_report_of_a_charger_replays(make_home):  # noqa: F811
    check_report(make_home(), '"TxDefaultProfile"', '"TxProfile"')


def test_the_report_of_a_battery_replays(home, with_sunspec):  # noqa: F811
    with_sunspec()
    check_report(home, '"mode": "charge"', '"mode": "export"')
