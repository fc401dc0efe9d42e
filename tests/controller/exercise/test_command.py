"""`emc doctor --exercise`, as an owner runs it."""

import asyncio
import json
import shutil
import signal
import subprocess
import sys
import time
import tomllib
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import pytest
from click.testing import CliRunner

from controller.cli import emc
from controller.commands import _exercise
from controller.common.errors import InputError
from controller.devices.chargers.ocpp.server import Server
from controller.onboarding.exercise.run import exercise
from controller.settings import read_settings
from controller.ui.status_socket import StatusSocket
from protocol.link import Link, Packet
from tests.controller.exercise.charge_point import KEYS, PASSWORD, OcppHome
from tests.controller.exercise.home import Vehicle, found
from tests.support import PATIENCE, running

PEER = Path(__file__).parents[1] / "devices/peer"


def doctor(home, *options, **named):
    arguments = ["doctor", str(home.path), "--exercise", *map(str, options)]
    return CliRunner().invoke(emc, arguments, catch_exceptions=False, **named)


@pytest.fixture
def hurry(monkeypatch):
    return lambda home: monkeypatch.setattr(_exercise, "exercise", partial(exercise, clock=home))


def test_with_no_terminal_and_no_yes_it_switches_nothing(make_home):
    home = make_home()
    with pytest.raises(InputError, match="Add --yes"):
        doctor(home, input="y\n")
    assert not home.box.commands


@pytest.mark.parametrize(("answer", "code"), [("\n", 1), ("y\n", 0)])
def test_it_says_what_it_will_do_and_asks(make_home, hurry, monkeypatch, answer, code):
    monkeypatch.setattr("click.testing._NamedTextIOWrapper.isatty", lambda _: True)
    hurry(home := make_home())
    outcome = doctor(home, input=answer)
    plan, _ = outcome.output.split("Go ahead?")
    assert all(words in plan for words in ("from 6 to 16 A", "10 minutes", "meter house"))
    assert (outcome.exit_code, bool(home.box.commands)) == (code, code == 0)


def test_the_report_is_written_and_its_settings_are_shown(make_home, hurry, tmp_path):
    hurry(home := make_home(Vehicle(most_kw=9)))
    outcome = doctor(home, "--yes", "--json")
    [file] = tmp_path.glob("exercise-*.json")
    report = json.loads(outcome.stdout)
    assert (outcome.exit_code, report, report["version"]) == (1, json.loads(file.read_text()), 1)
    assert (report["outcome"], report["settings"]["household"]) == ("failed", "home")
    assert tomllib.loads(report["suggested_settings"])["cars"][0]["power_kw"] == 9
    assert report["suggested_settings"] in outcome.stderr


@pytest.mark.parametrize(
    ("options", "why"),
    [
        (["--device", "Zoë"], "There are: 'car'"),
        (["--meter", "garage"], "There are: 'house'"),
        (["--report", "no/such/folder.json"], "cannot write the report"),
    ],
)
def test_a_bad_option_is_refused_before_anything_is_switched(make_home, options, why):
    with pytest.raises(InputError, match=why):
        doctor(make_home(), "--yes", *options)


def test_an_option_of_the_exercise_is_never_ignored():
    outcome = CliRunner().invoke(emc, ["doctor", "--yes"])
    assert (outcome.exit_code, "needs --exercise" in outcome.output) == (2, True)


def test_emc_run_does_not_import_it():
    code = "import sys, controller.commands.run, controller.commands.doctor; print(*sys.modules)"
    assert "exercise" not in subprocess.check_output([sys.executable, "-c", code], text=True)


@pytest.mark.slow
def test_it_is_refused_while_a_controller_runs(make_home, network):
    home = make_home()
    StatusSocket(network, home.path.with_name("emc.sqlite"), lambda: {"cars": []})
    options = {"stderr": subprocess.PIPE}
    with running("emc", "doctor", home.path, "--exercise", "--yes", **options) as process:
        assert network.run_until(lambda: process.poll() is not None, PATIENCE)
        assert (process.returncode, "systemctl stop" in process.stderr.read()) == (2, True)


@pytest.mark.slow
def test_the_report_holds_no_secret(tmp_path, wire_meters, hurry, monkeypatch):
    monkeypatch.setenv("TOKEN", "MARKER-in-the-environment")
    (tmp_path / "token").write_text("MARKER-in-a-file")
    by_file, by_name = {"token_file": "token"}, {"token_env": "TOKEN"}
    planes = [{"peak_kw": 5, "tilt_degrees": 30, "azimuth_degrees": 180}]
    place = {"latitude": 51.987654, "longitude": 5.987654, "planes": planes}
    tables = {
        "broker": {"url": "mqtt://MARKER.invalid", "username": "MARKER1", "password_env": "TOKEN"},
        "device_broker": {"username": "MARKER2", "password_file": "token"},
        "source": {"url": "https://MARKER.invalid/MARKER3?key=MARKER4&token={token}"} | by_file,
        "alerts": {
            "ntfy": {"url": "https://ntfy.invalid/MARKER-topic"} | by_name,
            "webhook": {"url": "https://hook.invalid/MARKER5"} | by_file,
        },
        "home_assistant_api": {"url": "https://MARKER.invalid:8123"} | by_name,
        "page": {"password_file": "token"},
        "solar_forecast": {"provider": "open-meteo"} | place,
        "solar": [{"peak_kw": 5}],
    }
    model = {"tag": "MARKER-rfid", "needs_remote_start": True}
    options = {"charger": {"id_tag": "MARKER-tag"}, "car": {"ids": ["MARKER-rfid"]}}
    home = wire_meters(OcppHome(tmp_path, Vehicle(), model, **options, **tables))
    home.events[60] = lambda: setattr(home.box, "is_cut_off", True)  # the fault names its id
    hurry(home)
    doctor(home, "--yes", "--report", tmp_path / "report.json")
    text = (tmp_path / "report.json").read_text()
    secrets = ("marker", PASSWORD, "garage-box", "987654")
    assert [secret for secret in secrets if secret in text.lower()] == []
    assert all(word in text for word in ("RemoteStartTransaction", "not connected", "python"))


