"""Nights of `kill -9` for an unmodified `emc run` and a real Mosquitto, on simulated time.

python -m benchmarks.campaign.processes [NIGHTS [SEED]]    (exits 1 if a check fails)

This process is the operator, the clock and the wallbox, and judges as the simulated nights do.
"""

import logging
import random
import subprocess
import sys
from collections import Counter
from contextlib import closing
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.campaign.judge import CHECKS
from benchmarks.campaign.mqtt import Wallbox
from benchmarks.campaign.prices import draw_signal
from benchmarks.campaign.records import TOLERANCE_KWH, audit_records, stored_records, totals_kwh
from controller.common.files.toml_writer import toml_value
from controller.devices.chargers.interface import SHORT_UNPLUGGING
from controller.settings import read_settings
from gridsim.hil.behaviours import Car, CarModel, Charger, ChargerModel
from gridsim.support.local_brokers import Mosquitto
from protocol import MeterReport, Presence, decode, encode
from protocol.link import Link, Packet
from protocol.messages import Tick
from protocol.network import Network

MINUTE, HOUR, DAY = timedelta(minutes=1), timedelta(hours=1), timedelta(days=1)
TICK = 4 * MINUTE
KINDS = ("controller killed", "broker killed", "operator away")
CAR = {
    "battery_kwh": 60,
    "target_kwh": 48,
    "floor_kwh": 30,
    "power_kw": 11.04,
    "discharge_kw": 11.04,
    "charge_efficiency": 0.9,
    "departure": "07:00",
    "charger": Wallbox("wallbox", None).table() | {"real_power": False},
}


