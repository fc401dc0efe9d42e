"""Nights of random faults through the real service, MQTT charger driver and database.

python -m benchmarks.faults [NIGHTS [FIRST_HOME]]    (exits 1 if a check fails)

Each home lives ten nights and is seeded by its number. docs/measurements.md defines the checks.
"""

import logging
import random
import sqlite3
import sys
from collections import Counter
from contextlib import ExitStack, closing, suppress
from datetime import UTC, datetime, timedelta
from multiprocessing import Pool
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from unittest.mock import patch

from benchmarks.faults_world import (
    COMMANDS,
    DAY,
    HOUR,
    MINUTE,
    STATE,
    Wallbox,
    Wire,
    draw_car,
    draw_faults,
    draw_signal,
)
from controller.devices.chargers.driver import Driver
from controller.runtime.operator_link import OperatorLink
from controller.settings import Settings
from controller.site.sessions import ChargingSession
from controller.storage.store import Store
from protocol import Presence, encode
from protocol.broker import Broker
from protocol.link import Packet

NIGHTS_EACH = 10
SECOND = timedelta(seconds=1)
CHECKS = ("missed", "below floor", "record lost", "record doubled", "report lost")
TOLERANCE_KWH = 0.01
# It wakes for its own timers, for every event, and this often: in real life, every 10 s.
TICK, DISCHARGE_TICK = 30 * MINUTE, 4 * MINUTE
LONGEST_EXCUSE = 2 * HOUR
DOWN = {"restart", "controller down"}
NO_READINGS = {"silent charger", "mute charger", "network outage"}
NO_COMMANDS = {"silent charger", "deaf charger", "network outage"}
BROKER = Broker(host="127.0.0.1", port=1)  # never dialled
TOPICS = BROKER.topics


def moments_of(fault):
    """Its ends, and the moments near them at which a controller that is always awake would act."""
    yield from (fault.start, fault.end)
    if fault.kind in NO_READINGS | DOWN:
        yield fault.start - SECOND  # the last reading
    if fault.kind.startswith("clock"):
        yield from (fault.start - SECOND, fault.end - SECOND)
    if fault.kind in NO_READINGS:
        yield fault.start + Driver.power_lasts - 2 * SECOND
    if fault.kind == "broker outage":
        yield fault.end + MINUTE / 3


def stored_records(path):
    with closing(sqlite3.connect(path)) as db:
        return [
            ChargingSession.model_validate_json(text)
            for (text,) in db.execute("SELECT json FROM visits")
        ]


def audit_records(old, records, box, at_arrival, first_seen):
    """One stay's records against the wallbox's own meter. Earlier ones must be as they were."""
    new = [record for record in records if record not in old]
    stored = (sum(r.imported_kwh for r in new), sum(r.exported_kwh for r in new))
    totals = (box.imported_kwh, box.exported_kwh)
    meters = list(zip(stored, totals, at_arrival, first_seen or totals, strict=True))
    return {
        "records": len(new),
        "record lost": any(record not in records for record in old)
        or bool(first_seen and not new)
        or any(kwh < end - seen - TOLERANCE_KWH for kwh, end, _, seen in meters),
        "record doubled": len(set(records)) < len(records)
        or any(kwh > end - began + TOLERANCE_KWH for kwh, end, began, _ in meters),
        "stay in several records": len(new) > 1,
    }


