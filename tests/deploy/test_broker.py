"""The settings in deploy/, on a real Mosquitto with TLS."""

import signal as signals
import ssl
from dataclasses import replace

import pytest

from gridsim.support.local_brokers import LOOPBACK, free_port
from protocol.broker import Broker
from protocol.codec import MAX_PAYLOAD_BYTES
from protocol.link import Beacon, Link, Packet
from tests.deploy.processes import DEPLOY, mosquitto_in, script
from tests.support import PATIENCE, listen

SIGNAL, PRICE, OPERATOR = (f"valleyfill/{name}" for name in ("signal", "price", "operator"))


class Site:
    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.manage("init", LOOPBACK, PORT=str(self.port))

    def manage(self, step, *arguments, status=0, **variables):
        folder = self.folder / "broker"
        return script(DEPLOY / "broker.sh", step, folder, *arguments, status=status, **variables)

    def add(self, name):
        self.manage("add", name, self.folder / name)

    def login(self, name):
        broker = Broker.at(
            f"mqtts://{LOOPBACK}:{self.port}",
            username=name,
            password=(self.folder / name / "broker-password").read_text().strip(),
            ca_file=self.folder / name / "broker-ca.crt",
        )
        broker.tls.verify_flags |= ssl.VERIFY_X509_STRICT  # the default from Python 3.13
        return broker


@pytest.fixture
def site(tmp_path, mosquitto):
    site = Site(tmp_path)
    for name in ("operator", "home-1", "home-2"):
        site.add(name)
    with mosquitto_in(tmp_path / "broker", site.port) as site.process:
        yield site


def send(network, link, *topics, payload=b"x"):
    for topic in topics:
        link.publish(Packet(topic, payload, retain=True))
    assert network.run_until(lambda: link.flushed, PATIENCE)


def heard_until(network, packets, last_topic):
    """The broker keeps order, so whatever was let through earlier has come by then."""
    assert network.run_until(lambda: packets and packets[-1].topic == last_topic, PATIENCE)
    return [packet.topic for packet in packets]


def refusal(network, broker, client_id="visitor"):
    link = Link(network, broker, client_id, {})
    assert network.run_until(lambda: link.ready or link.fault, PATIENCE)
    link.close()
    return link.fault


def test_only_a_right_password_over_tls_gets_in(network, site):
    home = site.login("home-1")
    assert refusal(network, home) is None
    assert "Not authorized" in refusal(network, replace(home, username=None, password=None))
    assert "Not authorized" in refusal(network, replace(home, password="wrong"))
    assert "Not authorized" in refusal(network, replace(home, username="operator"))
    assert refusal(network, replace(home, tls=None))
    assert "certificate" in refusal(network, replace(home, tls=ssl.create_default_context()))


def test_a_household_cannot_speak_for_the_operator(network, site):
    _, heard = listen(network, site.login("home-2"), "#")
    home, _ = listen(network, site.login("home-1"), SIGNAL)
    operator, _ = listen(network, site.login("operator"), SIGNAL)
    send(network, home, SIGNAL, PRICE, OPERATOR, "homeassistant/status", payload=b"forged")
    send(network, operator, SIGNAL, PRICE, OPERATOR)
    assert heard_until(network, heard, OPERATOR) == [SIGNAL, PRICE, OPERATOR]
    assert {packet.payload for packet in heard} == {b"x"}


def test_a_household_reports_as_itself_and_to_the_operator_alone(network, site):
    own = ["valleyfill/meter/home-1", "valleyfill/presence/home-1"]
    operator, received = listen(network, site.login("operator"), "#")
    _, overheard = listen(network, site.login("home-2"), "#")
    home, _ = listen(network, site.login("home-1"), SIGNAL, name="home-2")
    send(network, home, "valleyfill/meter/home-2", "valleyfill/presence/home-2", *own)
    assert heard_until(network, received, own[-1]) == own
    send(network, operator, SIGNAL)
    assert heard_until(network, overheard, SIGNAL) == [SIGNAL]


def test_only_the_operator_speaks_to_a_zone(network, site):
    topics = ["valleyfill/zone/north/signal", "valleyfill/zone/north/price"]
    _, heard = listen(network, site.login("home-2"), "#")
    send(network, listen(network, site.login("home-1"), SIGNAL)[0], *topics, payload=b"forged")
    send(network, listen(network, site.login("operator"), SIGNAL)[0], *topics)
    assert heard_until(network, heard, topics[-1]) == topics
    assert {packet.payload for packet in heard} == {b"x"}


