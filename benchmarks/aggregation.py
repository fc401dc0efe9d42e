"""Reports a CPU second at each tier, beside a bare paho subscriber, on Mosquitto with TLS.

python -m benchmarks.aggregation [HOMES]

Each home is a connection of its own that writes ready-made packets, so that it costs little.
"""

import socket
import ssl
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections import Counter
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import psutil
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from gridsim.live.aggregator import Aggregation, Aggregator
from gridsim.live.households import allow_connections
from gridsim.live.operator import Broadcaster
from gridsim.support.local_brokers import LOOPBACK, Mosquitto
from protocol import MeterReport, Presence, Signal, Slot, Spread, encode
from protocol.broker import Broker
from protocol.link import Packet
from protocol.network import Network
from protocol.signing import Signer, new_private_key
from protocol.topics import Topics
from protocol.totals import Census, Counted, Total, ZoneHomes, ZoneSum

HOMES = int(sys.argv[1]) if sys.argv[1:] else 2000
SLOTS = 5
BEHIND_EACH = 10_000
HOUR = timedelta(hours=1)
FIRST = datetime(2026, 6, 1, tzinfo=UTC)
NAMES = [f"home-{number}" for number in range(HOMES)]


def text(value):
    return len(value).to_bytes(2) + value.encode()


def frame(kind, body):
    """An MQTT packet of under 16 KiB."""
    high, low = divmod(len(body), 128)
    return bytes([kind, low | 128, high] if high else [kind, low]) + body


def published(topic, payload, retain=False):
    return frame(0x32 | retain, text(topic) + b"\0\1" + payload)


def receive(home, count):
    while count:
        count -= len(home.recv(count) or sys.exit("the broker hung up"))


def connect(broker, name):
    plain = socket.create_connection((broker.host, broker.port))
    plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    home = broker.tls.wrap_socket(plain, server_hostname=broker.host)
    home.sendall(frame(0x10, text("MQTT") + b"\4\2\0\0" + text(name)))
    home.sendall(frame(0x82, b"\0\1" + text("fan-out/signal") + b"\1"))
    receive(home, 4 + 5)
    return home


def subscriber(broker):
    client, subscribed = Client(CallbackAPIVersion.VERSION2), []
    client.tls_set_context(broker.tls)
    client.on_subscribe = lambda *_: subscribed.append(None)
    client.connect(broker.host, broker.port, keepalive=3600)
    client.subscribe(Topics("peer").meter("+"), 1)
    while not subscribed:
        assert not client.loop()
    return client


def send(homes, packets):
    for home, packet in zip(homes, packets, strict=True):
        home.sendall(packet)
    for home in homes:
        receive(home, 4)


def times(hour):
    slot = Slot(start=FIRST + hour * HOUR, end=FIRST + (hour + 1) * HOUR)
    return {"issued_at": slot.end, "slot": slot, "simulation": "run"}


def signal(hour):
    prices = tuple(round(30 + index * 0.37, 2) for index in range(48))
    fields = {"forecast_per_mwh": prices, "export_forecast_per_mwh": prices, "spread": Spread()}
    return Signal(expires_at=FIRST + 99 * HOUR, currency="USD", **fields | times(hour))


def report(topics, name, hour, via=None):
    fields = {"household": name, "imported_kwh": 3.3, "zone": "north", "aggregator": via}
    return Packet(topics.via(via).meter(name), encode(MeterReport(**fields | times(hour))))


def presence(topics, name, via=None):
    online = Presence(name=name, online=True, zone="north")
    return Packet(topics.via(via).presence(name), encode(online))


def total(topics, name, hour):
    made = Total(
        aggregator=name,
        zones=(ZoneSum(zone="north", reported=BEHIND_EACH, imported_kwh=33_000),),
        series="one",
        counted_before=Counted(reports=hour * BEHIND_EACH, imported_kwh=hour * 33_000),
        counted=Counted(reports=(hour + 1) * BEHIND_EACH, imported_kwh=(hour + 1) * 33_000),
        **times(hour),
    )
    return Packet(topics.total(name), encode(made))


def census(topics, name):
    zones = (ZoneHomes(zone="north", homes=BEHIND_EACH),)
    made = Census(aggregator=name, zones=zones, online=BEHIND_EACH)
    return Packet(topics.census(name), encode(made))