class Home:
    def __init__(self, number, folder, network):
        self.rng = rng = random.Random(number)
        self.now = datetime(2026, 1, 1, 15, tzinfo=UTC) + rng.randrange(365) * DAY
        zone = rng.choice(("UTC", "Europe/London", "Europe/Vienna"))
        self.settings = Settings(household="home", timezone=zone, seed=number, cars=[draw_car(rng)])
        [self.car] = self.settings.cars
        self.box = Wallbox(self.car, self.now)
        self.path, self.network = folder / "emc.sqlite", network
        self.service = self.signal = self.old_signal = None
        self.operator_up, self.wires = True, []
        self.faults, self.kinds, self.offset = [], set(), timedelta(0)
        self.records, self.made, self.received = [], set(), set()
        self.began = self.leaves = self.now
        self.misled_at = self.first_seen = None
        self.excused_kwh = 0

    def night(self):
        """From one afternoon to the next. Returns what happened, and which checks failed."""
        rng, box, car, start = self.rng, self.box, self.car, self.now
        self.faults = list(draw_faults(rng, start))
        arrival = start + rng.triangular(0.5, 10, 2) * HOUR
        departure = car.departures.next_after(arrival, self.settings.timezone)
        self.live_until(arrival)
        box.plugged_in, box.level_kwh = True, rng.uniform(0.05, 0.95) * car.battery_kwh
        box.lowest_kwh, self.first_seen = car.battery_kwh, None
        at_arrival = (box.imported_kwh, box.exported_kwh)
        self.leaves, self.excused_kwh, self.misled_at = departure, 0, arrival
        feasible = self.lacking_kwh() == 0
        self.live_until(departure)
        short_kwh, box.plugged_in, self.misled_at = car.wanted_kwh - box.level_kwh, False, None
        self.live_until(max(departure, *(fault.end for fault in self.faults)) + 2 * MINUTE)
        self.now = start + DAY  # nothing happens while the car is away
        box.run_to(self.now)
        short = feasible and short_kwh > TOLERANCE_KWH
        missed = short and short_kwh > self.excused_kwh + TOLERANCE_KWH
        return Counter(fault.kind for fault in self.faults) + Counter(
            {
                "nights": 1,
                "too short a stay": not feasible,
                "short, misled": short and not missed,
                "missed": missed,
                "with a discharge": box.exported_kwh > at_arrival[1],
                "below floor": box.lowest_kwh < car.floor_kwh - TOLERANCE_KWH,
                "reports": len(self.made),
                **self.audit_records(at_arrival),
                "report lost": self.audit_reports(),
            }
        )

    def lacking_kwh(self):
        """At departure, if it charged at full power from now."""
        hours = (self.leaves - self.now) / HOUR
        most_kwh = self.box.level_kwh + hours * self.car.power_kw * self.car.charge_efficiency
        return max(self.car.wanted_kwh - most_kwh, 0)

    def audit_records(self, at_arrival):
        old, self.records = self.records, stored_records(self.path)
        return audit_records(old, self.records, self.box, at_arrival, self.first_seen)

    def audit_reports(self):
        lost = self.made - self.received
        self.made.clear()
        return len(lost)

    def live_until(self, end):
        while self.now < end:
            self.wake()
            edges = (time for fault in self.faults for time in moments_of(fault))
            times = [end, self.now.replace(minute=0, second=0, microsecond=0) + HOUR, *edges]
            if self.service:
                times.append(self.service.loop._asleep[1] - self.offset)
            if self.box.plugged_in:
                times.append(self.now + (DISCHARGE_TICK if self.box.asked_kw < 0 else TICK))
            self.now = max(min(t for t in times if t > self.now), self.now + SECOND / 4)
            self.box.run_to(self.now)
            self.note_excuse()

    def note_excuse(self):
        """What could no longer be made up, while it had a false time or no word of the car."""
        if self.box.plugged_in and "clock jump" in self.kinds:
            self.misled_at = self.now
        if not self.misled_at:
            return
        in_touch = not self.kinds & (DOWN | NO_READINGS | NO_COMMANDS | {"loss", "clock jump"})
        if in_touch or self.now > self.misled_at + LONGEST_EXCUSE:
            self.misled_at = None
        else:
            self.excused_kwh = self.lacking_kwh()

    def wake(self):
        active = [fault for fault in self.faults if fault.start <= self.now < fault.end]
        self.kinds = kinds = {fault.kind for fault in active}
        self.offset = sum((f.offset for f in active if f.kind == "clock jump"), timedelta(0))
        if "clock unset" in kinds:
            self.offset = datetime(1970, 1, 2, tzinfo=UTC) - self.began
        if kinds & DOWN:
            self.kill()
        elif not self.service:
            self.start()
        asked_kw = self.box.asked_kw
        if self.service:  # as if its ten seconds of sleep were over
            self.service.loop._first_step, self.service.loop._asleep = 0, None
        self.play_charger()
        self.play_operator()
        if self.service:
            self.service.loop.upkeep()
            self.service.upkeep()
            if self.box.asked_kw != asked_kw:
                self.play_charger()
                self.service.loop.household.devices.attend(self.clock())

    def play_charger(self):
        if not self.service:
            return
        wire, box = self.wires[0], self.box
        wire.set("network outage" not in self.kinds)
        self.service.loop.household.devices.chargers["car"].subscriber.upkeep()
        if not (self.kinds & NO_READINGS or self.lost()):
            wire.deliver(Packet(STATE, box.state()))
            if box.plugged_in and not self.first_seen:
                self.first_seen = (box.imported_kwh, box.exported_kwh)

    def play_operator(self):
        """After the broker's outage, the operator is back 20 s later than the controller."""
        late = any(
            f.kind == "broker outage" and f.start <= self.now < f.end + MINUTE / 3
            for f in self.faults
        )
        was_up, self.operator_up = self.operator_up, not (late or "operator outage" in self.kinds)
        packets, hour = [], self.now.replace(minute=0, second=0, microsecond=0)
        if self.operator_up != was_up:
            packets.append(self.presence())
        if self.operator_up and not (self.signal and self.signal[0] == hour):
            payload = encode(draw_signal(self.rng, hour, "absurd prices" in self.kinds))
            self.old_signal, self.signal = self.signal, (hour, Packet(TOPICS.signal, payload))
            packets += [] if self.lost() else [self.signal[1]]
            packets += [self.old_signal[1]] if self.old_signal and self.lost() else []
        if not self.service:
            return
        wire = self.wires[1]
        if wire.set(not self.kinds & {"broker outage", "network outage"}) and not late:
            retained = [self.presence(), *(self.signal[1:] if self.signal else ())]
            packets = [packet._replace(retain=True) for packet in retained]
        for packet in packets:
            wire.deliver(packet)

    def presence(self):
        return Packet(TOPICS.operator, encode(Presence(name="operator", online=self.operator_up)))

    def lost(self):
        return "loss" in self.kinds and self.rng.random() < 0.5

    def carry(self, packet):
        if packet.topic != COMMANDS:
            self.received.update([packet.payload] if self.operator_up else [])
        elif not (self.kinds & NO_COMMANDS or self.lost()):
            self.box.obey(packet.payload)

    def clock(self):
        return self.now + self.offset

    def link(self, network, broker, client_id, handlers, beacon=None):
        self.wires.append(Wire(handlers, self.carry))
        return self.wires[-1]

    def start(self):
        self.wires = []
        self.service = OperatorLink(
            self.settings, BROKER, Store(self.path), self.network, self.clock
        )
        send = self.service.loop.household._send
        self.service.loop.household._send = lambda r: (self.made.add(encode(r)), send(r))

    def kill(self):
        """Whatever has not been committed is gone, and the charger hears no farewell."""
        if self.service:
            self.service.loop.store.close()
        self.service = None


