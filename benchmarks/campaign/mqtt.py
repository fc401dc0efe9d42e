"""The campaign's stand-in for a broker, and what its devices say on MQTT."""

import json
import math

READINGS = ("plugged_in", "level_percent", "power_kw", "imported_kwh", "exported_kwh")
METER = "house/amps"


class Wire:
    """Stands in for a Link, on a broker that the campaign plays."""

    flushed, fault = True, None

    def __init__(self, handlers, carry):
        self.handlers, self._carry = handlers, carry
        self.ready, self.connections = False, 0

    def set(self, ready):
        """True if it has just connected."""
        fresh, self.ready = ready and not self.ready, ready
        self.connections += fresh
        return fresh

    def deliver(self, packet):
        if self.ready and packet.topic in self.handlers:
            self.handlers[packet.topic](packet)

    def publish(self, packet):
        if self.ready:
            self._carry(packet)

    def close(self):
        self.ready = False


class Wallbox:
    """A charger that tells its state, and keeps to its commands' expiry."""

    def __init__(self, name, charger):
        self.charger = charger
        self.state_topic, self.command_topic = f"{name}/state", f"{name}/set"

    def table(self, readings=READINGS):
        """Its settings."""
        topics = {name: {"topic": self.state_topic, "field": name} for name in readings}
        return {"type": "mqtt", "command_topic": self.command_topic, "topics": topics}

    def obey(self, payload):
        """Returns the schedule that the command asks for."""
        command, now = json.loads(payload), self.charger.now
        until = now + (command["expires_in_seconds"] or math.inf)
        schedule = [(now, command["power_kw"]), (until, command["fallback_kw"])]
        self.charger.allow(schedule)
        return schedule

    def state(self, tells_level=True):
        charger = self.charger
        values = (
            charger.sees_car,
            charger.car.percent if charger.sees_car and tells_level else None,
            charger.power_kw,
            charger.imported_kwh,
            charger.exported_kwh,
        )
        return json.dumps(dict(zip(READINGS, values, strict=True))).encode()
