import socket
import time
from datetime import timedelta

import pytest
from gpiozero import Device
from gpiozero.pins.mock import MockFactory

from controller.devices.build import build_charger
from controller.settings import Settings
from controller.storage.store import Store
from protocol.link import Packet
from tests.controller.devices.hardware import (
    MQTT_BOXES,
    PASSWORD,
    Battery,
    GpioBox,
    MqttBox,
    OcppBox,
)
from tests.controller.devices.wallbox import Home
from tests.support import PATIENCE, at


class Bench:
    """A driver and its device, with nothing deciding."""

    def __init__(self, network, box, battery, url=None, charger=(), path=None, **car):
        self.network, self.box, self.battery, self.now = network, box, battery, at(18)
        car = {"battery_kwh": 50, "power_kw": 11.04, "departure": "07:00"} | car
        self.settings = Settings(
            household="home",
            timezone="UTC",
            device_broker=url and {"url": url},
            cars=[car | {"charger": box.settings | dict(charger)}],
        )
        self.store, self.charger = Store(path), None
        self.start()

    def start(self):
        self.charger = build_charger(self.settings, self.settings.cars[0], self.store, self.network)

    def stop(self):
        if self.charger:
            self.charger.close()
        self.charger = None

    def crash(self):
        """Cuts the MQTT links with no farewell, and loses all that is not on the disk."""
        for link in (self.charger.subscriber.link, getattr(self.charger, "_current_will", None)):
            if link:
                link._client.socket().shutdown(socket.SHUT_RDWR)
                link.close(farewell=False)
        self.store.close()
        self.store, self.charger = Store(self.store.path), None

    def turn(self):
        self.reading = self.charger and self.charger.read(self.now)
        if self.charger:
            self.charger.follow_up(self.now)
        self.box.attend(self.now)

    def wait(self, done):
        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            self.turn()
            if done():
                return
            self.network.poll(0.005)
        pytest.fail(f"{self.reading}, drawing {self.battery.power_kw} kW")

    def skip(self, minutes):
        """Turns the clock, but never faster than the messages travel."""
        for _ in range(round(2 * minutes)):
            self.now += timedelta(seconds=30)
            for _ in range(2):
                self.turn()
                self._let_messages_arrive()
            self.turn()

    def _let_messages_arrive(self):
        if isinstance(self.box, OcppBox) and self.box.point.connected:
            self.box.point.catch_up(self.now, PATIENCE)
        elif isinstance(self.box, MqttBox):
            ours = [self.charger.subscriber.link] if self.charger else []
            # A broker's receipt comes after all that it had for that link before.
            for link in (*ours, self.box.link, *ours):
                if link.ready:
                    link.publish(Packet("receipt", b""))
                    assert self.network.run_until(lambda sent=link: sent.flushed, PATIENCE)

    def plug_in(self):
        self.battery.plugged_in = True
        self.wait(lambda: self.reading.plugged_in_at and not self.reading.fault)

    def command(self, power_kw, minutes=None):
        self.charger.set_power(
            self.now, power_kw, minutes and self.now + timedelta(minutes=minutes)
        )

    def await_power(self, power_kw):
        self.wait(lambda: self.battery.power_kw == pytest.approx(power_kw, abs=0.05))


@pytest.fixture
def make_bench(request, network, monkeypatch):
    monkeypatch.setenv("BOX_PASSWORD", PASSWORD)
    monkeypatch.setattr(Device, "pin_factory", MockFactory())
    Device.pin_factory.reset()
    benches = []

    def make(kind, car=(), charger=(), path=None, fallback_kw=None, **options):
        if fallback_kw is not None:
            monkeypatch.setattr(Settings, "fallback_kw", lambda *_: fallback_kw)
        battery, url = Battery(), None
        if kind in MQTT_BOXES:
            broker = request.getfixturevalue("mosquitto").start()
            box, url = MQTT_BOXES[kind](battery, network, broker), broker.url
            vars(box).update(options)
        elif kind == "gpio":
            box = GpioBox(battery)
        else:
            box = OcppBox(battery, version=kind.removeprefix("ocpp"), **options)
        benches.append(Bench(network, box, battery, url, charger, path, **dict(car)))
        return benches[-1]

    yield make
    for bench in benches:
        bench.box.close()
        bench.stop()
        bench.store.close()


@pytest.fixture
def make_home():
    homes = []

    def make(*arguments, **options):
        homes.append(Home(*arguments, **options))
        return homes[-1]

    yield make
    for home in homes:
        home.store.close()
