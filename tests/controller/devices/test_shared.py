import json
from datetime import timedelta

import pytest
from pydantic import ValidationError

from controller.common.errors import InputError
from controller.devices import build
from controller.devices.chargers.driver import Driver
from controller.devices.chargers.shared import stand_in
from controller.runtime.control import ControlApi
from controller.runtime.loop import Loop
from controller.settings import PageSettings, Settings
from controller.storage.store import Store
from controller.ui.web.page import Page
from protocol.link import Packet
from tests.controller.devices.hardware import Battery, FreeBox
from tests.controller.house.home import HomeWithPage
from tests.controller.test_planning_household import firm
from tests.support import at

BOX = {"type": "mqtt", "command_topic": "box", "start_delay_seconds": 0}
STEP = timedelta(minutes=2)


def car(name, energy_kwh, departure="07:00", power_kw=11, charger=(), **more):
    usual = {"name": name, "energy_kwh": energy_kwh, "power_kw": power_kw, "departure": departure}
    return usual | {"charger": BOX | dict(charger)} | more


def home(*cars, **more):
    return Settings(household="home", timezone="UTC", seed=1, cars=cars, **more)


class Socket(Driver):
    def __init__(self, garage, installation):
        super().__init__(installation.car.charger, installation, senses_plug=True)
        self.garage = garage

    def sense(self, now):
        garage = self.garage
        self.car_id = garage.tag
        self.hear("plugged_in", garage.car_kw > 0)
        self.hear("power_kw", garage.power_kw)
        self.hear("imported_kwh", garage.meter_kwh)
        while garage.percents:
            self.hear("level_percent", garage.percents.pop())

    def send(self, now, command):
        self.garage.starts += command.power_kw > 0 and not self.garage.limit_kw
        self.garage.limit_kw = command.power_kw

    def absence(self, now):
        return None


class Garage:
    """One socket, on prices that fall all night."""

    def __init__(self, network, path, cars):
        self.network, self.path, self.settings, self.now = network, path, home(*cars), at(21)
        self.car_kw = self.limit_kw = self.meter_kwh = self.starts = 0
        self.tag, self.percents = None, []

    def start(self):
        self.loop = Loop(self.settings, Store(self.path), self.network, lambda: self.now, 0)
        self.control = ControlApi(self.loop)
        self.loop.hear(firm(at(21), list(range(300, 140, -10))))

    @property
    def power_kw(self):
        return min(self.car_kw, self.limit_kw)

    @property
    def cars(self):
        return {car.name: car for car in self.control.status().cars}

    def plug(self, car_kw=11, tag=None):
        self.car_kw, self.tag = car_kw, tag
        self.loop.upkeep()

    def run(self, *until):
        before_kwh = self.meter_kwh
        while self.now < at(*until):
            self.meter_kwh += self.power_kw * STEP.seconds / 3600
            self.now += STEP
            self.loop.upkeep()
        return self.meter_kwh - before_kwh


@pytest.fixture
def make_garage(network, tmp_path, monkeypatch):
    garages = []
    monkeypatch.setattr(build, "_driver", lambda installation: Socket(garages[0], installation))

    def make(*cars, on_disk=False):
        garages.append(Garage(network, tmp_path / "emc.sqlite" if on_disk else None, cars))
        garages[0].start()
        return garages[0]

    return make


@pytest.mark.parametrize(
    ("small", "large"),
    [
        ((10, "07:00", 11), (35, "07:00", 11)),
        ((20, "03:00", 11), (35, "09:00", 11)),
        ((12, "06:00", 3.7), (44, "07:00", 11)),
    ],
)
@pytest.mark.parametrize("is_small", [True, False])
def test_an_unknown_car_is_ready_whichever_it_is(make_garage, small, large, is_small):
    garage = make_garage(car("small", *small), car("large", *large))
    needed_kwh, departure, power_kw = small if is_small else large
    garage.plug(power_kw)
    assert garage.cars["small"].sharing.known_by == "guess"
    assert garage.run(24 + int(departure[:2])) >= needed_kwh - 0.1
    assert garage.meter_kwh <= large[0] + 1
    assert garage.starts <= 7  # with a trial and two checks for sleep
    assert sum(one.imported_kwh for one in garage.cars.values()) == pytest.approx(garage.meter_kwh)


def test_a_quick_swap_carries_over_neither_energy_nor_level(make_garage):
    first = car("a", 11, "22:00", ids=["AA"], battery_kwh=50, target_kwh=40)
    garage = make_garage(first, car("b", 22, "01:00", ids=["BB"], battery_kwh=50, target_kwh=40))
    garage.plug(tag="aa")
    garage.percents.append(58)
    assert 11 <= garage.run(22, 20) <= 14  # its losses are not known
    assert garage.cars["a"].level_kwh == pytest.approx(40, abs=0.8)
    garage.plug(0)
    garage.run(22, 22)
    garage.plug(tag="BB")
    assert (garage.cars["b"].plugged_in, garage.cars["b"].level_kwh) == (True, None)
    assert not garage.cars["a"].plugged_in
    assert garage.run(25) == pytest.approx(22, abs=0.8)
    assert garage.cars["b"].imported_kwh == pytest.approx(22, abs=0.8)


