"""What the operator, the chargers, the cars' makers and the meter say to the controller."""

import json
import math
import random

from benchmarks.campaign import HOUR, MINUTE
from benchmarks.campaign.charge_point import ChargePoint
from benchmarks.campaign.mqtt import METER, Wallbox
from benchmarks.campaign.nights import NO_BROKER, NO_COMMANDS, NO_METER, NO_READINGS, WRONG_CLOCK
from benchmarks.campaign.prices import signal_at
from benchmarks.campaign.service import BROKER, level_topic
from protocol import Presence, encode
from protocol.link import Packet

TOPICS = BROKER.topics
# After the broker's outage, the operator is back this much later than the controller.
OPERATOR_LAG = 20
# A late state of charge first comes this long after plugging in, and then as seldom.
LATE_EVERY = 30 * MINUTE
RENEWAL_SHARE = 0.82


class Operator:
    def __init__(self, world, lost):
        self._world, self._lost = world, lost
        self.up, self._hour, self._signal = True, None, None

    def play(self, service):
        world = self._world
        outages = (fault for fault in world.night.faults if fault.kind == "broker outage")
        late = any(fault.start <= world.now < fault.end + OPERATOR_LAG for fault in outages)
        was_up, self.up = self.up, not (late or "operator outage" in world.kinds)
        packets = [self._presence()] if self.up != was_up else []
        hour = world.now // HOUR * HOUR
        if self.up and hour != self._hour:
            signal = signal_at(world.home, hour, "absurd prices" in world.kinds)
            old, self._hour = self._signal, hour
            self._signal = Packet(TOPICS.signal, encode(signal))
            packets += [] if self._lost() else [self._signal]
            packets += [old] if old and self._lost() else []
        if not service:
            return
        if service.operator_wire.set(not world.kinds & NO_BROKER) and not late:
            retained = filter(None, (self._presence(), self._signal))
            packets = [packet._replace(retain=True) for packet in retained]
        for packet in packets:
            service.operator_wire.deliver(packet)

    def _presence(self):
        return Packet(TOPICS.operator, encode(Presence(name="operator", online=self.up)))


