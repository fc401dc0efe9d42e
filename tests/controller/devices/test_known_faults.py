"""Faults that users of other controllers have reported in daily running."""

from collections import Counter
from datetime import UTC, datetime, timedelta
from itertools import cycle

import pytest

from controller.runtime.control import ControlApi
from controller.runtime.operator_link import OperatorLink
from controller.settings import Settings
from controller.storage.store import Store
from protocol import encode
from protocol.link import Packet
from tests.controller.devices.hardware import FULL_KW, Battery, FreeBox
from tests.controller.devices.wallbox import METER
from tests.controller.test_planning_household import firm
from tests.support import HOUR, PATIENCE, at, listen

QUARTER = HOUR / 4
CHEAP_FROM_TWO = [100] * 8 + [10] * 5  # from 18:00
DEAR_NOW = [900] + [10] * 12


@pytest.mark.parametrize("speed", [1.03, 0.97])
@pytest.mark.parametrize("min_kw", [None, 4.14])
def test_toggling(make_home, speed, min_kw):
    home = make_home(Battery(speed=speed), {"min_kw": min_kw})
    home.household.hear(firm(at(18), [50] * 52, length=QUARTER))
    home.run(at(22), seconds=20)
    assert [way for _, way in home.switches] == [1, 0]
    assert home.battery.level_kwh == pytest.approx(40, abs=0.05)


def test_lone_slot_skipped(make_home):
    home = make_home(Battery(40 - FULL_KW / 4), start=at(26))
    home.household.hear(firm(at(26), [90] * 3 + [10] + [90] * 16, length=QUARTER))
    home.run(at(26, 44, 50))
    home.now = at(26, 45, 6)
    home.run(at(31))
    assert home.starts == [at(26, 45, 6)]
    assert home.battery.level_kwh == pytest.approx(40)


def test_restart(make_home, tmp_path):
    home = make_home(path=tmp_path / "emc.sqlite")
    home.household.hear(firm(at(18), CHEAP_FROM_TWO))
    for restart in (at(23), at(26, 30)):
        home.run(restart)
        home.start()
    home.run(at(31))
    assert [way for _, way in home.switches] == [1, 0]
    assert (home.starts, home.battery.level_kwh) == ([at(26)], pytest.approx(40))


def test_unknown_charge_level(make_home):
    home = make_home(floor_kwh=12.5, discharge_kw=11, energy_kwh=8)
    home.told_percent = lambda: None
    home.household.hear(firm(at(18), DEAR_NOW))
    home.run(at(31))
    assert home.car.reading.soc_kwh is None
    assert home.switches[0] == (at(19), 1)
    assert (home.battery.imported_kwh, home.battery.exported_kwh) == (pytest.approx(8), 0)


def test_stale_charge_level(make_home):
    home = make_home(Battery(32), target_kwh=32)
    home.told_percent = lambda: 64  # its maker's server lags
    home.run(at(18, 5))
    assert home.car.reading.soc_kwh == 32
    home.battery.plugged_in = False
    home.run(at(19))
    home.battery.plugged_in, home.battery.level_kwh = True, 26.5
    home.step()
    assert (home.car.reading.soc_kwh, home.car.reading.estimated_kwh) == (None, None)
    home.told_percent = lambda: 53
    home.step()
    assert home.car.reading.soc_kwh == 26.5


@pytest.mark.parametrize("rule", ["planner", "slope"])
@pytest.mark.parametrize("level_kwh", [10, 14])
def test_hunting_at_the_floor(make_home, rule, level_kwh):
    home = make_home(Battery(level_kwh), floor_kwh=10, target_kwh=14, discharge_kw=11, rule=rule)
    jitter = cycle([0, -0.1, 0.1])
    home.told_percent = lambda: home.battery.level_percent + next(jitter)
    terms = {"discharge_offer_per_mwh": 900, "discharge_slopes_per_mwh": (10,)}
    home.household.hear(firm(at(18), DEAR_NOW, offer=900, reservation=20, **terms))
    home.run(at(18, 59), seconds=10)
    assert [way for _, way in home.switches] == ([1, 0] if level_kwh == 10 else [-1, 0])
    assert home.battery.level_kwh >= 10


class Live:
    """A service whose signals, charger and meter are all on one real broker."""

    def __init__(self, network, broker, now, meters=(), **car):
        self.network, self.broker, self.now, self.battery = network, broker, now, Battery()
        self.battery.plugged_in = True
        self.box = FreeBox(self.battery, network, broker)
        self.box.attend(now)
        car |= {"battery_kwh": 50, "target_kwh": 40, "power_kw": FULL_KW, "departure": "07:00"}
        car["charger"] = self.box.settings | {"start_delay_seconds": 0, "min_on_minutes": 0}
        car["charger"] |= {"min_off_minutes": 0}
        house = {"household": "a", "timezone": "UTC", "broker": {"url": broker.url}}
        self.settings = Settings(**house, meters=meters, cars=[car])

    def start(self):
        self.service = OperatorLink(
            self.settings, self.broker, Store(None), self.network, lambda: self.now
        )
        self.control = ControlApi(self.service.loop, self.service.link)

    def broadcast(self, signal):
        self.box.link.publish(Packet(self.broker.topics.signal, encode(signal), retain=True))

    def wait(self, done):
        """Waits until `done` holds for the car's status, which is that of the loop's last step.

        A running clock brings a step every few seconds. This one stands still, so the steps are
        asked for here: news that came just after the last one would otherwise never show.
        """

        def check():
            self.box.attend(self.now)
            return done(self.control.status().cars[0])

        for _ in range(PATIENCE):
            if self.network.run_until(check, 1):
                return
            self.service.loop.reconsider()
        pytest.fail(str(self.control.status()))

    def skip(self, **span):
        self.now += timedelta(**span)
        self.box.attend(self.now)


