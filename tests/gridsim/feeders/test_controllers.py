"""A feeder's operator with real controllers, and the simulated homes beside them."""

import subprocess
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from controller.common.keys import write_keys
from controller.ui.status_socket import ask_status
from gridsim.feeders.homes import SteeredHomes
from gridsim.feeders.log import LoadLog
from gridsim.feeders.model import POWER_FACTOR
from gridsim.feeders.operator import Allowance, FixedShare
from gridsim.grid.broadcast import Broadcast
from gridsim.live.feeder import FeederFacts, LiveFeeder
from protocol import decode, encode
from protocol.feeder import FeederReading, FeederSignal
from protocol.link import Packet
from protocol.signing import new_private_key
from tests.controller.running_home.homes import Home, car
from tests.controller.running_home.test_feeder import ELM, tell
from tests.gridsim.calendar.days import rows
from tests.gridsim.feeders.towns import town_of
from tests.support import HOUR, PATIENCE, at, dead_broker, listen, running, slow_but_first

METER = "valleyfill/feeder/elm/meter"
PRICES = np.array([9, 8, 7, 3, 6, 2, 4, 1, *[9] * 40]) / 100
LIMITS_KW = np.array([2.3, 2.3, 4.6, 1.61, 3.45, 1.84, 3.45, 2.3, *[2.3] * 16])
FORECAST_KW = np.array([4.6, 4.6, 4.6, 2.3, 2.3, 4.6, 4.6, 4.6, *[4.6] * 16])


class Scripted(FixedShare):
    def begin_slot(self, hour):
        forecast_kw = np.roll(FORECAST_KW, -hour)[np.newaxis]
        self._allowance = Allowance(
            LIMITS_KW[[hour]], np.array([6.9]), forecast_kw, np.array([3.45])
        )


@pytest.mark.parametrize("need_kwh", slow_but_first([16, 5, 28, 44]))
def test_a_simulated_home_draws_what_a_controller_does_in_each_hour(network, need_kwh):
    """The smallest need fits the cheapest hours, and the largest needs the urgent limit."""
    town = town_of(1, 1, log=rows((1, 7, need_kwh, 7)), house_kwh=0, days=1, zone="UTC")
    log = LoadLog(town, 0.9)
    simulated = SteeredHomes(town, log, Scripted(0, 1))
    for slot in range(8):
        simulated.hear(slot, Broadcast(1000 * PRICES[slot:]))
    simulated_kwh = log.stress.transformer.reshape(24, -1).mean(axis=1)[1:8] * POWER_FACTOR

    its_car = car("01:00", "08:00", 0, {"min_kw": 1.38}, target_kwh=need_kwh)
    home, levels_kwh = Home(network, at(1), cars=[its_car], feeder=ELM), [0]
    for hour in range(1, 8):
        home.now = at(hour)
        tell(
            home,
            LIMITS_KW[hour],
            6.9,
            FORECAST_KW[hour:].tolist(),
            expires_at=at(hour + 1),
            closing_kw=3.45,
        )
        home.hear(lambda ahead: PRICES[ahead % 48])
        home.live(1 - 1e-6, 60)
        assert not home.status.alerts
        levels_kwh.append(home.status.cars[0].level_kwh)
    assert levels_kwh[-1] == pytest.approx(need_kwh, abs=0.12)  # a minute's charging
    assert np.diff(levels_kwh) == pytest.approx(simulated_kwh, abs=0.3)


class Street:
    """A live operator of 16 homes and 60 kW, on a clock that the test turns."""

    def __init__(self, network, broker):
        self.now, self.signals = at(1, 40), []
        facts = FeederFacts(name="elm", capacity_kw=60, homes=16, step=HOUR / 12, slot=HOUR)
        self.operator = LiveFeeder(network, broker, facts, wall_clock=lambda: self.now)
        self.operator.link.publish = lambda one: self.signals.append(
            decode(FeederSignal, one.payload)
        )

    def turn_to(self, time):
        self.now = time
        self.operator.upkeep()
        return self.signals[-1]

    def read(self, end, *phases_kw):
        self.now = end + timedelta(seconds=1)
        reading = FeederReading(start=end - HOUR / 12, end=end, phases_kw=phases_kw)
        self.operator.link._deliver(Packet(METER, encode(reading)))
        return self.signals[-1]


def test_the_live_operator_starts_each_slot_low_and_stops_with_its_meter(network):
    with dead_broker() as nobody:
        street = Street(network, nobody)
        assert street.read(at(1, 45), 24).limit_kw == 6  # half of the 48 kW that it aims for
        assert street.turn_to(at(1, 59, 55)).limit_kw == 3
        assert street.read(at(2), 10).limit_kw == 3  # which is from before the new prices
        assert (
            street.read(at(2, 5), 32).limit_kw == 4
        )  # it expects 36 kW, as the load has risen by 8
        overloaded = street.read(at(2, 10), 25, 5, 5)
        assert overloaded.limit_kw == 0 < overloaded.urgent_limit_kw < 12 * 60 / 75
        assert street.turn_to(at(2, 59, 55)) == overloaded
        assert (overloaded.expires_at, overloaded.fallback_kw) == (at(2, 25, 1), 3)


SETTINGS = """
household = "home-{number}"
timezone = "UTC"
trust_clock = true
database = "{number}.sqlite"
tariff = {{ price_per_kwh = 0.3 }}
feeder = {{ name = "elm", trusted_keys = "elm.pub", broker = {{ url = "{url}" }} }}

[[cars]]
battery_kwh = 60
floor_kwh = 50
power_kw = 7
departure = "{leaves:%H:%M}"
charger = {{ type = "simulated", arrives = "{arrives:%H:%M}", min_kw = 1.38 }}
"""


@pytest.mark.slow
def test_real_controllers_relieve_a_live_feeder(network, mosquitto, tmp_path):
    broker, now = mosquitto.start(), datetime.now(UTC)
    write_keys(tmp_path / "elm.key", (new_private_key(),))
    link, _ = listen(network, broker, "nothing")
    options = f"elm --capacity-kw 14 --homes 2 --step-seconds 2 --broker {broker.url}".split()
    quiet = {"stderr": subprocess.DEVNULL, "cwd": tmp_path}

    def statuses():
        found = [ask_status(tmp_path / f"{number}.sqlite") for number in range(2)]
        return list(filter(None, found))

    def metered_kw():
        return 4 + sum(status["cars"][0]["power_kw"] for status in statuses())

    def is_relieved():
        end = datetime.now(UTC)
        reading = FeederReading(start=end, end=end, phases_kw=[metered_kw()])
        link.publish(Packet(METER, encode(reading)))
        network.run_until(lambda: False, 0.3)
        return [one["feeder"]["state"] for one in statuses()] == ["live"] * 2 and metered_kw() <= 14

    with ExitStack() as processes:
        for number in range(2):
            times = {"arrives": now - HOUR / 6, "leaves": now + 10 * HOUR}
            path = tmp_path / f"{number}.toml"
            path.write_text(SETTINGS.format(number=number, url=broker.url, **times))
            processes.enter_context(running("emc", "run", path, **quiet))
        assert network.run_until(lambda: metered_kw() == 18, PATIENCE)
        processes.enter_context(
            running("gridsim", "feeder", *options, "--signing-key", "elm.key", **quiet)
        )
        assert any(is_relieved() for _ in range(4 * PATIENCE))
        assert metered_kw() > 4
