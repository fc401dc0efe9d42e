"""A house, its meter and a car, on a clock that the exercise turns."""

import random
import tomllib
from datetime import timedelta

from controller.common.files.toml_editor import edited
from controller.common.files.toml_writer import toml_text
from controller.devices.chargers.driver import Driver, Installation
from controller.devices.meters.driver import MeterDriver
from controller.devices.meters.interface import MeterReading
from controller.onboarding.exercise.run import exercise
from controller.settings import read_settings
from gridsim.hil.behaviours import Car, CarModel
from protocol.link import Link, Packet
from tests.support import PATIENCE, at

FULL_KW = 11.04
TOPICS = {name: f"box/{name}" for name in ("plugged_in", "power_kw")}
AMPS_BOX = {"type": "mqtt", "command_topic": "box", "payload": "$amps $seconds", "min_kw": 4.14}


class Vehicle:
    """A car at a charger's socket, as the emulated chargers take one. `lie` bends their word."""

    def __init__(self, soc_kwh=20, supply=(16, 3), volts=230, delay=2, **model):
        self.car = Car(CarModel(battery_kwh=50, **model), soc_kwh)
        self.supply, self.volts, self.delay = supply, volts, delay
        self.plugged_in, self.tells_level = True, True
        self.true_kw = self.true_kwh = self.exported_kwh = self.seconds = 0
        self.lie, self.miscount, self.bend = (lambda kw: kw), 1, (lambda kw: kw)
        self.offers, self._began = [], None

    @property
    def phases(self):
        return min(self.car.model.phases, self.supply[1])

    @property
    def power_kw(self):
        return self.lie(self.true_kw)

    @property
    def imported_kwh(self):
        return 100.0005 + self.true_kwh * self.miscount

    @property
    def level_percent(self):
        return self.car.percent if self.tells_level else None

    def run(self, now, power_kw):
        self._began = self._began or now
        seconds = max((now - self._began).total_seconds(), self.seconds)
        self.car.live(self.seconds, seconds, self.true_kw)
        self.true_kwh += max(self.true_kw, 0) * (seconds - self.seconds) / 3600
        self.seconds = seconds
        if not self.offers or self.offers[-1][1] != power_kw:
            self.offers.append((seconds, power_kw))
        due = [kw for since, kw in self.offers if since <= seconds - self.delay or not since]
        amps, phases = self.supply
        share = self.phases / phases * self.volts / 230
        most_kw = amps * 0.23 * phases * share
        offered_kw = self.bend(due[-1]) * share * self.plugged_in
        self.true_kw = self.car.respond(seconds, offered_kw, most_kw)

    @property
    def switchings(self):
        """When it was switched on or off."""
        pairs = zip(self.offers, self.offers[1:], strict=False)
        return [time for (_, before), (time, kw) in pairs if bool(before) != bool(kw)]


class Wallbox:
    """A charger with a timer, which needs no socket."""

    def __init__(self, vehicle, allowed_kw=FULL_KW, *, expires=True, metered=True, every=5):
        self.vehicle, self.allowed_kw, self.timer = vehicle, allowed_kw, None
        self.expires, self.metered, self.every, self.is_online = expires, metered, every, True
        self.commands = []

    def attend(self, now):
        if self.timer and now >= self.timer[0]:
            self.allowed_kw, self.timer = self.timer[1], None
        self.vehicle.run(now, self.allowed_kw)

    def obey(self, command, fallback_kw):
        self.commands.append(command)
        self.allowed_kw = command.power_kw
        self.timer = self.expires and command.until and (command.until, fallback_kw)


class WallboxDriver(Driver):
    def __init__(self, box, installation):
        super().__init__(installation.car.charger, installation, senses_plug=True)
        self.box, self.metered = box, box.metered

    def send(self, now, command):
        if self.box.is_online:
            self.box.obey(command, self.installation.fallback_kw)

    def sense(self, now):
        vehicle = self.box.vehicle
        self.hear("plugged_in", vehicle.plugged_in)
        if self.box.metered and self.box.is_online and not now.second % self.box.every:
            for name in ("power_kw", "imported_kwh", "level_percent"):
                self.hear(name, getattr(vehicle, name))

    def absence(self, now):
        return None if self.box.is_online else "The charger does not answer."


