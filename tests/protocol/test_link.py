import resource
import socket
import subprocess

import pytest
import trustme

from gridsim.support.local_brokers import LOOPBACK
from protocol import Presence, decode
from protocol.broker import Broker
from protocol.link import Link, Packet, presence_beacon
from tests.support import PATIENCE, listen


def payloads(packets):
    return [packet.payload for packet in packets]


def test_a_late_subscriber_gets_the_retained_message_and_no_one_elses(network, broker):
    sender, _ = listen(network, broker, "other", "sender")
    sender.publish(Packet("other", b"not yours", retain=True))
    sender.publish(Packet("signal", b"kept", retain=True))
    assert network.run_until(lambda: sender.flushed, PATIENCE)
    _, packets = listen(network, broker, "signal")
    assert network.run_until(lambda: packets, PATIENCE)
    assert set(payloads(packets)) == {b"kept"}


def test_closing_says_offline(network, broker):
    _, packets = listen(network, broker, "presence/+")
    link = Link(network, broker, "home", {}, presence_beacon("presence/home", "home"))
    assert network.run_until(lambda: packets, PATIENCE)
    link.close()
    assert network.run_until(lambda: len(packets) > 1, PATIENCE)
    assert [decode(Presence, payload).online for payload in payloads(packets)[:2]] == [True, False]


def test_a_failing_handler_does_not_stop_the_link(network, broker):
    seen = []

    def handler(packet):
        seen.append(1 / int(packet.payload))

    link = Link(network, broker, "both", {"numbers": handler})
    for payload in (b"0", b"4"):
        link.publish(Packet("numbers", payload))
    assert network.run_until(lambda: seen == [0.25], PATIENCE)


def test_after_an_outage_it_resubscribes_and_sends_what_was_queued(network, mosquitto):
    link, packets = listen(network, mosquitto.start(), "echo")
    mosquitto.stop()
    assert network.run_until(lambda: not link.ready, PATIENCE)
    sent = [str(number).encode() for number in range(50)]
    for payload in sent:
        link.publish(Packet("echo", payload))
    mosquitto.start()
    assert network.run_until(lambda: len(packets) >= 50, PATIENCE)
    assert payloads(packets) == sent


def test_a_server_that_is_not_mqtt_is_retried_with_backoff(network):
    with socket.create_server((LOOPBACK, 0)) as server:
        calls = []

        def answer():
            with server.accept()[0] as connection:
                connection.sendall(b"\x30\x01\x00HTTP/1.1 400 Bad Request\r\n\r\n")
            calls.append(1)

        network.watch(server.fileno(), answer)
        link = Link(network, Broker(host=LOOPBACK, port=server.getsockname()[1]), "home", {})
        assert network.run_until(lambda: len(calls) == 2, PATIENCE)
        network.run_until(lambda: False, 1)
        network.unwatch(server.fileno())
    assert len(calls) <= 3
    assert not link.ready


def test_links_work_past_descriptor_1023(network, mosquitto):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 2048)), hard))
    broker = mosquitto.start()
    fillers = [socket.socket() for _ in range(1030)]
    try:
        link, packets = listen(network, broker, "echo")
        link.publish(Packet("echo", b"high"))
        assert network.run_until(lambda: packets, PATIENCE)
    finally:
        for filler in fillers:
            filler.close()


@pytest.fixture
def secure(mosquitto, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert(LOOPBACK).private_key_and_cert_chain_pem.write_to_path(
        tmp_path / "key.pem"
    )
    subprocess.run(
        ["mosquitto_passwd", "-c", "-b", tmp_path / "users", "home", "sesame"], check=True
    )
    mosquitto.settings = (
        f"certfile {tmp_path}/key.pem\nkeyfile {tmp_path}/key.pem\npassword_file {tmp_path}/users"
    )
    right = {"username": "home", "password": "sesame", "ca_file": str(tmp_path / "ca.pem")}
    url = f"mqtts://{LOOPBACK}:{mosquitto.start().port}"
    return lambda **changes: Broker.at(url, **right | changes)


def test_tls_with_a_password_carries_large_messages(network, secure):
    link, packets = listen(network, secure(), "echo")
    for size in (60_000, 1, 60_000):
        link.publish(Packet("echo", b"x" * size))
    assert network.run_until(lambda: len(packets) == 3, PATIENCE)


@pytest.mark.parametrize(
    ("changes", "fault"), [({"password": "wrong"}, "refused"), ({"ca_file": None}, "certificate")]
)
def test_a_wrong_password_or_certificate_is_named(network, secure, changes, fault):
    link = Link(network, secure(**changes), "home", {})
    assert network.run_until(lambda: link.fault, PATIENCE)
    assert fault in link.fault
    assert not link.ready


@pytest.mark.parametrize(
    "options",
    [
        {"url": "http://localhost"},
        {"url": "mqtt://localhost:99999"},
        {"url": "mqtt://me:secret@localhost"},
        {"url": "localhost", "prefix": "grid/#"},
        {"url": "localhost", "password": "secret"},
        {"url": "localhost", "ca_file": "ca.pem"},
    ],
)
def test_a_wrong_address_is_refused_without_showing_a_secret(options):
    with pytest.raises(ValueError, match=r"\w") as error:
        Broker.at(**options)
    assert "secret" not in str(error.value)