def test_an_aggregator_hears_its_own_homes_and_alone_sends_its_total(network, tmp_path, mosquitto):
    def under(*topics):
        return [f"valleyfill/{topic}" for topic in topics]

    site = Site(tmp_path)
    for name in ("elm", "elm-2", "oak"):
        site.manage("add-aggregator", name, tmp_path / name)
    site.manage("remove", "elm")  # a household that takes its name gets none of its rights
    (tmp_path / "elm/broker-password").unlink()
    for name in ("operator", "elm"):
        site.add(name)
    site.manage("add-aggregator", "operator", tmp_path / "out", status=2)
    reports = under("via/elm-2/meter/elm", "via/elm-2/presence/elm")
    upwards = under("total/elm-2", "census/elm-2", "via/oak/total/elm-2", "via/oak/census/elm-2")
    online = under("via/elm-2/operator")
    with mosquitto_in(tmp_path / "broker", site.port):
        links = {name: listen(network, site.login(name), "#") for name in ("elm", "elm-2", "oak")}
        links["operator"] = listen(network, site.login("operator"), "#")
        forged = under("total/elm", "census/elm", "via/oak/total/elm", "via/elm/operator")
        send(network, links["elm"][0], *forged, *upwards, *online, *reports)
        forged = under("total/oak", "via/oak/operator", "via/elm-2/meter/elm", "signal")
        send(network, links["elm-2"][0], *forged, *upwards, *online)
        send(network, links["operator"][0], PRICE)
        heard = {name: heard_until(network, got, PRICE)[:-1] for name, (_, got) in links.items()}
    assert heard == {
        "elm": online,
        "elm-2": reports + online,
        "oak": upwards[2:] + online,
        "operator": upwards[:2] + online,
    }


def test_only_a_feeders_own_login_signals_for_it_and_reads_its_meter(network, site):
    signal, meter = (f"valleyfill/feeder/home-1/{name}" for name in ("signal", "meter"))
    links = {name: listen(network, site.login(name), "#") for name in ("home-1", "home-2")}
    send(network, links["home-2"][0], signal, meter)
    send(network, links["home-1"][0], meter, signal)
    send(network, listen(network, site.login("operator"), "#")[0], PRICE)
    heard = {name: heard_until(network, got, PRICE)[:-1] for name, (_, got) in links.items()}
    assert heard == {"home-1": [meter, signal], "home-2": [signal]}


def test_a_last_will_is_held_to_the_same_rules(network, site):
    _, received = listen(network, site.login("operator"), "#")
    will = Packet("valleyfill/presence/home-2", b"forged", retain=True)
    link = Link(network, site.login("home-1"), "home-1", {}, Beacon(will, will))
    assert network.run_until(lambda: link.ready or link.fault, PATIENCE)
    home, _ = listen(network, site.login("home-1"), SIGNAL)  # this ends the first connection
    link.close()
    send(network, home, "valleyfill/meter/home-1")
    assert heard_until(network, received, "valleyfill/meter/home-1") == ["valleyfill/meter/home-1"]


@pytest.mark.parametrize("client_id", ["valleyfill/emc/home-1", "home-1"])
def test_anothers_client_id_does_not_end_its_connection(network, site, caplog, client_id):
    _, heard = listen(network, site.login("home-1"), SIGNAL, "valleyfill/emc/home-1")
    listen(network, site.login("home-2"), SIGNAL, client_id)
    send(network, listen(network, site.login("operator"), PRICE)[0], SIGNAL)
    assert heard_until(network, heard, SIGNAL) == [SIGNAL]
    assert "No link" not in caplog.text


def test_the_size_limit_is_the_protocols(network, site):
    _, heard = listen(network, site.login("home-1"), "#")
    operator, _ = listen(network, site.login("operator"), OPERATOR)
    send(network, operator, PRICE, payload=b"x" * (MAX_PAYLOAD_BYTES + 1))
    send(network, operator, SIGNAL, payload=b"x" * MAX_PAYLOAD_BYTES)
    assert heard_until(network, heard, SIGNAL) == [SIGNAL]


def test_a_reload_admits_the_added_and_drops_the_removed(network, site):
    removed, _ = listen(network, site.login("home-1"), SIGNAL)
    site.add("home-10")
    site.manage("remove", "home-1")
    site.process.send_signal(signals.SIGHUP)
    assert network.run_until(lambda: "Not authorized" in (removed.fault or ""), PATIENCE)
    assert refusal(network, site.login("home-10")) is None


def test_mistakes_are_refused_and_change_no_login(site):
    logins = site.folder / "broker/passwords"
    before = logins.read_text()
    for name in ("a/#", "+", "two words", "a:b", "a\nb", "", "operator"):
        site.manage("add", name, site.folder / "out", status=2)
    site.manage("add", "home-3", site.folder / "home-1", status=2)
    site.manage("remove", "home", status=2)
    site.manage("init", LOOPBACK, status=2)
    assert logins.read_text() == before
    assert site.login("home-1").password not in before
    for secret in ("broker/passwords", "broker/server.key", "home-1/broker-password"):
        assert (site.folder / secret).stat().st_mode & 0o077 == 0
