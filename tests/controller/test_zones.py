"""A home in a zone follows one signal a slot, whatever order its two arrive in."""

from itertools import permutations

import pytest

from controller.onboarding.doctor import Doctor
from controller.runtime.control import ControlApi
from controller.runtime.operator_link import OperatorLink
from controller.runtime.zone_signals import LONG_WAIT
from controller.settings import Settings
from controller.storage.store import Store
from protocol import MeterReport, PowerLimit, Presence, decode, encode
from protocol.broker import Broker
from protocol.link import Packet
from protocol.messages import Tick
from protocol.signing import Signer, TrustedKeys, new_private_key
from tests.support import PATIENCE, at, dead_broker, listen, signal

SIGNER = Signer(new_private_key())
LIMIT = PowerLimit(power_kw=2, until=at(25))
CAR = {
    "battery_kwh": 13.2,
    "power_kw": 3.3,
    "departure": "07:00",
    "rule": "slope",
    "charger": {"type": "simulated", "arrives": "18:00", "min_kw": 1.4},
}


def settings(**more):
    usual = {"household": "home", "timezone": "UTC", "zone": "north", "cars": [CAR]}
    return Settings.model_validate(usual | more)


def common(hour=22, **fields):
    """Too dear to charge on."""
    return signal(at(hour), 90, 40, **{"zones": ("north", "south")} | fields)


def north(hour=22, **fields):
    """Cheap enough to charge on."""
    return signal(at(hour), 10, 40, **{"zone": "north"} | fields)


def topic_of(one):
    return f"valleyfill/zone/{one.zone}/signal" if one.zone else "valleyfill/signal"


class Home:
    """A controller with keys, whose packets are handed to it in a set order."""

    def __init__(self, network, nobody, store=None, **more):
        keys = TrustedKeys([SIGNER.public_key])
        broker = Broker(host=nobody.host, port=nobody.port, trusted_keys=keys)
        self.now = at(22, 30)
        self.service = OperatorLink(
            settings(**more), broker, store or Store(None), network, lambda: self.now
        )
        self.followed = []
        follow = self.service._follow
        self.service._follow = lambda one, retained: (
            self.followed.append(one),
            follow(one, retained),
        )

    def hear(self, *signals):
        for one in signals:
            self.receive(topic_of(one), SIGNER.sign(one, topic_of(one), one.issued_at))

    def receive(self, topic, payload):
        self.service.link._deliver(Packet(topic, payload))

    def wait(self):
        for _ in range(LONG_WAIT):
            self.service.upkeep()

    @property
    def zones(self):
        return [one.zone for one in self.followed]

    @property
    def power_kw(self):
        return self.service.loop.household.cars[0].decision.power_kw


@pytest.fixture
def start(network):
    with dead_broker() as nobody:
        yield lambda *store, **more: Home(network, nobody, *store, **more)


@pytest.mark.parametrize("pair", list(permutations([north(), common(power_limit=LIMIT)])))
def test_it_plans_once_on_its_zones_prices_and_the_common_limit(start, pair):
    home = start()
    home.hear(*pair)
    assert home.power_kw == 2
    home.wait()
    assert (home.zones, home.service.inbox.dropped) == (["north"], {})
    prices = ControlApi(home.service.loop).status().prices
    assert (prices.zone, prices.follows_zone) == ("north", True)


@pytest.mark.parametrize("zones", [None, ("nord",)])
def test_a_zone_that_the_operator_lacks_follows_the_common_signal_at_once(start, zones):
    home = start()
    home.hear(common(zones=zones))
    assert (home.zones, home.power_kw) == ([None], 0)
    home.hear(north())  # left over from an operator that had it
    home.wait()
    assert home.zones == [None]
    assert not ControlApi(home.service.loop).status().prices.follows_zone


def test_a_missing_zone_signal_is_waited_for_and_taken_late(start):
    home = start()
    home.hear(north(21), common())
    assert (home.zones, home.service.inbox.dropped) == ([], {"expired": 1})
    home.wait()
    assert (home.zones, home.power_kw) == ([None], 0)
    home.hear(north())
    assert (home.zones, home.power_kw) == ([None, "north"], 3.3)


def test_with_the_common_signal_missing_its_last_limit_holds(start):
    home = start()
    home.hear(north(), common(power_limit=LIMIT))
    home.now = at(23)
    home.hear(north(23))
    home.wait()
    assert (home.zones, home.power_kw) == (["north"] * 2, 2)
    home.hear(common(23))
    assert (home.zones, home.power_kw) == (["north"] * 3, 3.3)


