"""What the rig refuses before it switches anything, and what it keeps of an owner's settings."""

import tomllib
from datetime import UTC, datetime
from threading import Event, Thread

import pytest
from click.testing import CliRunner

from controller.common.errors import InputError
from controller.common.files.toml_writer import toml_text
from controller.settings.root import settings_from
from controller.ui.status_socket import StatusSocket, ask_status, reserve
from gridsim.commands.hil import command
from gridsim.hil.hardware.setup import BENCH_CAR, Hardware
from protocol.network import Network

HOME = """
household = "home"
database = "own.sqlite"
broker = { url = "mqtt://127.0.0.1:1", password_file = "secret", username = "me" }
tariff = { price_per_kwh = 0.2, currency = "EUR" }
page = { port = 1 }
grid = { import_limit_kw = 14 }
meters = [
  { name = "house", type = "sunspec", host = "localhost", port = 1, unit = 200 },
  { name = "fuse", type = "p1", serial_port = "tty", fuse_amps = 25, safe_amps = 16 },
  { name = "own", type = "mqtt", power_kw = { topic = "box/state", field = "kw" } },
  { name = "relay", type = "mqtt", power_kw = "tele/plug/SENSOR" },
]
[[batteries]]
capacity_kwh = 10
power_kw = 5
min_kwh = 2
device = { type = "sunspec", host = "127.0.0.1", port = 1 }
[[cars]]
name = "Zoe"
battery_kwh = 50
target_kwh = 40
floor_kwh = 20
power_kw = 11
departure = "07:00"
[cars.charger]
type = "mqtt"
command_topic = "box/set"
max_kw = 9
min_kw = 4.2
min_off_minutes = 2
topics = { power_kw = { topic = "box/state", field = "kw" } }
[[cars]]
name = "Up"
energy_kwh = 10
power_kw = 2.3
departure = "07:00"
charger = { type = "tasmota", topic = "plug" }
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "emc.toml").write_text(HOME)
    return tmp_path / "emc.toml"


def refusal(path, words):
    options = ["--hardware", str(path), "--out", str(path.parent / "out"), *words.split()]
    result = CliRunner().invoke(command, options)
    assert isinstance(result.exception, InputError), result.output
    assert not (path.parent / "out").exists()
    return result.exception.message


@pytest.mark.parametrize(
    ("words", "why"),
    [
        ("", "name a real meter with --meter. There are: 'house', 'fuse'"),
        ("--meter house", "name one device with --under-test"),
        ("--meter house --under-test battery", "read through battery (127.0.0.1:1)"),
        ("--meter own --under-test Zoe", "read through Zoe (box/state)"),
        ("--meter relay --under-test Up", "read through Up (tele/plug/SENSOR)"),
        ("--meter own --device pi --charger own --real-time ordinary", "not independent"),
        ("--meter fuse --under-test Zoe", "a serial port has one reader"),
        ("--meter house --under-test Zoe", "no terminal to ask on"),
        ("--meter house --under-test Zoe --speed 60", "never driven in accelerated time"),
        ("--meter house --under-test Zoe ordinary", "never driven in accelerated time"),
        ("--meter fuse --device pi --charger own ordinary", "never driven in accelerated time"),
        ("--meter house --under-test Zoe --real-time v2g", "power_kw, discharge_kw, target_kwh"),
        ("--meter own --under-test battery --real-time v2g", "For a battery, run bench"),
        ("--meter house --under-test Zoe bench all", "or else one scenario"),
        ("--meter fuse --device pi ordinary", "Give --charger own"),
    ],
)
def test_refusals(path, words, why):
    assert why in refusal(path, words)


@pytest.fixture
def served():
    """A network that is served on a thread, once the test has joined it."""
    is_over = Event()
    with Network() as network:
        thread = Thread(target=network.run_until, args=(is_over.is_set, 60))
        yield network, thread.start
        is_over.set()
        thread.join()


def test_it_is_refused_while_the_owners_controller_runs(path, served):
    network, serve = served
    StatusSocket(network, path.with_name("own.sqlite"), lambda: {"cars": []})
    serve()
    assert "emc run has the devices" in refusal(path, "--meter house --under-test Zoe --yes")


def test_a_reserved_controller_says_who_has_its_devices(tmp_path, served):
    network, serve = served
    reserve(network, tmp_path / "emc.sqlite", "emc doctor --exercise")
    serve()
    with pytest.raises(InputError, match=r"emc doctor --exercise \(process \d+\) is testing"):
        ask_status(tmp_path / "emc.sqlite")


def test_the_controller_keeps_the_owners_limits_and_nothing_else(path, tmp_path):
    hardware = Hardware.read(path, "Zoe", "house", tmp_path / "out")
    car = BENCH_CAR | {"departure": f"{datetime.now(UTC):%H:%M}"}
    text = toml_text(hardware.controller_tables({"prefix": "hil"}, car))
    settings = settings_from(tomllib.loads(text), tmp_path / "elsewhere" / "emc.toml")
    [car] = settings.cars
    assert (car.full_kw, car.wanted_kwh, car.charger.min_off_minutes) == (9, 40, 2)
    assert settings.grid.import_limit_kw == 14
    assert [(one.name, one.fuse_amps) for one in settings.fuses] == [("fuse", 25)]
    assert settings.fallback_kw(car) == hardware.settings.fallback_kw(hardware.device) < 9
    assert [one.name for one in settings.meters] == ["house", "fuse"]
    assert not (settings.source or settings.page or settings.batteries)
    assert settings.database == tmp_path / "out" / "hardware.sqlite"
    assert settings.device_broker.password_file == tmp_path / "secret"
