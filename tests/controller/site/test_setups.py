"""Nights with relays that sense no plug, and with chargers that tell little."""

import pytest

from controller.devices import subscriber
from controller.devices.chargers import evcc
from tests.controller.devices import hardware
from tests.controller.devices.hardware import EvccBox, FreeBox, MqttBox, ShellyBox
from tests.controller.site.setups import Driveway, Home, Wire

NO_PLUG = {"topics": None}


class SecondShelly(ShellyBox):
    listens = ("second/rpc",)

    @property
    def settings(self):
        return {"type": "shelly", "topic": "second"}


class HouseMeter(MqttBox):
    listens = ()

    def attend(self, now):
        self.say("house", 0.5 + sum(driveway.power_kw for driveway in self.battery))


def telling(*names, step_kwh=0.1, each_minute=False):
    """A charger that tells its plug and these, when they change or else each minute."""

    class Box(FreeBox):
        @property
        def settings(self):
            topics = {name: f"box/{name}" for name in ("plugged_in", *names)}
            return super().settings | {"topics": topics}

        def tell(self):
            if each_minute and self.now.second:
                return {}
            if each_minute:
                self.told.clear()
            counter_kwh = round(self.battery.imported_kwh // step_kwh * step_kwh, 3)
            values = vars(self.battery) | {"imported_kwh": counter_kwh}
            return {topic: values[name] for name, topic in self.settings["topics"].items()}

    return Box


@pytest.fixture
def home(tmp_path, monkeypatch):
    for module in (subscriber, evcc, hardware):
        monkeypatch.setattr(module, "Link", Wire)
    home = Home(tmp_path, start=20.5)
    yield home
    home.stop()


def live(home, until=31.1):
    home.start()
    return [(alert.kind, alert.text) for alert in home.live_until(until).alerts.values()]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("box", "most_cost"),
    [
        (telling("imported_kwh", step_kwh=1), 3.2),
        (telling("imported_kwh", each_minute=True), 2.9),
        (telling("power_kw", "imported_kwh"), 2.4),
        (telling("power_kw"), 4.1),  # with nothing to count by, the car is filled
    ],
    ids=["whole kWh", "tenths each minute", "changes of both", "changes of power"],
)
def test_a_charger_that_tells_little_is_not_taken_for_a_silent_one(home, box, most_cost):
    home.add(box, car := Driveway())
    assert live(home) == []
    assert car.left_with_kwh[0] > 47.9 and car.switchings <= 10 and car.cost < most_cost
    assert not home.car(31).notices


@pytest.mark.slow
@pytest.mark.parametrize("other_stays", [[], [(24.2, 31)]], ids=["away", "late"])
def test_a_relay_with_no_car_leaves_the_fuse_to_the_other(home, other_stays):
    cars = [Driveway(other_stays), Driveway([(22, 31)])]
    home.add(ShellyBox, cars[0], NO_PLUG)
    home.add(SecondShelly, cars[1])
    home.boxes.append(HouseMeter(cars, home.wires, None))
    home.tables["meters"] = [{"type": "mqtt", "power_kw": "house", "fuse_amps": 25}]
    alerts = live(home)
    left_with_kwh = cars[0].left_with_kwh + cars[1].left_with_kwh
    assert left_with_kwh == pytest.approx([48] * (1 + len(other_stays)), abs=0.1)
    assert [text[:22] for _, text in alerts] == ["No car has taken power"] * (not other_stays)


@pytest.mark.slow
def test_cures_that_fail_are_tried_ever_less_often(home):
    home.add(ShellyBox, car := Driveway(arrival_kwh=60))
    assert [kind for kind, _ in live(home)] == ["no_power"]
    assert car.switchings == 1 + 2 * 5  # at once, and after 20, 60, 140 and 300 minutes


@pytest.mark.slow
def test_a_sleeper_on_a_relay_with_no_plug_is_woken_after_a_restart(home):
    home.add(ShellyBox, car := Driveway(sleeps_after_seconds=1800), NO_PLUG)
    live(home, until=23)
    assert live(home) == []
    assert car.left_with_kwh == pytest.approx([48], abs=0.1)


def test_a_relays_meter_tells_that_no_car_is_plugged_in(home):
    home.add(ShellyBox, Driveway([(21.2, 31)]), NO_PLUG, plug_in_by="21:00")
    assert [kind for kind, _ in live(home, until=21.3)] == ["not_plugged_in"]
    assert not home.loop.watch.alerts.standing


def test_the_car_is_not_blamed_for_evccs_ceiling(home):
    home.add(EvccBox, Driveway()).amps = 13
    live(home, until=21.2)
    assert home.car(21.2).notices[0].startswith("The charger's own limit gives 9.0 kW")