class Bench:
    def __init__(self, folder, network, seed):
        self.rng, self.network = random.Random(seed), network
        self.now = datetime(2026, 6, 1, 17, tzinfo=UTC)
        self.server = Mosquitto(folder)
        self.broker = self.server.start()
        self.topics = self.broker.topics
        self.path = folder / "emc.toml"
        self.path.write_text(
            f'household = "home"\ntimezone = "UTC"\nclock = "simulator"\nseed = {seed}\n'
            f'broker.url = "{self.broker.url}"\ncars = [{toml_value(CAR)}]\n'
        )
        [self.car] = read_settings(self.path).cars
        self.charger = Charger(ChargerModel(variable=False), self.now.timestamp())
        self.box = Wallbox("wallbox", self.charger)
        self.process = self.link = self.signal = self.tocked = self.tick = None
        self.hears_box, self.numbers = False, count()
        self.kinds, self.records, self.awake, self.reported = set(), [], set(), set()

    def night(self):
        """One fault of each kind, of up to three hours, between arrival and departure."""
        rng, charger, start = self.rng, self.charger, self.now
        arrival, departure = start + rng.randint(5, 60) * TICK, start + 14 * HOUR
        starts = {kind: arrival + TICK + rng.random() * (departure - arrival) for kind in KINDS}
        faults = [(kind, at, at + rng.uniform(0.1, 3) * HOUR) for kind, at in starts.items()]
        self.live_until(arrival, [])
        car = Car(CarModel(battery_kwh=60, efficiency=0.9), rng.uniform(10, 55))
        charger.plug(car)
        at_arrival = totals_kwh(charger)
        self.live_until(departure, faults)
        charger.plug(None)
        all_over = max(departure, *(end for *_, end in faults))
        self.live_until(all_over + 3 * TICK + SHORT_UNPLUGGING, faults)  # a record waits as long
        self.network.run_until(lambda: not self.unreported(), 5)
        old, self.records = self.records, stored_records(self.path.with_suffix(".sqlite"))
        result = {
            "nights": 1,
            "missed": car.soc_kwh < self.car.wanted_kwh - TOLERANCE_KWH,
            "with a discharge": charger.exported_kwh > at_arrival[1],
            "below floor": car.lowest_kwh < self.car.floor_kwh - TOLERANCE_KWH,
            "reports": len(self.reported),
            "report lost": len(self.unreported()),
            **audit_records(old, self.records, charger, at_arrival, at_arrival),
        }
        self.awake.clear()
        self.reported.clear()
        self.now = start + DAY
        charger.run_to(self.now.timestamp())
        return Counter(KINDS) + Counter(result)

    def unreported(self):
        """The hours at whose start and end the controller answered."""
        return {t for t in self.awake if not t.minute and t + HOUR in self.awake} - self.reported

    def live_until(self, end, faults):
        while self.now < end:
            self.befall({kind for kind, start, end in faults if start <= self.now < end})
            if self.link:
                self.broadcast()
            if self.link and self.process:
                self.step()
            self.now += TICK
            self.charger.run_to(self.now.timestamp())

    def befall(self, kinds):
        before, self.kinds = self.kinds, kinds
        if "controller killed" in kinds and self.process:
            if self.link:  # in the thick of a step
                self.send_tick()
                self.network.run_until(lambda: False, self.rng.uniform(0, 0.004))
            self.kill()
        if "broker killed" in kinds - before:
            self.server.stop()
            self.link = self.link.close()
        elif "broker killed" in before - kinds:
            self.server.start()
        if not (self.link or "broker killed" in kinds):
            self.connect()
        elif self.link and "operator away" in kinds ^ before:
            self.announce()
        if not (self.process or "controller killed" in kinds):
            command = [sys.executable, "-m", "controller", "run", self.path]
            self.process, self.hears_box = (
                subprocess.Popen(command, stderr=subprocess.DEVNULL),
                False,
            )

    def connect(self):
        handlers = {
            self.box.command_topic: self.on_command,
            self.topics.meter("home"): self.on_report,
            self.topics.tock("home"): lambda packet: setattr(self, "tocked", packet.payload),
        }
        self.link = Link(self.network, self.broker, "bench", handlers)
        self.wait(lambda: self.link.ready)
        self.signal, self.hears_box = None, False
        self.announce()

    def announce(self):
        presence = Presence(name="operator", online="operator away" not in self.kinds)
        self.link.publish(Packet(self.topics.operator, encode(presence), retain=True))

    def broadcast(self):
        hour = self.now.replace(minute=0)
        if self.signal != hour and not (self.signal and "operator away" in self.kinds):
            self.signal = hour
            signal = draw_signal(self.rng, hour, False, simulation="bench", ticks=True)
            self.link.publish(Packet(self.topics.signal, encode(signal), retain=True))

    def step(self):
        """The charger's messages go by another connection than the ticks, so it waits for them."""
        for _ in range(300):
            self.link.publish(Packet(self.box.state_topic, self.box.state(), retain=True))
            self.network.run_until(lambda: False, 0.004)
            self.send_tick()
            if self.network.run_until(lambda: self.tocked == self.tick, 0.3):
                self.network.run_until(lambda: False, 0.004 if self.hears_box else 0.2)
                if self.hears_box:
                    self.awake.add(self.now)
                    return
        raise TimeoutError(f"the controller does not answer at {self.now}")

    def send_tick(self):
        self.tick = encode(Tick(simulation="bench", time=self.now, number=next(self.numbers)))
        self.link.publish(Packet(self.topics.tick, self.tick))

    def on_command(self, packet):
        self.hears_box = True
        self.box.obey(packet.payload)

    def on_report(self, packet):
        if "operator away" not in self.kinds:
            self.reported.add(decode(MeterReport, packet.payload).slot.start)

    def wait(self, done):
        if not self.network.run_until(done, 30):
            raise TimeoutError("the broker does not answer")

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()
        self.process = None

    def close(self):
        self.kill()
        self.server.stop()


def live(nights, seed):
    with (
        TemporaryDirectory() as folder,
        Network() as network,
        closing(Bench(Path(folder), network, seed)) as bench,
    ):
        for _ in range(nights):
            yield bench.night()


def main(nights=20, seed=0):
    logging.disable(logging.CRITICAL)
    total = Counter()
    for number, counts in enumerate(live(int(nights), int(seed))):
        total += counts
        print(f"night {number}:", *([c for c in CHECKS if counts[c]] or ["passed"]), flush=True)
    for name in [*sorted(total.keys() - set(CHECKS)), *CHECKS]:
        print(f"{name:26}{total[name]:9,}")
    return any(total[name] for name in CHECKS)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
