"""Records emulated devices and replays them. With KEEP_TRACES=1 it renews tests/traces."""

import json
import os
import shutil
import subprocess
import time
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

import pytest

from controller.common.trace import tracing
from controller.devices.build import Devices, check_devices
from controller.devices.inverters.interface import BatteryCommand
from controller.onboarding.provenance import provenance
from controller.settings import Settings
from controller.storage.store import Store
from gridsim.hil.home.meters import P1Port, Shelly3Em
from gridsim.replay.player import replay_file
from protocol.network import Network
from tests.controller.commands import write_prices
from tests.controller.devices.conftest import make_bench  # noqa: F401
from tests.controller.devices.hardware import PASSWORD, Battery, OcppBox
from tests.controller.devices.test_ocpp import PEER
from tests.controller.devices.test_process import SETTINGS
from tests.controller.home_devices.bench import TOKEN, Bench
from tests.support import HOUR, PATIENCE, run, running, slow_but_first

TRACES = Path(__file__).parents[2] / "traces"


def keep(path):
    if os.environ.get("KEEP_TRACES") and path.name.startswith("emulated"):
        shutil.copyfile(path, TRACES / path.name)


@contextmanager
def replayed(path):
    """What happens within is recorded, has no secret in it, and replays alike."""
    with tracing() as trace:
        yield
    # The benches' receipts and the emulated devices' own links are in this process too.
    entries = [
        entry
        for entry in trace.entries()
        if entry.get("topic") != "receipt" and not entry["peer"].startswith("controller#")
    ]
    told = provenance(Settings(household="emulated"))
    heading = {"format": "valleyfill-trace", "version": 1, "versions": told["versions"]}
    lines = (json.dumps(entry, separators=(",", ":")) for entry in [heading, *entries])
    path.write_text("\n".join(lines) + "\n")
    assert not [secret for secret in (PASSWORD, TOKEN, '"owner"') if secret in path.read_text()]
    outcome = replay_file(path)
    assert (outcome.difference, outcome.left_out) == (None, [])
    assert outcome.messages
    keep(path)


@pytest.mark.parametrize(
    "kind", slow_but_first(["shelly", "ocpp1.6", "ocpp2.0.1", "ocpp2.1", "mqtt", "tasmota", "evcc"])
)
def test_a_charger(make_bench, kind, tmp_path):  # noqa: F811
    name = "emulated-shelly-charger.jsonl" if kind == "shelly" else "trace"
    with replayed(tmp_path / name):
        bench = make_bench(kind, path=tmp_path / "emc.sqlite")
        bench.plug_in()
        bench.command(0, 2)
        bench.await_power(0)
        bench.skip(2.5)
        bench.stop()
        bench.start()  # with what it has stored
        bench.skip(0.5)
        bench.stop()


@pytest.mark.slow
def test_a_shared_charger_knows_a_car_by_the_alias_of_its_tag(network, tmp_path, monkeypatch):
    monkeypatch.setenv("BOX_PASSWORD", PASSWORD)
    battery, now = Battery(), datetime.now(UTC)
    battery.plugged_in = True
    box = OcppBox(battery)
    car = {"battery_kwh": 50, "power_kw": 11, "departure": "07:00", "charger": box.settings}
    cars = [car | {"name": "other"}, car | {"name": "owner", "ids": ["OWNER"]}]
    settings = Settings(household="home", cars=cars)
    with replayed(tmp_path / "trace"), closing(Devices.of(settings, Store(None), network)) as home:

        def has_car():
            box.attend(now)
            home.attend(now)
            return home.chargers["owner"].read(now).plugged_in_at

        assert network.run_until(has_car, PATIENCE)
        home.shared["owner"].choose(now, "other")
        assert not has_car()
    box.close()


@pytest.mark.slow
def test_a_check_beside_a_running_driver(make_bench, tmp_path):  # noqa: F811
    with replayed(tmp_path / "trace"):
        bench = make_bench("evcc")
        bench.plug_in()
        bench.command(0, 60)
        bench.await_power(0)
        check_devices(bench.settings, seconds=0.5)
        bench.skip(1)
        bench.stop()


