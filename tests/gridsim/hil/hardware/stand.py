"""Emulated devices and meters on real sockets and the wall clock, in place of real hardware."""

import json
import shlex
import sys
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime, timedelta
from threading import Event, Thread

from click.testing import CliRunner

from controller.common.files.toml_writer import toml_text
from controller.devices.simulated.physics import Cells, SimulatedHome
from gridsim.commands.hil import command
from gridsim.hil.bay import Bay
from gridsim.hil.chargers import OcppBox, Wallbox
from gridsim.hil.emc_settings import CHARGER_FIELDS
from gridsim.hil.home.meters import P1Port, Shelly3Em
from gridsim.hil.home.sunspec import SunSpecInverter
from gridsim.hil.home.world import World
from gridsim.hil.night import Night
from gridsim.hil.scenario import Scenario
from gridsim.support.local_brokers import free_port
from protocol.link import Link, Packet
from protocol.network import Network

SECRET = "m4rker-of-a-secret"
# A controller whose pauses last seconds. The rig reads each expiry from its trace, as ever.
HASTY = """
import datetime, controller.cli, controller.core.rules.expiry as expiry
expiry.LONGEST_LIMIT = datetime.timedelta(seconds=12)
controller.cli.main()
"""


class Stand:
    """A house that draws 0.7 kW. Add one device and a meter, and then run it."""

    def __init__(self, folder, broker):
        self.path, self.out = folder / "emc.toml", folder / "out"
        self.broker = broker
        self.network = Network()
        self.home = SimulatedHome(steady_house_kw=0.7)
        self.world = World(self.home, datetime.now(UTC))
        self.tables = {"household": "home", "broker": {"url": broker.url}}
        self.topic = f"stand{id(self)}"
        self.handlers = {}
        self.link = Link(self.network, broker, self.topic, self.handlers)
        self.box = None
        self.duties = []
        (folder / "password").write_text(SECRET)

    def charger(self, kind="mqtt", box=Wallbox, **quirks):
        now = datetime.now(UTC)
        times = {"arrives": now - timedelta(hours=1), "departure": now + timedelta(hours=9)}
        car = {key: f"{time:%H:%M}" for key, time in times.items()}
        night = Night(Scenario(timezone="UTC", car=car | {"charger": quirks}), now)
        self.bay = Bay(night, night.stays[0])
        self.home.other_kw = lambda: self.bay.charger.power_kw
        if kind == "mqtt":
            state, order = f"{self.topic}/state", f"{self.topic}/set"
            self.box = box(self.bay, self.link, state)
            self.handlers[order] = self.box.on_command
            topics = {field: {"topic": state, "field": field} for field in CHARGER_FIELDS}
            table = {"type": "mqtt", "command_topic": order, "topics": topics, "min_kw": 4.14}
        else:
            port = free_port()
            self.box = OcppBox(self.bay, kind, f"ws://127.0.0.1:{port}", "box", SECRET, None)
            table = {"type": "ocpp", "id": "box", "port": port, "password_file": "password"}
        self.duties.append(lambda now: self.box.attend(now, cut_off=False))
        car = {"name": "Zoe", "battery_kwh": 60, "power_kw": 11, "departure": "07:00"}
        self.tables["cars"] = [car | {"floor_kwh": 30, "charger": table}]

    def battery(self, quirks=None):
        self.home.batteries.append(cells := Cells())
        self.inverter = SunSpecInverter(self.world, cells, None, quirks=quirks)
        table = {"capacity_kwh": 10, "power_kw": 5, "device": self.inverter.settings}
        self.tables["batteries"] = [table]
        self.tables["meters"] = [self.inverter.meter_settings]

    def meter(self, kind, **keys):
        if kind == "mqtt":
            table = {"type": "mqtt", "power_kw": f"{self.topic}/meter"}
            self.duties.append(lambda _: self._publish(table["power_kw"], self.home.grid_kw))
        elif kind == "p1":
            self.judge = P1Port(self.world)
            table = self.judge.meter_settings
        else:
            self.judge = Shelly3Em(self.world, "triphase", SECRET)
            table = self.judge.meter_settings | {"password_file": "password"}
        self.tables.setdefault("meters", []).append(table | {"name": "bench"} | keys)

    @contextmanager
    def running(self):
        self.path.write_text(toml_text(self.tables))
        is_over = Event()
        thread = Thread(target=self._live, args=(is_over,))
        with ExitStack() as stack:
            stack.enter_context(self.network)
            stack.enter_context(self.world)
            if self.box:
                stack.enter_context(closing(self.box))
            thread.start()
            stack.callback(thread.join)
            stack.callback(is_over.set)
            yield

    def arguments(self, *more, response_seconds=40):
        pace = ["--steady-seconds", 1, "--response-seconds", response_seconds]
        emc = ["--emc-command", shlex.join([sys.executable, "-P", "-c", HASTY])]
        where = ["--hardware", self.path, "--meter", "bench", "--broker", self.broker.url]
        return [*map(str, [*where, "--out", self.out, "--yes", *pace, *emc, *more])]

    def run(self, *more, **pace):
        """What `gridsim hil --json` prints."""
        with self.running():
            result = CliRunner().invoke(command, self.arguments("--json", *more, **pace))
        assert result.stdout, (result.stderr, result.exception)
        found = json.loads(result.stdout)
        assert result.exit_code == int(not found["passed"])
        return found

    def _publish(self, topic, value):
        self.link.publish(Packet(topic, str(value).encode()))

    def _live(self, is_over):
        while not is_over.is_set():
            self.network.run_until(is_over.is_set, 0.2)
            now = datetime.now(UTC)
            with self.world.lock:
                for duty in self.duties:
                    duty(now)
            self.world.advance(now)


def failures(found):
    return {check["name"] for check in found["checks"] if not check["passed"]}