class LiveHome(OcppHome):
    """A charger of 7 A and a house meter on a broker, in real time."""

    def __init__(self, folder, network, broker):
        folder.mkdir()
        options = {"car": {"power_kw": 4.83}, "meter": {"power_kw": folder.name}}
        options |= {"charger": {"phases": 3}, "device_broker": {"url": broker.url}}
        super().__init__(folder, Vehicle(delay=1), {"max_kw": 4.83}, **options)
        self._link, self._topic = Link(network, broker, folder.name, {}), folder.name

    def attend(self):
        self.box.attend(now := datetime.now(UTC))
        if now.second != self.time.second:
            self._link.publish(Packet(self._topic, b"%.3f" % (0.4 + self.vehicle.true_kw)))
        self.time = now


@pytest.mark.slow
def test_the_real_command_passes_and_restores_after_any_signal(tmp_path, network, mosquitto):
    """They run side by side, as each takes real time. A signal comes in the first pause."""
    broker = mosquitto.start()
    signals = [None, signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL]
    homes = {one: LiveHome(tmp_path / f"home{one or 0:d}", network, broker) for one in signals}
    with ExitStack() as stack:
        processes = {}
        for number, home in homes.items():
            stack.enter_context(closing(home.box))
            output = stack.enter_context(home.path.with_name("output").open("w"))
            arguments = ("emc", "doctor", home.path, "--exercise", "--yes")
            processes[number] = stack.enter_context(running(*arguments, stdout=output))
        deadline = time.monotonic() + 600
        while any(one.poll() is None for one in processes.values()):
            assert time.monotonic() < deadline
            network.run_until(lambda: False, 0.1)
            for number, home in homes.items():
                home.attend()
                if number and home.box.profiles and not home.vehicle.true_kw:
                    processes[number].send_signal(number)  # again and again, while it restores
    assert [one.returncode for one in processes.values()] == [0, 130, 130, 130, -9]
    killed = homes.pop(signal.SIGKILL)
    for home in homes.values():
        assert (home.box.profiles, home.box.keys, home.vehicle.true_kw) == ([], KEYS, 4.83)
        assert "The device is as it was found." in home.path.with_name("output").read_text()
    [file] = homes[None].path.parent.glob("exercise-*.json")
    protocols = {entry["protocol"] for entry in json.loads(file.read_text())["trace"]}
    assert {"ocpp", "mqtt"} <= protocols
    killed.live(180)
    assert (killed.vehicle.true_kw, killed.box.keys != KEYS) == (4.83, True)
    stop = {"clock": killed, "is_cancelled": lambda: killed.seconds > 220}
    with closing(killed.box):
        exercise(read_settings(killed.path), "car", None, **stop)
    assert (killed.box.profiles, killed.box.keys) == ([], KEYS)


class PeersHome(OcppHome):
    """Its charger is the independent peer, whose pong follows all that it had to say."""

    process = None

    def tick(self, network=None):
        super().tick()
        port = read_settings(self.path).cars[0].charger.port if not self.process else self.port
        self.port, driver = port, Server.guest("127.0.0.1", port, "box")
        if not self.process:
            url = f"ws://127.0.0.1:{port}"
            self.process = subprocess.Popen(["node", PEER / "peer.js", url, self.version, PASSWORD])
            assert network.run_until(lambda: driver.connection, PATIENCE)

        async def ping():
            for _ in range(3):
                await (await driver.connection._connection.ping())

        asyncio.run_coroutine_threadsafe(ping(), driver.loop).result(PATIENCE)


@pytest.mark.slow
@pytest.mark.parametrize("version", ["1.6", "2.0.1", "2.1"])
def test_against_an_independent_charge_point(tmp_path, version):
    """The peer follows each limit, but keeps no time. It exits if a schema is broken."""
    if not shutil.which("node") or not (PEER / "node_modules/ocpp-rpc").is_dir():
        pytest.skip("node or ocpp-rpc is absent; make ocpp-peer installs the package")
    home = PeersHome(tmp_path, Vehicle(), charger={"id": "box"}, meter=None)
    home.version, home.box.attend = version, lambda _: None
    try:
        result = home.exercise()
        assert not home.process.poll()  # it ends cleanly once we hang up
    finally:
        home.process.kill()
        home.process.wait()
    steps_kw = [0.69 * amps for amps in range(6, 17)]
    assert [step.measured_kw for step in result.steps] == pytest.approx(steps_kw)
    quirks = dict.fromkeys(("transaction", "clock", "meter"), "warning")
    assert found(result) == {"expiry": "fault"} | quirks
    assert "now draws 11.0" in " ".join(result.not_restored)
