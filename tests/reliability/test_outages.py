"""Outages, a killed operator and floods, on a real Mosquitto."""

import gc
import json
import subprocess
import sys
import tracemalloc
from contextlib import contextmanager

import pytest

from controller.devices.chargers.estimator import Estimator
from controller.runtime.operator_link import OperatorLink
from controller.settings import Settings
from controller.storage.store import Store
from gridsim.live.participants import Participants
from protocol import MeterReport, Signal, Slot, decode, encode
from protocol.link import Link, Packet, presence_beacon
from tests.support import PATIENCE, at, listen, run, running, signal

CAR = {"battery_kwh": 20, "power_kw": 2, "departure": "07:00", "charger": {"type": "simulated"}}
SETTINGS = Settings(household="home", timezone="UTC", cars=[CAR | {"margin_minutes": 0}])


def test_reports_outlive_an_outage_and_a_crash_and_wait_for_the_operator(
    network, mosquitto, tmp_path
):
    def start():
        return OperatorLink(SETTINGS, broker, Store(tmp_path / "emc.sqlite"), network, lambda: now)

    broker, now = mosquitto.start(), at(17)
    service = start()
    assert network.run_until(lambda: service.link.ready, PATIENCE)
    mosquitto.stop()
    assert network.run_until(lambda: not service.link.ready, PATIENCE)
    for now in map(at, range(17, 22)):  # noqa: B007
        service.loop.reconsider()
        service.upkeep()
    network.leave(service.loop)  # a crash: nothing more is stored
    service.close()
    service.loop.store.close()
    mosquitto.start()
    service = start()
    assert network.run_until(lambda: service.link.ready, PATIENCE)
    service.loop.reconsider()
    service.upkeep()  # the broker takes them, with nobody listening
    assert network.run_until(lambda: service.link.flushed, PATIENCE)

    participants, late, topics = Participants(), [], broker.topics
    participants.on_late = late.append
    participants.open(Slot(start=at(21), end=at(22)), None)
    beacon = presence_beacon(topics.operator, "operator")
    operator = Link(
        network, broker, "operator", {topics.meter("+"): participants.on_report}, beacon
    )
    assert network.run_until(lambda: len(late) == 4 and service.link.flushed, PATIENCE)
    assert [(r.slot.start.hour, r.imported_kwh) for r in late] == [
        (17, 0),
        (18, 2),
        (19, 2),
        (20, 2),
    ]
    operator.publish(Packet(topics.signal, encode(signal(at(21)))))
    assert network.run_until(lambda: not service.loop.store.reports, PATIENCE)


@pytest.mark.slow
@pytest.mark.parametrize("policy", [["--policy", "spread"], ["--policy", "iso", "--iterations", 5]])
def test_the_same_command_resumes_a_killed_operator(network, mosquitto, tmp_path, policy):
    broker, saved = mosquitto.start(), tmp_path / "policy.json"
    home = Settings(household="home", timezone="UTC", clock="simulator", cars=[CAR])
    OperatorLink(home, broker, Store(tmp_path / "emc.sqlite"), network)
    _, signals = listen(network, broker, broker.topics.signal)
    _, reports = listen(network, broker, broker.topics.meter("+"), "meters")
    serve = ["serve", "--broker", broker.url, "--save", saved, "--households", 1e6, *policy]

    def runs(kind, packets):
        found = {}
        for message in (decode(kind, packet.payload) for packet in packets):
            found.setdefault(message.simulation, []).append(message)
        return list(found.values())

    with running("gridsim", *serve, stderr=subprocess.DEVNULL):
        assert network.run_until(lambda: len(reports) > 64, 120)
    learnt = json.loads(saved.read_text())["price_per_mwh"]
    with running("gridsim", *serve, stderr=subprocess.DEVNULL):
        assert network.run_until(lambda: len(runs(MeterReport, reports[-200:])) == 2, 120)
    first, second = (sorted(one[0].forecast_per_mwh[:24]) for one in runs(Signal, signals))
    assert second == pytest.approx(sorted(learnt), abs=0.006)
    assert second != pytest.approx(first, abs=0.006)
    if "iso" in policy:
        other = run("gridsim", *serve, "--penetration", 0.5)
        assert (other.returncode, "Delete it to begin afresh" in other.stderr) == (2, True)


FLOOD = """
import sys
from paho.mqtt.client import CallbackAPIVersion, Client
client = Client(CallbackAPIVersion.VERSION2)
client.connect("127.0.0.1", int(sys.argv[1]))
client.loop_start()
sound = sys.argv[2].encode()
client.publish("valleyfill/signal", b" " * 20_000_000)
for number in range(10**9):
    newer = sound.replace(b"00:00Z", b"00:00.%06dZ" % (number + 1), 1)
    for payload in [newer, *[sound, b"{", b"[" * 60_000] * 5]:
        sent = client.publish("valleyfill/signal", payload)
    sent.wait_for_publish()
"""


@contextmanager
def flood(broker, sound):
    with subprocess.Popen([sys.executable, "-c", FLOOD, str(broker.port), sound]) as process:
        try:
            yield
        finally:
            process.kill()


@pytest.mark.slow
def test_a_flood_takes_no_memory_and_holds_up_no_timer(network, mosquitto, tmp_path):
    mosquitto.settings = "allow_anonymous true"  # its usual queue, and no limit on size
    broker, now = mosquitto.start(), at(20)
    service = OperatorLink(SETTINGS, broker, Store(tmp_path / "emc.sqlite"), network, lambda: now)
    dear = signal(at(20), forecast_per_mwh=(900,) + (1,) * 10, firm_slots=11)
    service.loop.hear(dear)
    assert network.run_until(lambda: service.link.ready, PATIENCE)
    car, dropped = service.loop.household.cars[0], service.inbox.dropped
    with flood(broker, encode(dear)):
        tracemalloc.start()
        try:
            assert network.run_until(lambda: dropped.total() > 500, PATIENCE)
            gc.collect()  # garbage that awaits the collector is not growth; the peak bounds it
            early, _ = tracemalloc.get_traced_memory()
            assert network.run_until(lambda: dropped.total() > 2500, PATIENCE)
            gc.collect()
            late, peak = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
        assert (dropped["oversized"], car.power_kw) == (1, 0)
        assert late - early < 250_000
        assert peak < 2_000_000
        now = at(21)  # the flood's signals have expired, so only the timer can start the car
        assert network.run_until(lambda: car.power_kw == 2, PATIENCE)


@pytest.mark.parametrize(("link_was_lost", "counted_kwh"), [(True, 20), (False, 0)])
def test_a_counter_may_run_on_while_a_simulations_clock_stands_still(link_was_lost, counted_kwh):
    estimator = Estimator(SETTINGS.cars[0], Store(None))
    estimator.count(at(20), 100, exported=False)
    if link_was_lost:
        estimator.lose_count(exported=False)
    estimator.count(at(20), 120, exported=False)
    assert estimator.totals_kwh == (counted_kwh, 0)
