import re
import shutil
import sys

import pytest

from gridsim.support.local_brokers import Mosquitto
from tests.deploy.processes import DEPLOY, script

UNITS = sorted(DEPLOY.glob("systemd/*.service"))


@pytest.fixture(params=UNITS, ids=lambda path: path.stem)
def unit(request, tmp_path):
    """A copy whose program exists here."""
    if not (shutil.which("systemd-analyze") and Mosquitto.program()):
        pytest.skip("systemd-analyze or Mosquitto is not installed")
    copy = tmp_path / request.param.name
    text = request.param.read_text().replace("/opt/valleyfill/current", sys.prefix)
    copy.write_text(text.replace("/usr/sbin/mosquitto", Mosquitto.program()))
    return copy


def test_systemd_accepts_every_line(unit):
    verify = ("systemd-analyze", "verify", "--recursive-errors=no", unit)
    assert unit.name not in script(*verify)
    unit.write_text(unit.read_text().replace("ProtectHome", "ProtectHom"))
    assert "ProtectHom" in script(*verify, status=1)


def test_systemd_rates_it_as_hardened(unit):
    report = script("systemd-analyze", "security", "--offline=yes", unit)
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", report)[1]) <= 2


def test_the_scripts_pass_shellcheck():
    if not shutil.which("shellcheck"):
        pytest.skip("ShellCheck is not installed")
    assert script("shellcheck", *DEPLOY.rglob("*.sh")) == ""
