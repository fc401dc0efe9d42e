import signal as signals
import subprocess
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from controller.runtime.operator_link import OperatorLink
from controller.settings import Settings, read_settings
from controller.storage.store import Store
from protocol import MeterReport, Presence, decode, encode
from protocol.link import Packet
from tests.controller.running_home.homes import DISHWASHER, car
from tests.support import PATIENCE, at, dead_broker, listen, run, running, signal

SETTINGS = """
household = "home"
timezone = "UTC"
clock = "{clock}"
broker.url = "{url}"

[[cars]]
battery_kwh = 13.2
power_kw = 3.3
departure = "{departure}"
margin_minutes = 0
rule = "slope"
charger = {{ type = "simulated", arrives = "{arrives}" }}
"""


@pytest.fixture
def write_settings(tmp_path):
    def write(broker, clock, arrives="18:00", departure="07:00"):
        path = tmp_path / "emc.toml"
        text = SETTINGS.format(url=broker.url, clock=clock, arrives=arrives, departure=departure)
        path.write_text(text)
        return path

    return write


def power_kw(service):
    decision = service.loop.household.cars[0].decision
    return decision and decision.power_kw


def test_bad_messages_are_counted_logged_and_dropped(network, broker, write_settings, caplog):
    settings = read_settings(write_settings(broker, "wall"))
    service = OperatorLink(settings, broker, Store(None), network, wall_clock=lambda: at(22, 30))
    sender, _ = listen(network, broker, "nothing")
    assert network.run_until(lambda: service.link.ready, PATIENCE)
    cheap = signal(at(22), 10, 40)
    payloads = {
        None: encode(signal(at(22), 50, 40, issued_at=at(22, 1))),
        "repeated": encode(signal(at(22), 10, 40, issued_at=at(22, 1))),
        "out-of-order": encode(cheap),
        "expired": encode(signal(at(22), 10, 40, issued_at=at(22, 2), expires_at=at(22, 20))),
        "early": encode(signal(at(46), 10, 40)),
        "wrong-clock": encode(signal(at(22), 10, 40, issued_at=at(22, 3), simulation="run")),
        "malformed": b"{",
        "oversized": b" " * 100_000,
        "non-finite": encode(cheap).replace(b"10.0", b"NaN"),
        "unknown-version": encode(cheap).replace(b'"1.0"', b'"2.0"'),
    }
    for payload in payloads.values():
        sender.publish(Packet(broker.topics.signal, payload))
    assert network.run_until(lambda: service.inbox.dropped.total() == 9, PATIENCE)
    assert service.inbox.dropped == dict.fromkeys(filter(None, payloads), 1)
    assert all(reason in caplog.text for reason in service.inbox.dropped)
    assert power_kw(service) == 0
    sender.publish(
        Packet(broker.topics.signal, encode(signal(at(22), 10, 40, issued_at=at(22, 9))))
    )
    assert network.run_until(lambda: power_kw(service) == 3.3, PATIENCE)


def test_with_the_broker_gone_the_last_moment_to_start_is_kept(network, mosquitto, write_settings):
    broker, now = mosquitto.start(), at(22)
    sender, _ = listen(network, broker, "nothing")
    dear = signal(at(22), 90, forecast_per_mwh=(90,) * 9, charge_slopes_per_mwh=(-40,) * 9)
    sender.publish(Packet(broker.topics.signal, encode(dear), retain=True))
    settings = read_settings(write_settings(broker, "wall"))
    service = OperatorLink(settings, broker, Store(None), network, wall_clock=lambda: now)
    assert network.run_until(lambda: power_kw(service) == 0, PATIENCE)
    mosquitto.stop()
    now = at(26, 59, 59)
    assert not network.run_until(lambda: power_kw(service), 2.5)
    now = at(27)
    assert network.run_until(lambda: power_kw(service) == 3.3, PATIENCE)