class Bench:
    """The homes' connections, and the CPU seconds that each part has taken."""

    def __init__(self, broker, server):
        self.broker, self.server, self.seconds = broker, server, Counter()
        self.client = subscriber(broker)  # first: paho's loop fails past descriptor 1023
        before = server.memory_info().rss
        with self.timing_broker("connections"):
            self.homes = [connect(broker, name) for name in NAMES]
        self.broker_bytes = (server.memory_info().rss - before) / HOMES

    @contextmanager
    def timing(self, part):
        began = time.process_time()
        yield
        self.seconds[part] += time.process_time() - began

    @contextmanager
    def timing_broker(self, part):
        began = sum(self.server.cpu_times()[:2])
        yield
        self.seconds[part] += sum(self.server.cpu_times()[:2]) - began

    def send(self, packets):
        send(self.homes, [published(*packet) for packet in packets])

    def fan_out(self, payload):
        packet, sender = published("fan-out/signal", payload), connect(self.broker, "sender")
        with self.timing_broker("fan-out"):
            sender.sendall(packet)
            for home in self.homes:
                data = home.recv(len(packet))
                assert len(data) == len(packet)
                home.sendall(frame(0x40, data[-len(payload) - 2 : -len(payload)]))
        sender.close()

    def peer(self, hours):
        client, heard = self.client, []
        client.on_message = lambda *_: heard.append(None)
        for hour in hours:
            heard.clear()
            with self.timing_broker("broker"):
                self.send(report(Topics("peer"), name, hour) for name in NAMES)
                with self.timing("peer"):
                    while len(heard) < HOMES:
                        assert not client.loop()
        client.disconnect()

    def operator(self, part, appear, message):
        with Network() as network:
            operator, topics = Broadcaster(network, self.broker, 1), self.broker.topics
            participants = operator.participants
            self.send(appear(topics, name) for name in NAMES)
            homes = HOMES * (BEHIND_EACH if appear is census else 1)
            assert operator.await_controllers(homes, 600)
            for hour in range(SLOTS):
                self.send(message(topics, name, hour) for name in NAMES)
                with self.timing(part):
                    participants.open(times(hour)["slot"], "run")
                    network.run_until(lambda: participants.complete, 600)
                    participants.close()
                    assert participants.tally.whole.reported == homes

    def aggregator(self, part, folder, slots):
        """Returns the Python memory that it holds between slots, and at most."""
        with Network() as network:
            settings = Aggregation(name=part, state_file=folder / part, deadline_seconds=600)
            aggregator, topics = Aggregator(network, self.broker, settings), self.broker.topics
            participants = aggregator.participants
            before = tracemalloc.get_traced_memory()[0]
            self.send(presence(topics, name, part) for name in NAMES)
            assert network.run_until(lambda: participants.online == HOMES, 600)
            for hour in range(slots):
                send(self.homes[:1], [published(topics.signal, encode(signal(hour)))])
                self.send(report(topics, name, hour, part) for name in NAMES)
                tracemalloc.reset_peak()
                with self.timing(part):
                    while participants.settled_until != times(hour)["slot"].end:
                        aggregator.serve(1)
                assert participants.tally.whole.reported == HOMES
            return [(size - before) / HOMES for size in tracemalloc.get_traced_memory()]


@contextmanager
def broker_with_tls(folder):
    """The broker's address and its process."""
    script = Path(__file__).parents[1] / "deploy/broker.sh"
    subprocess.run([script, "init", folder / "tls", LOOPBACK], check=True, capture_output=True)
    server = Mosquitto(folder)
    server.settings += f"\ncertfile {folder}/tls/server.crt\nkeyfile {folder}/tls/server.key"
    try:
        port = server.start().port
        children = psutil.Process().children(recursive=True)
        tls = ssl.create_default_context(cafile=folder / "tls/ca.crt")
        process = next(child for child in children if child.name() == "mosquitto")
        yield Broker(host=LOOPBACK, port=port, tls=tls), process
    finally:
        server.stop()


def main():
    allow_connections(HOMES)
    signed = Signer(new_private_key()).sign(signal(0), "fan-out/signal")
    with tempfile.TemporaryDirectory() as name, broker_with_tls(Path(name)) as (broker, server):
        bench = Bench(broker, server)
        for _ in range(SLOTS):
            bench.fan_out(signed)
        bench.peer(range(SLOTS))
        bench.aggregator("aggregator", Path(name), SLOTS)
        bench.operator("operator", presence, report)
        bench.operator("totals", census, total)
        tracemalloc.start()
        held, peak = bench.aggregator("traced", Path(name), 2)

    rates = {part: HOMES * SLOTS / seconds for part, seconds in bench.seconds.items()}
    print(f"{HOMES:,} homes, {SLOTS} slots. Messages a CPU second, and as a share of the peer's:")
    for part, label in {
        "peer": "bare paho subscriber, reports",
        "broker": "broker, reports in and out",
        "fan-out": "broker, signals out",
        "aggregator": "aggregator, reports",
        "operator": "operator, reports",
        "totals": "operator, totals",
    }.items():
        print(f"  {label:32}{rates[part]:10,.0f}{rates[part] / rates['peer']:8.2f}")
    print(f"broker: {rates['connections'] / SLOTS:,.0f} new connections a CPU second")
    print(f"bytes a home: {bench.broker_bytes:,.0f} in the broker;", end=" ")
    print(f"{held:,.0f} in an aggregator between slots, and {peak:,.0f} at most")
    sent = {
        "report": published(*report(Topics(), NAMES[-1], 0, "aggregator")),
        "total": published(*total(Topics(), "aggregator", 1)),
        "signed signal of 48 slots": published(Topics().signal, signed),
    }
    print("bytes a packet:", ", ".join(f"{kind} {len(data):,}" for kind, data in sent.items()))


if __name__ == "__main__":
    main()
