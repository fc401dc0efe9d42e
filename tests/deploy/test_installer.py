"""The installer really runs, under a trial root, with libraries from the tests' own environment."""

import os
import re
import shutil
import sqlite3
import sys
import sysconfig
from contextlib import closing
from datetime import UTC, datetime

import pytest

from tests.controller.commands import write_prices
from tests.controller.house.home import fetch
from tests.deploy import systemctl
from tests.deploy.processes import CHECKOUT, DEPLOY, script

ANSWERS = ("--yes", "--timezone=UTC", "--charger=simulated", "--page=off", "--battery-kwh=60")
MIGRATES_THEN_CRASHES = """
def crash(path, **_):
    import sqlite3
    database = path.parents[2] / "var/lib/valleyfill/emc.sqlite"
    sqlite3.connect(database).execute("PRAGMA user_version = 999")
    raise SystemExit("migrated, then crashed")

command.callback = crash
"""


class Trial:
    def __init__(self, folder):
        self.root, self.checkout = folder / "trial root", folder / "checkout"
        self.settings = self.root / "etc/valleyfill/emc.toml"
        self.database = self.root / "var/lib/valleyfill/emc.sqlite"
        for name in ("controller", "protocol", "deploy"):
            shutil.copytree(
                CHECKOUT / name, self.checkout / name, ignore=shutil.ignore_patterns("__pycache__")
            )
        shutil.copy(CHECKOUT / "tests/deploy/offline_build.py", self.checkout)
        project = (CHECKOUT / "pyproject.toml").read_text().partition("[project]")
        build = '[build-system]\nrequires=[]\nbuild-backend="offline_build"\nbackend-path=["."]\n'
        (self.checkout / "pyproject.toml").write_text("".join([build, *project[1:]]))
        manager = folder / "systemctl"
        manager.write_text(
            f"#!/bin/sh\nexec '{sys.executable}' '{systemctl.__file__}' '{self.root}' \"$@\"\n"
        )
        manager.chmod(0o755)
        self.variables = {
            "PYTHON": sys.executable,
            "PYTHONPATH": sysconfig.get_path("purelib"),
            "PIP_NO_INDEX": "1",
            "SYSTEMCTL": str(manager),
        }

    def install(self, *options, status=0):
        installer = self.checkout / "deploy/install.sh"
        return script(installer, "--root", self.root, *options, status=status, **self.variables)

    def emc(self, *arguments):
        return script(self.root / "usr/local/bin/emc", *arguments, **self.variables)

    def append(self, module, code):
        with (self.checkout / module).open("a") as file:
            file.write(code)

    def kept(self):
        with closing(sqlite3.connect(self.database)) as db:
            seed = db.execute("SELECT seed FROM secret").fetchall()
            version = db.execute("PRAGMA user_version").fetchall()
        return seed, version, self.settings.read_text()

    def running_release(self):
        (release,) = (self.root / "opt/valleyfill/releases").iterdir()
        assert (self.root / "opt/valleyfill/current").resolve() == release
        assert systemctl.service(self.root)
        return release


@pytest.fixture
def trial(tmp_path):
    if not shutil.which("systemd-sysusers"):
        pytest.skip("systemd is not installed")
    trial = Trial(tmp_path)
    yield trial
    systemctl.stop(trial.root)


@pytest.mark.slow
def test_upgrades_keep_the_data_and_failed_ones_leave_the_old_version_running(trial, tmp_path):
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    prices = write_prices(tmp_path / "prices.csv", hour, [0.3] * 48)
    trial.install("--extras", "signing", "--", *ANSWERS, "--prices", prices)
    first, kept = trial.running_release(), trial.kept()
    assert trial.settings.stat().st_mode & 0o777 == 0o640
    if os.geteuid() == 0:
        user = f"valleyfill:x:{trial.database.parent.stat().st_uid}:{trial.settings.stat().st_gid}:"
        assert user in (trial.root / "etc/passwd").read_text()

    trial.append("controller/cli.py", "emc.help = 'The second version'\n")
    trial.install()
    second = trial.running_release()
    assert second != first
    assert "The second version" in trial.emc("--help")
    assert (second / "extras").read_text() == "signing\n"
    assert trial.kept() == kept

    trial.append("controller/commands/run.py", MIGRATES_THEN_CRASHES)
    assert "The old version and its data are in place" in trial.install(status=1)
    assert "migrated, then crashed" in (trial.root / "log").read_text()
    assert (trial.running_release(), trial.kept()) == (second, kept)
    trial.emc("status", trial.settings)

    undisturbed = systemctl.service(trial.root)
    trial.append("offline_build.py", "raise SystemExit('no wheel')\n")
    assert "no wheel" in trial.install(status=1)
    assert (trial.running_release(), systemctl.service(trial.root)) == (second, undisturbed)


@pytest.mark.slow
def test_it_starts_the_setup_and_the_service_may_write_its_settings_alone(trial):
    said = trial.install("--setup", "--extras", "", "--", "--host=127.0.0.1", "--port=0")
    port = int(re.search(r"http://127.0.0.1:(\d+)/settings in a browser.\n$", said)[1])
    revision = fetch(port, "/page/settings").json["revision"]
    changes = {"device_broker": {"username": "me", "password": "a secret"}}
    before = set(trial.settings.parent.rglob("*"))
    assert (
        fetch(port, "/page/settings/save", {"revision": revision, "changes": changes}).status == 200
    )
    unit = (trial.root / "etc/systemd/system/valleyfill.service").read_text()
    [writable] = [trial.root / one for one in re.findall("^ReadWritePaths=-/(.*)", unit, re.M)]
    written = {trial.settings.resolve(), *set(trial.settings.parent.rglob("*")) - before}
    assert len(written) > 2 and all(path.is_relative_to(writable) for path in written)

    text = trial.settings.read_text()
    trial.settings.unlink()
    trial.settings.write_text(text + "# As an earlier installation has it.\n")
    trial.install()
    assert trial.settings.is_symlink() and "earlier installation" in trial.settings.read_text()
    assert fetch(port, "/page/settings").json["values"]["device_broker"]["password"] is True
    if os.geteuid() == 0:
        service = trial.database.parent.stat().st_uid
        assert {path.stat().st_uid for path in (writable, *writable.rglob("*"))} == {service}
        assert trial.settings.lstat().st_uid == writable.parent.stat().st_uid == 0 != service


@pytest.mark.parametrize("options", [["--extras", "ocp"], ["--extras"], ["--rot", "x"]])
def test_a_mistyped_option_changes_nothing(tmp_path, options):
    installer = (DEPLOY / "install.sh", "--root", tmp_path)
    assert "Error: " in script(*installer, *options, status=2, PYTHON=sys.executable)
    assert not list(tmp_path.iterdir())