def live(number, nights=NIGHTS_EACH):
    """The counts, and a line for each failed check."""
    counts, failures = Counter(), []
    with ExitStack() as stack:
        memory = "/dev/shm" if Path("/dev/shm").is_dir() else None
        folder = Path(stack.enter_context(TemporaryDirectory(dir=memory)))
        network = SimpleNamespace(join=lambda _: None, leave=lambda _: None)
        home = Home(number, folder, network)
        stack.callback(home.kill)
        stack.enter_context(patch("controller.runtime.loop.LONGEST_SLEEP", HOUR))
        for module in ("runtime.operator_link", "devices.subscriber"):
            stack.enter_context(patch(f"controller.{module}.Link", home.link))
        for night in range(nights):
            counts += (result := home.night())
            failures += [f"home {number}, night {night}: {c}" for c in CHECKS if result[c]]
    return counts, failures


def main(nights=10_000, first_home=0):
    logging.disable(logging.CRITICAL)
    homes = range(int(first_home), int(first_home) + -(-int(nights) // NIGHTS_EACH))
    total = Counter()
    with suppress(KeyboardInterrupt), Pool() as pool:
        for counts, failures in pool.imap_unordered(live, homes):
            total += counts
            for line in failures:
                print(line, flush=True)
    for name in [*sorted(total.keys() - set(CHECKS)), *CHECKS]:
        print(f"{name:26}{total[name]:9,}")
    return any(total[name] for name in CHECKS)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
