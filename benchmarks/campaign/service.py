"""The controller under test, with stand-ins for its broker, its server and its machine.

It is whichever `controller` is importable: today's, or the release's, which has other names.
"""

from contextlib import contextmanager
from datetime import timedelta
from importlib import import_module
from importlib.util import find_spec
from types import SimpleNamespace
from unittest.mock import patch

from benchmarks.campaign import moment
from benchmarks.campaign.charge_point import SteppedLoop
from benchmarks.campaign.homes import SAFE_AMPS
from benchmarks.campaign.mqtt import METER, READINGS, Wallbox, Wire
from controller.settings import CarSettings, Settings
from protocol import encode
from protocol.broker import Broker

IS_RELEASE = find_spec("controller.runtime") is None
BROKER = Broker(host="127.0.0.1", port=1)  # never dialled


def _module(today, released):
    return import_module(f"controller.{released if IS_RELEASE else today}")


_link = _module("runtime.operator_link", "service")
_loop = _module("runtime.loop", "loop")
_control = _module("runtime.control", "panel")
_store = _module("storage.store", "store")
_database = _module("storage.database", "database")
_subscriber = _module("devices.subscriber", "subscriber")
_ocpp = _module("devices.chargers.ocpp.charger", "chargers.ocpp.charger")


class Pi:
    """A machine with no hardware clock, as the controller's clock monitor asks it."""

    boots_on_time = False

    def __init__(self, world):
        self._world = world
        self.booted_at = world.now - 600

    @property
    def boot_id(self):
        return str(self.booted_at)

    @property
    def offset(self):
        """How far its clock is ahead."""
        world = self._world
        if "clock unset" in world.kinds:
            return 86_400 - world.home.begins
        return sum(fault.offset for fault in world.faults)

    def wall_clock(self):
        return moment(self._world.now + self.offset)

    def uptime(self):
        return timedelta(seconds=self._world.now - self.booted_at)

    def hardware_time(self):
        return None

    def is_synchronised(self, *, jumped):
        """Whoever cannot know of a jump is told what a time server did before it."""
        kinds = self._world.kinds
        return "clock behind" not in kinds and not (jumped and self.offset)

    def is_outside(self, host):
        return False


class Service:
    """One run of the controller's process, from its start until it is killed."""

    def __init__(self, settings, path, pi, carry, on_report):
        self.wires, self.guests, self._members = [], {}, []
        self._carry, self._pi = carry, pi
        self.events = SteppedLoop(lambda: pi.uptime().total_seconds())
        network = SimpleNamespace(join=self._members.append, leave=self._members.remove)
        store = _store.Store(path)
        with (
            patch.object(_link, "Link", self._link),
            patch.object(_subscriber, "Link", self._link),
            patch.object(_ocpp.Server, "admit", self._admit),
        ):
            if IS_RELEASE:
                self.loop = _link.Service(settings, BROKER, store, network, pi.wall_clock)
                self.control, self.operator_wire = _control.Panel(self.loop), self.loop.link
            else:
                link = _link.OperatorLink(settings, BROKER, store, network, pi.wall_clock, pi)
                self.loop, self.operator_wire = link.loop, link.link
                self.control = _control.ControlApi(link.loop, link.link)
        self.device_wires = [wire for wire in self.wires if wire is not self.operator_wire]
        self.loop._first_step = 0
        send = self.loop.household._send
        self.loop.household._send = lambda report: (on_report(encode(report)), send(report))

    def rouse(self):
        """As if it had been awake: its server knows the time, and takes in what has come."""
        now = self.loop.now()
        for guest in self.guests.values():
            guest._now = now
        self.events.settle()
        self.loop._asleep = None

    def upkeep(self):
        for member in list(self._members):
            member.upkeep()
        self.events.settle()

    def choose(self, name):
        """Says which car is on a shared charger. The release cannot be told."""
        if not IS_RELEASE:
            self.control.choose(name)
            self.events.settle()

    def seconds_to_due(self):
        """Until a step or a timer of its own. The wait for a heartbeat is none: those do come."""
        timer = self.events.next_timer() - self.events.time()
        waits = [timer] if timer < 240 else []
        if self.loop._asleep:
            waits.append((self.loop._asleep[1] - self.loop.now()).total_seconds())
        return min(waits, default=10)

    def kill(self):
        """Whatever has not been committed is gone, and no device hears a farewell."""
        self.loop.store.close()
        self.events.abandon()

    def _link(self, network, broker, client_id, handlers, beacon=None):
        self.wires.append(Wire(handlers, self._carry))
        return self.wires[-1]

    def _admit(self, host, port, identity, guest):
        self.guests[identity] = guest
        return SimpleNamespace(loop=self.events, dismiss=lambda _: None)


@contextmanager
def hurried():
    """Lets the loop tell when its next step is really due, and spares a search of the folder."""
    with (
        patch.object(_loop, "LONGEST_SLEEP", timedelta(hours=1)),
        patch.object(_database, "damaged_files", lambda _: []),
    ):
        yield


def level_topic(car):
    """Where a car's maker tells its state of charge."""
    return f"{car.name}/level"


def settings_of(home, folder):
    """The settings that the home's owner would write."""
    password_file = folder / "password"
    password_file.write_text("campaign-only")
    cars = [
        _known(car.settings) | {"charger": _charger_table(bay, car, password_file)}
        for bay in home.bays
        for car in (bay.cars[:1] if IS_RELEASE and bay.is_ocpp else bay.cars)  # it refuses two
    ]
    meters = []
    if fuse := home.fuse:
        amps = [{"topic": METER, "field": str(phase)} for phase in range(fuse.phases)]
        limits = {"fuse_amps": fuse.amps, "safe_amps": SAFE_AMPS, "phases": fuse.phases}
        meters.append({"type": "mqtt", "amps": amps, **limits})
    return Settings(
        household="home", timezone=home.zone, seed=home.number, cars=cars, meters=meters
    )


def _known(table):
    """The release has fewer settings."""
    return {key: value for key, value in table.items() if key in CarSettings.model_fields}


def _charger_table(bay, car, password_file):
    if bay.is_ocpp:
        table = {"type": "ocpp", "id": bay.name, "password_file": password_file}
    else:
        tells_level = any(one.level == "live" for one in bay.cars)
        readings = [name for name in READINGS if tells_level or name != "level_percent"]
        table = Wallbox(bay.name, None).table(readings)
        if bay.model.variable:
            table["min_kw"] = bay.model.least_kw
    if car.level in ("late", "at plug-in"):
        table["topics"] = table.get("topics", {}) | {"level_percent": {"topic": level_topic(car)}}
    if bay.most_kw < bay.model.most_kw:
        table["max_kw"] = bay.most_kw
    return table | {"phases": bay.model.phases}