def test_a_reissued_common_signal_counts_only_for_its_limit(start):
    home = start()
    home.hear(north(), common(), common(issued_at=at(22, 5)))
    assert (home.zones, home.power_kw) == (["north"], 3.3)
    home.hear(common(issued_at=at(22, 6), power_limit=LIMIT))
    assert (home.zones, home.power_kw) == (["north"] * 2, 2)
    home.hear(signal(at(22), 95, 40, zone="north", issued_at=at(22, 6)))
    assert home.service.loop.household.signal.charge_offer_per_mwh == 95


def test_a_numbered_zone_needs_no_quotes():
    assert settings(zone=1).zone == "1"


def test_of_two_limits_both_are_kept(start):
    home = start()
    home.hear(north(power_limit=PowerLimit(power_kw=1.5, until=at(23))), common(power_limit=LIMIT))
    assert home.followed[0].power_limit == PowerLimit(power_kw=1.5, until=at(25))


def test_a_signal_cannot_be_replayed_on_another_topic(start):
    home, south = start(), north(zone="south")
    for one, topic in ((south, north()), (north(), common()), (common(), north())):
        home.receive(topic_of(topic), SIGNER.sign(one, topic_of(one), at(22)))
    home.receive(topic_of(north()), SIGNER.sign(south, topic_of(north()), at(22)))
    home.wait()
    assert (home.zones, home.service.inbox.dropped) == ([], {"bad-signature": 3, "wrong-sender": 1})


def test_after_a_restart_no_older_pair_lifts_the_limit(start, tmp_path):
    first = start(Store(tmp_path / "emc.sqlite"))
    first.hear(north(), common(), common(issued_at=at(22, 5), power_limit=LIMIT))
    first.service.loop.close()
    home = start(Store(tmp_path / "emc.sqlite"))
    home.hear(north(), common())
    home.hear(common(issued_at=at(22, 5), power_limit=LIMIT))
    home.service.loop.reconsider()
    assert (home.power_kw, home.service.loop.household.signal.zone) == (2, "north")
    assert all(one.power_limit for one in home.followed)


def test_a_new_zone_is_followed_within_the_slot(start, tmp_path):
    first = start(Store(tmp_path / "emc.sqlite"))
    first.hear(north(), common())
    first.service.loop.close()
    home = start(Store(tmp_path / "emc.sqlite"), zone="west")
    home.hear(common())
    assert home.service.loop.household.signal.charge_offer_per_mwh == 90


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_an_ended_simulations_zone_signal_is_not_joined(start, order):
    home = start(clock="simulator")
    signals = [north(simulation="old"), common(simulation="new")]
    home.hear(*(signals[index] for index in order))
    home.wait()
    assert [(one.simulation, one.zone) for one in home.followed] == [("new", None)]


def test_a_tick_or_the_next_slot_ends_the_wait(start):
    home, run = start(clock="simulator"), {"simulation": "run", "ticks": True}
    home.hear(common(21, **run), north(22, **run))
    assert home.zones == [None]
    home.receive("valleyfill/tick", encode(Tick(simulation="run", time=at(22), number=0)))
    assert (home.zones, home.power_kw) == ([None, "north"], 3.3)


def test_it_tells_the_operator_its_zone(network, broker):
    operator, packets = listen(network, broker, "valleyfill/+/home")
    for one in (north(simulation="run"), common(simulation="run")):
        operator.publish(Packet(topic_of(one), encode(one), retain=True))
    OperatorLink(settings(clock="simulator"), broker, Store(None), network)
    assert network.run_until(lambda: len(packets) == 2, PATIENCE)
    presence, report = decode(Presence, packets[0].payload), decode(MeterReport, packets[1].payload)
    assert (presence.zone, report.zone, report.imported_kwh) == ("north", "north", 3.3)


@pytest.mark.parametrize(
    ("zone", "verdict", "words", "price"),
    [
        ("north", "ok", "north has its own signal", "0.010"),
        ("nroth", "warning", "The operator's zones are north, south.", "0.090"),
    ],
)
def test_the_doctor_says_whose_prices_are_followed(network, embedded, zone, verdict, words, price):
    operator, _ = listen(network, embedded, "nothing")
    for make, per_mwh in ((north, 10), (common, 90)):
        one = make(simulation="run", forecast_per_mwh=(per_mwh,))
        operator.publish(Packet(topic_of(one), encode(one), retain=True))
    gone = encode(Presence(name="elm", online=False))
    operator.publish(Packet("valleyfill/via/elm/operator", gone, retain=True))
    assert network.run_until(lambda: operator.flushed, PATIENCE)
    home = settings(zone=zone, aggregator="elm", clock="simulator", broker={"url": embedded.url})
    found = {one.name: one for one in Doctor(home, PATIENCE).findings(["broker"])}
    assert (found["zone"].verdict, found["aggregator"].verdict) == (verdict, "warning")
    assert words in found["zone"].detail
    assert price in found["prices"].detail