def test_a_killed_process_leaves_its_will_and_resumes_its_charge(network, broker, write_settings):
    path = write_settings(broker, "simulator")
    operator, reports = listen(network, broker, broker.topics.meter("+"))
    _, presence = listen(network, broker, broker.topics.presence("+"), "watcher")

    def online():
        return presence and decode(Presence, presence[-1].payload).online

    def last():
        return decode(MeterReport, reports[-1].payload)

    def hour(number, offer, simulation="first"):
        reports.clear()
        sent = signal(at(number), offer, 40, simulation=simulation)
        operator.publish(Packet(broker.topics.signal, encode(sent), retain=True))
        assert network.run_until(lambda: reports and last().slot == sent.slot, PATIENCE)
        return last().imported_kwh

    with running("emc", "run", path):
        assert [hour(18, 90), hour(19, 10), hour(20, 90)] == [0, 3.3, 3.3]
    assert network.run_until(lambda: not online(), PATIENCE)
    with running("emc", "run", path, stderr=subprocess.PIPE) as process:
        assert network.run_until(online, PATIENCE)
        assert [hour(21, 90), hour(22, 90), hour(23, 10)] == [3.3, 3.3, 0]
        assert hour(18, 10, simulation="second") == 3.3
        process.send_signal(signals.SIGTERM)
        assert "the offer of 10.00 USD/MWh is below" in process.communicate(timeout=PATIENCE)[1]
    assert process.returncode == 0


@pytest.mark.slow
def test_on_the_real_clock_with_no_broker_it_charges(write_settings):
    now = datetime.now(UTC)
    arrives, departure = (f"{now + timedelta(hours=hours):%H:%M}" for hours in (-1, 12))
    with dead_broker() as nobody:
        path = write_settings(nobody, "wall", arrives, departure)
        with running("emc", "run", path, stderr=subprocess.PIPE) as process:
            decision = next(line for line in process.stderr if "car at" in line)
    assert "Charging: there is no price" in decision


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("power_kw", "powr_kw", "cars[1].powr_kw: unknown setting. Did you mean power_kw?"),
        ("3.3", "-3.3", "cars[1].power_kw: Input should be greater"),
        ("3.3", "true", "cars[1].power_kw: give a number"),
        ('"07:00"', "7", "cars[1].departure: give a 24-hour clock time"),
        ('"home"', '"a/#"', "household: "),
        ('"UTC"', '"Mars/Olympus"', "timezone: "),
        ("13.2", "13,2", "line 8"),
        ("mqtt:", "http:", "not a broker's address"),
    ],
)
def test_bad_settings_exit_2_naming_file_and_place(write_settings, old, new, message):
    with dead_broker() as nobody:
        path = write_settings(nobody, "wall")
        path.write_text(path.read_text().replace(old, new))
        result = run("emc", "run", path)
    assert result.returncode == 2
    assert str(path) in result.stderr
    assert message in result.stderr


RELAY = {"type": "shelly", "topic": "relay"}


@pytest.mark.parametrize(
    ("device", "is_real"),
    [
        (RELAY, True),
        (RELAY | {"real_power": False}, False),
        (RELAY | {"observe_only": True}, False),
        ({"type": "simulated"}, False),
    ],
)
def test_presence_tells_of_real_equipment_beside_a_simulated_car(
    network, mosquitto, device, is_real
):
    broker = mosquitto.start()
    _, presence = listen(network, broker, broker.topics.presence("+"))
    settings = Settings(
        household="home",
        timezone="UTC",
        broker={"url": broker.url},
        device_broker={"url": broker.url},
        cars=[car()],
        appliances=[DISHWASHER | {"device": device}],
    )
    service = OperatorLink(settings, broker, Store(None), network)
    with closing(service.loop), closing(service):
        assert network.run_until(lambda: bool(presence), PATIENCE)
    assert decode(Presence, presence[0].payload).real_power is is_real