@pytest.mark.slow
@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
def test_the_independent_charge_point(make_bench, version, tmp_path):  # noqa: F811
    if not shutil.which("node") or not (PEER / "node_modules/ocpp-rpc").is_dir():
        pytest.skip("node or ocpp-rpc is absent; make ocpp-peer installs the package")
    with replayed(tmp_path / f"emulated-ocpp-rpc-{version}.jsonl"):
        bench = make_bench(f"ocpp{version}")
        bench.box.attend = lambda _: None
        url = f"ws://127.0.0.1:{bench.box.settings['port']}"
        with subprocess.Popen(["node", PEER / "peer.js", url, version, PASSWORD]) as peer:
            try:
                bench.wait(lambda: bench.reading.plugged_in_at)
                for power_kw in (6.9, 0):
                    bench.command(power_kw, 60)
                    bench.wait(lambda kw=power_kw: bench.reading.power_kw == pytest.approx(kw))
                bench.charger.wake(bench.now)
                bench.wait(lambda: bench.reading.hindrance == "no_transaction")
            finally:
                peer.kill()
        bench.stop()


@pytest.mark.parametrize("kind", slow_but_first(["sunspec", "victron", "mqtt", "home_assistant"]))
def test_a_battery_that_is_given_back_as_the_controller_stops(request, kind, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME_ASSISTANT_TOKEN", TOKEN)
    network = Network()
    start_broker = lambda: request.getfixturevalue("mosquitto").start()  # noqa: E731
    bench = Bench(network, start_broker, None)
    name = f"emulated-{kind}-battery.jsonl" if kind in ("sunspec", "victron") else "trace"
    with bench.world, replayed(tmp_path / name):
        with network:
            battery = bench.build("battery", bench.inverter(kind)["battery"])
            battery.command(bench.now, BatteryCommand("hold"), bench.later(10))
            bench.run(1, each=lambda: battery.read(bench.now))
        bench.stop()


@pytest.mark.slow
def test_meters_on_http_and_p1(network, tmp_path):
    bench = Bench(network, None, None)
    with bench.world, replayed(tmp_path / "emulated-meters.jsonl"):
        devices = {"shelly": Shelly3Em(bench.world, "triphase"), "p1": P1Port(bench.world)}
        tables = [one.meter_settings | {"name": name} for name, one in devices.items()]
        meters = [bench.build("meter", table) for table in tables]
        bench.run(1, each=lambda: [meter.measure(bench.now) for meter in meters])
        bench.stop()


@pytest.mark.slow
def test_emc_run_leaves_a_trace_when_it_is_killed_and_adds_to_it_when_restarted(tmp_path):
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    write_prices(tmp_path / "prices.csv", hour, [0.3] * 4 + [0.1] + [0.3] * 4)
    (tmp_path / "password").write_text(PASSWORD)
    battery = Battery()
    battery.plugged_in = True
    box, path, trace = OcppBox(battery), tmp_path / "emc.toml", tmp_path / "emulated-emc-run.jsonl"
    path.write_text(SETTINGS.format(departure=hour + 8 * HOUR, port=box.settings["port"]))
    for end in (subprocess.Popen.kill, subprocess.Popen.terminate):
        with running("emc", "run", path, "--trace", trace, stderr=subprocess.PIPE) as process:
            next(line for line in process.stderr if "Running as" in line)
            deadline, before = time.monotonic() + PATIENCE, len(box.profiles)
            while len(box.profiles) == before:
                assert time.monotonic() < deadline
                box.attend(datetime.now(UTC))
                time.sleep(0.01)
            end(process)
            process.wait(PATIENCE)
    box.close()
    text = trace.read_text()
    assert json.loads(text.partition("\n")[0])["settings"]["cars"][0]["power_kw"] == 11
    assert (text.count('"began"'), text.count('"ended"')) == (2, 1)
    assert text.count("SetChargingProfile") >= 2
    assert PASSWORD not in text and str(tmp_path) not in text
    assert trace.stat().st_mode & 0o777 == 0o600
    result = run("gridsim", "replay", trace)
    assert (result.returncode, result.stdout[:12]) == (0, "As recorded:"), result
    keep(trace)