def test_the_same_car_resumes_its_session_though_its_tag_comes_late(make_garage):
    garage = make_garage(car("a", 11, "22:00", ids=["AA"]), car("b", 22, "23:00"))
    garage.plug(tag="AA")
    garage.run(21, 30)
    began = garage.cars["a"].visit.plugged_in_at
    garage.plug(0)
    garage.run(21, 34)
    garage.plug()
    garage.plug(tag="AA")
    assert garage.cars["a"].visit.plugged_in_at == began
    assert garage.cars["b"].visit is None


def test_a_choice_takes_the_energy_along_and_outlives_a_restart(make_garage):
    garage = make_garage(car("a", 40, "00:00"), car("b", 22, "01:00"), on_disk=True)
    with pytest.raises(InputError, match="Plug it in first"):
        garage.control.choose("b")
    garage.plug()
    assert garage.run(22) == pytest.approx(11)
    assert garage.control.choose("b").sharing.known_by == "owner"
    garage.loop.store.close()
    garage.network.leave(garage.loop)
    garage.start()
    assert garage.cars["b"].plugged_in
    assert garage.run(25) == pytest.approx(11, abs=0.8)
    assert sum(one.imported_kwh for one in garage.cars.values()) == pytest.approx(garage.meter_kwh)
    garage.plug(0)
    garage.plug()
    assert garage.cars["b"].sharing.known_by == "guess"


def test_cars_own_topics_and_the_route_on_a_real_broker(network, broker):
    battery, asker = Battery(), HomeWithPage.__new__(HomeWithPage)
    box = FreeBox(battery, network, broker)
    cars = []
    for name in "ab":
        own = {"plugged_in": f"{name}/plug", "level_percent": f"{name}/level"}
        topics = box.settings["topics"] | own
        cars.append(car(name, 20, charger=box.settings | {"topics": topics}, battery_kwh=50))
    settings = home(*cars, broker={"url": broker.url})
    loop = Loop(settings, Store(None), network, lambda: at(21), 0)
    control = ControlApi(loop)
    battery.plugged_in = True
    for topic, value in {"a/plug": False, "a/level": 90, "b/plug": True, "b/level": 20}.items():
        box.link.publish(Packet(topic, json.dumps(value).encode(), retain=True))

    def charges():
        box.attend(at(21))
        loop.reconsider()
        return battery.power_kw and [one.level_kwh for one in control.status().cars] == [None, 10]

    assert network.run_until(charges, 10)
    assert control.status().cars[0].sharing.known_by == "plug"
    asker.network = network
    asker.page = Page(PageSettings(port=0), loop, control, network, lambda: True)
    sharing = asker.ask("/api/v1/cars/a/choose", {}).json["sharing"]
    assert sharing == {"cars": ["a", "b"], "plugged_in": "a", "known_by": "owner"}
    assert not control.status().cars[1].plugged_in


OCPP = {"type": "ocpp", "id": "box", "password_env": "X"}


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (BOX | {"max_kw": 11}, BOX | {"max_kw": 7}, "a and b share .* differ in charger.max_kw"),
        (*(BOX | {"topics": {"power_kw": topic}} for topic in "xy"), "charger.topics.power_kw"),
        (OCPP, OCPP | {"connector": 2}, "two connectors of the OCPP charger box"),
    ],
)
def test_tables_that_contradict_each_other_are_refused(first, second, message):
    with pytest.raises(ValidationError, match=message):
        home(car("a", 10) | {"charger": first}, car("b", 10) | {"charger": second})


def test_what_one_table_says_of_the_charger_holds_for_both():
    other_socket = car("c", 10, charger={"payload": "2:$amps"})
    settings = home(car("a", 10, charger={"max_kw": 7}), other_socket, car("b", 10))
    groups = [[(one.name, one.full_kw) for one in cars] for cars in settings.cars_by_charger]
    assert groups == [[("a", 7), ("b", 7)], [("c", 11)]]


def test_a_shared_charger_behind_a_fuse_has_a_fallback_power():
    charger = {"type": "mqtt", "command_topic": "box", "min_kw": 4.14}
    charger["topics"] = {"plugged_in": "plug"}
    car = {"energy_kwh": 20, "power_kw": 11.04, "departure": "07:00", "charger": charger}
    meter = {"type": "mqtt", "power_kw": "house", "fuse_amps": 25, "safe_amps": 10}
    cars = [car | {"name": name} for name in "ab"]
    settings = Settings(household="a", cars=cars, meters=[meter])
    assert settings.fallback_kw(stand_in(settings.cars)) == pytest.approx(6.9)