class Devices:
    """A home's devices. They note in the judge's books what has reached the controller."""

    def __init__(self, world, judge, log):
        self._world, self._judge, self._log = world, judge, log
        self._rng = random.Random(world.home.number)
        self._bays = world.home.bays
        self._boxes = {
            bay.name: Wallbox(bay.name, world.chargers[bay.name])
            for bay in self._bays
            if not bay.is_ocpp
        }
        self._points = {
            bay.name: ChargePoint(bay, world.chargers[bay.name], self._note_command, log)
            for bay in self._bays
            if bay.is_ocpp
        }
        self._delivered_at = {}
        self._levels = {}
        """By car: when its maker last told its state of charge, and the retained packet."""
        self.lost_a_reading = False
        self.renewals = {}
        """By charger: when most of its last command's life has passed."""

    def lost(self):
        return "loss" in self._world.kinds and self._rng.random() < 0.5

    def carry(self, packet):
        """Takes a command to its charger."""
        for bay in self._bays:
            box = self._boxes.get(bay.name)
            if not box or box.command_topic != packet.topic:
                continue
            if self._world.kinds_at[bay.name] & NO_COMMANDS or self.lost():
                self._log(f"{bay.name} misses {packet.payload.decode()}")
            else:
                schedule = box.obey(packet.payload)
                self._note_command(bay, schedule, max(power_kw for _, power_kw in schedule))

    def play(self, service):
        """Each device says what it would be saying about now."""
        world, self.lost_a_reading = self._world, False
        wires = service.device_wires if service else []
        for wire in wires:
            if wire.set("network outage" not in world.kinds):
                self._deliver_retained(wire)
        for bay in self._bays:
            if bay.is_ocpp:
                self._play_point(bay, service)
            else:
                self._play_box(bay, wires)
            self._play_maker(world.stays[bay.name], wires)
        if world.home.fuse and not world.kinds & NO_METER:
            amps = [round(abs(one), 2) for one in world.amps()]
            self._publish(wires, Packet(METER, json.dumps(amps).encode()))

    def hang_up(self):
        for point in self._points.values():
            point.disconnect()

    def next_news(self):
        """When a car's maker next tells a state of charge."""
        return min(map(self._level_due, self._world.night.stays))

    def _play_box(self, bay, wires):
        box, stay = self._boxes[bay.name], self._world.stays[bay.name]
        if self._world.kinds_at[bay.name] & NO_READINGS:
            return
        tells_level = stay.level == "live"
        delivered = self._publish(wires, Packet(box.state_topic, box.state(tells_level)))
        if delivered and box.charger.sees_car:
            self._judge.heard(bay.name, energy=True, level=tells_level)

    def _play_point(self, bay, service):
        """Over one TCP connection, a charger cannot be only deaf or only mute."""
        world, point = self._world, self._points[bay.name]
        stay, car = world.stays[bay.name], world.cars[bay.name]
        if not bay.model.needs_start:
            point.tag = "guest" if stay.guest else stay.car.name
        point.percent = lambda: {"live": car.percent, "as zero": 0}.get(stay.level)
        point.doubts_clock = bool(world.kinds & WRONG_CLOCK)
        is_cut_off = world.kinds_at[bay.name] & (NO_READINGS | NO_COMMANDS)
        if is_cut_off or not (service and point.charger.powered):
            point.disconnect()
            point.follow()
            return
        if not point.online:
            point.follow()
            service.events.create_task(service.guests[bay.name].serve(point.connect()))
        point.speak()
        if point.charger.sees_car and point.charger.transaction_since is not None:
            self._judge.heard(bay.name, energy=True, level=stay.level == "live")
            self._judge.heard(bay.name, name=point.tag == stay.car.name)

    def _play_maker(self, stay, wires):
        if self._world.now < self._level_due(stay):
            return
        packet = Packet(level_topic(stay.car), str(self._world.cars[stay.bay].percent).encode())
        self._levels[stay.car.name] = (self._world.now, packet)
        self._log(f"{stay.car.name}'s maker tells {packet.payload.decode()}%")
        if self._publish(wires, packet, repeats=False):
            self._judge.heard(stay.bay, level=True)

    def _level_due(self, stay):
        told_at, _ = self._levels.get(stay.car.name, (-math.inf, None))
        due = math.inf
        if stay.level == "late":
            due = max(told_at, stay.arrives) + LATE_EVERY
        elif stay.level == "at plug-in" and told_at < stay.arrives:
            due = stay.arrives
        return due if due < stay.leaves else math.inf

    def _deliver_retained(self, wire):
        """Of unknown age, so the controller is not taken to know the state of charge by it."""
        for _, packet in self._levels.values():
            wire.deliver(packet._replace(retain=True))

    def _publish(self, wires, packet, repeats=True):
        """A reading that `repeats` every ten seconds is never lost for a whole minute."""
        now = self._world.now
        can_be_lost = not repeats or now - self._delivered_at.get(packet.topic, 0) < 45
        if not any(wire.ready for wire in wires):
            return False
        if can_be_lost and self.lost():
            self.lost_a_reading = True
            return False
        self._delivered_at[packet.topic] = now
        for wire in wires:
            wire.deliver(packet)
        return True

    def _note_command(self, bay, schedule, most_kw):
        self._judge.commanded(bay, most_kw)
        (_, power_kw), *later = schedule
        now = self._world.now
        expires = later[0][0] if later else math.inf
        self.renewals[bay.name] = max(now + RENEWAL_SHARE * (expires - now), now + 10)
        then = "".join(
            f", and {kw:.2f} kW in {(time - now) / MINUTE:.0f} min"
            for time, kw in later
            if time < math.inf
        )
        self._log(f"{bay.name} is told {power_kw:.2f} kW{then}")