def test_broker_outage(network, mosquitto):
    live = Live(network, mosquitto.start(), at(25, 55))
    live.broadcast(firm(at(25), [100] + [10] * 5))
    live.start()
    live.wait(lambda car: car.activity == "waiting" and car.level_kwh == 20)
    mosquitto.stop()
    live.skip(minutes=1)
    live.wait(lambda car: car.level_kwh is None and car.measured_kw is None)
    live.skip(minutes=9)
    live.wait(lambda car: car.power_kw and "No link" in car.faults[0])
    assert live.control.status().cars[0].activity == "starting"
    mosquitto.start()
    live.wait(lambda _: live.battery.power_kw == FULL_KW)
    live.broadcast(firm(at(26), [900] + [10] * 4))
    live.wait(lambda _: live.battery.power_kw == 0)
    live.wait(lambda car: car.level_kwh and not car.faults)


def test_old_retained_message(network, mosquitto):
    broker = mosquitto.start()
    live = Live(network, broker, at(18, 30))
    _, heard = listen(network, broker, broker.topics.signal)
    live.broadcast(firm(at(-6), DEAR_NOW * 3))
    assert network.run_until(lambda: heard, PATIENCE)
    live.start()
    live.wait(lambda _: live.service.inbox.dropped == {"expired": 1})
    assert live.service.loop.household.newest_signal is None
    live.service.close()
    live.service.loop.close()
    live.broadcast(firm(at(18), DEAR_NOW))
    assert network.run_until(lambda: len(heard) == 2, PATIENCE)
    live.start()
    live.wait(lambda car: "Waiting to charge at 19:00" in car.reason)


def test_meter_lost(network, mosquitto):
    live = Live(network, mosquitto.start(), at(18), [METER | {"safe_amps": 8}])
    live.start()

    def meter_speaks(_):
        live.box.say("house", 1 + live.battery.power_kw)
        return live.battery.power_kw == FULL_KW

    live.wait(lambda _: live.battery.power_kw == pytest.approx(5.52))
    live.wait(lambda _: live.service.loop.household.cars[0].charger.measured_kw(live.now) == 5.52)
    live.skip(seconds=60)
    live.wait(meter_speaks)
    live.box.say("house", 6.9)  # 10 A. Once this is heard, no reading is still on its way
    meter = live.service.loop.household.devices.meters["house"]
    live.wait(lambda _: meter.read(live.now).amps == pytest.approx(10))
    live.skip(seconds=59)
    live.service.loop.reconsider()
    assert live.control.status().cars[0].power_kw == FULL_KW
    live.skip(seconds=1)
    live.wait(lambda car: live.battery.power_kw == pytest.approx(5.52) and car.faults)
    assert "meter is silent" in live.control.status().cars[0].faults[0]


def test_no_real_time_clock(network, mosquitto):
    live = Live(network, mosquitto.start(), datetime(1970, 1, 1, tzinfo=UTC), discharge_kw=11)
    live.broadcast(firm(at(18), DEAR_NOW))
    live.start()
    live.wait(lambda car: car.cause == "clock" and live.battery.power_kw == FULL_KW)
    assert "clock is not set" in live.control.status().cars[0].faults[-1]
    live.now = live.battery.time = at(18, 10)
    live.skip(seconds=10)
    live.wait(lambda car: car.cause == "price" and live.battery.power_kw <= 0)
    assert live.control.status().cars[0].departure == at(31)


def test_flash_wear(make_home, tmp_path):
    home = make_home(path=tmp_path / "emc.sqlite")
    home.household.hear(firm(at(18), CHEAP_FROM_TWO))
    statements = []
    home.store._db.set_trace_callback(statements.append)
    home.run(at(18) + 100 * timedelta(seconds=10), seconds=10)
    assert (statements.count("COMMIT"), len(home.commands)) == (1, 1)


@pytest.mark.slow
@pytest.mark.parametrize("cheap", [[10] * 5, [100] * 4 + [10]], ids=["early", "at the end"])
def test_starts_on_the_same_second(make_home, cheap):
    """In the second case the cheap hour is too short, so the departure forces the start."""
    step, starts = (at(26) if cheap[0] == 10 else at(30)), []
    homes = 1000 if cheap[0] == 10 else 100
    for seed in range(homes):
        battery = Battery(40 - FULL_KW * 50 / 60)
        home = make_home(battery, {"start_delay_seconds": 600}, start=step - HOUR / 2, seed=seed)
        home.household.hear(firm(at(18), [100 - n / 10 for n in range(8)] + cheap))
        home.run(min(step + 1.5 * HOUR, at(31)), seconds=900)
        assert battery.level_kwh == pytest.approx(40)
        starts.append((home.starts[0] - step).total_seconds())
    if homes == 1000:
        by_minute = Counter(start // 60 for start in starts)
        assert sorted(by_minute) == list(range(10))
        assert max(by_minute.values()) < 140
    assert max(Counter(map(round, starts)).values()) < 10