class Meter(MeterDriver):
    def __init__(self, home, settings):
        super().__init__(settings)
        self.home = home

    def latest(self, now):
        return self.home.reading

    def silence(self, now):
        return None

    def close(self):
        pass


class Home:
    """`house` gives the rest of the load at each second. `events` happen at theirs."""

    def __init__(self, folder, box, vehicle, *, charger=AMPS_BOX, car=(), meter=(), **tables):
        self.path, self.box, self.vehicle = folder / "emc.toml", box, vehicle
        self.house, self.noise_kw, self.every, self.sign = (lambda _: 0.4), 0.02, 1, 1
        self.by_phase, self.events, self.reading = False, {}, None
        self.time, self.seconds, self.most_amps, self.shown = at(12), 0, 0, []
        self.random = random.Random(1)
        car = {"battery_kwh": 50, "power_kw": FULL_KW, "departure": "07:00"} | dict(car)
        tables["cars"] = [car | {"charger": charger}]
        if meter is not None:
            tables["meters"] = [{"type": "mqtt", "power_kw": "house"} | dict(meter)]
        self.write(tables)

    def write(self, tables):
        self.path.write_text(toml_text({"household": "home", "timezone": "UTC"} | tables))

    def now(self):
        return self.time

    def tick(self, network=None):
        self.time += timedelta(seconds=1)
        self.seconds += 1
        self.events.pop(self.seconds, lambda: None)()
        self.box.attend(self.time)
        self.exchange(network)
        vehicle = self.vehicle
        house_kw = self.house(self.seconds) + self.random.gauss(0, self.noise_kw)
        car_kw = [vehicle.true_kw / vehicle.phases * (one < vehicle.phases) for one in range(3)]
        amps = tuple(1000 * (house_kw / 3 + kw) / vehicle.volts for kw in car_kw)
        self.most_amps = max(self.most_amps, *amps)
        if not self.seconds % self.every:
            power_kw = self.sign * (house_kw + vehicle.true_kw)
            told = amps if self.by_phase else None
            self.reading = MeterReading(time=self.time, power_kw=power_kw, amps=told)

    def exchange(self, network):
        """Lets messages travel, where there are any."""

    def live(self, seconds):
        for _ in range(seconds):
            self.tick()

    def build_charger(self, settings, car, store, network):
        unused = {"bus": None, "zone": None, "folder": None}
        fallback_kw = settings.fallback_kw(car)
        installation = Installation(car=car, store=store, fallback_kw=fallback_kw, **unused)
        return WallboxDriver(self.box, installation)

    def exercise(self, **options):
        settings = read_settings(self.path)
        meter = next(iter(settings.meters), None)
        options = {"clock": self, "show": self.shown.append} | options
        return exercise(settings, None, meter, **options)

    def adopt(self, result):
        """Changes the settings file as the owner is told to."""
        text = self.path.read_text()
        tables, suggested = tomllib.loads(text), tomllib.loads(toml_text(result.suggestions))
        [(kind, [changes])] = suggested.items()
        _merge(tables[kind][0], changes)
        self.path.write_text(edited(text, tables))
        return read_settings(self.path)


class BrokerHome(Home):
    def exchange(self, network):
        """A broker's receipt comes after all that it had for that link before."""
        links = [one for one in network._members if isinstance(one, Link)]
        network.run_until(lambda: all(link.ready for link in links), PATIENCE)
        for _ in range(2):
            for link in links:
                link.publish(Packet("receipt", b""))
            assert network.run_until(lambda: all(link.flushed for link in links), PATIENCE)


def _merge(table, changes):
    for key, value in changes.items():
        if isinstance(value, dict) and isinstance(table.get(key), dict):
            _merge(table[key], value)
        else:
            table[key] = value


def found(result):
    """The verdict of each check that is not plainly passed."""
    return {check.name: check.verdict for check in result.checks if check.verdict != "ok"}


def faults(result):
    return [check.name for check in result.checks if check.verdict == "fault"]


def detail(result, name):
    return " ".join(check.detail for check in result.checks if check.name == name)
