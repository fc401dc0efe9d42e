"""A small controller, written from docs/reference/protocol.md alone. It needs only paho-mqtt.

    python examples/controller.py &
    gridsim hil --device example

It follows ticks, and charges the rig's car in the cheapest hours of the forecast.
It neither wakes a car nor notices a slow one, and knows nothing of a second car or a house.
Its arguments are the broker's host and port, and its own name.
"""

import json
import math
import socket
import sys
from contextlib import suppress
from datetime import datetime, timedelta

from paho.mqtt.client import CallbackAPIVersion, Client

PREFIX = "hil"
HOUR = timedelta(hours=1)
EFFICIENCY = 0.9
SPARE = timedelta(minutes=45)  # for the slow last part of the battery
moment = datetime.fromisoformat


def send_at_once(_client, _data, connection):
    """Keeps TCP from holding small messages back, since the rig waits for each answer."""
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def place(signal):
    """What signals are ordered by."""
    return moment(signal["slot"]["start"]), moment(signal["issued_at"])


class Controller:
    """One household with one car, on a simulation's clock."""

    def __init__(self, name):
        self.name = name
        self.signal = None
        self.now = None
        self.car = None  # the charger's last state
        self.power_kw = None  # the last command
        self.metered = None  # the slot being metered: its start, its end and the state at its start
        self.handlers = {
            f"{PREFIX}/signal": self.on_signal,
            f"{PREFIX}/tick": self.on_tick,
            f"{PREFIX}/charger/{name}/state": self.on_state,
        }
        self.client = Client(CallbackAPIVersion.VERSION2)
        self.client.on_connect = self.on_connect
        self.client.on_subscribe = self.on_subscribe
        self.client.on_message = self.on_message
        self.client.on_socket_open = send_at_once
        self.client.will_set(*self.presence(online=False))
        self.client.reconnect_delay_set(1, 2)

    def presence(self, online):
        """The topic, payload, quality of service and retain flag of a presence message."""
        fields = {"version": "1.0", "name": self.name, "online": online, "real_power": False}
        return f"{PREFIX}/presence/{self.name}", json.dumps(fields), 1, True

    def on_connect(self, *_):
        """Subscribes, also after an outage."""
        self.power_kw = None  # so that the charger is told again
        self.client.subscribe([(topic, 1) for topic in self.handlers])

    def on_subscribe(self, *_):
        """Says that it is online, now that it can hear."""
        self.client.publish(*self.presence(online=True))

    def on_message(self, _client, _data, message):
        """Hands a message to its topic's handler. A bad one is dropped."""
        if len(message.payload) > 65_536:
            return
        with suppress(ValueError, KeyError, TypeError):
            fields = json.loads(message.payload, parse_constant=int)  # int refuses NaN
            major, _, _ = str(fields["version"]).partition(".")
            if major == "1":
                self.handlers[message.topic](fields, message.payload)

    def on_state(self, state, _payload):
        """Keeps what the charger says of the car."""
        self.car = state
        if self.power_kw is not None and state["power_kw"] > self.power_kw + 0.1:
            self.power_kw = None  # it may have rebooted, so it is told again

    def on_signal(self, signal, _payload):
        """Keeps the newest signal, and starts afresh with each new simulation."""
        if not signal["ticks"] or not isinstance(signal["currency"], str):
            return
        if not self.signal or signal["simulation"] != self.signal["simulation"]:
            self.now, _ = place(signal)
            self.signal = signal
            self.car = self.power_kw = self.metered = None
        elif place(signal) > place(self.signal) and self.now < moment(signal["expires_at"]):
            self.signal = signal

    def on_tick(self, tick, payload):
        """Sets the clock, acts, and sends the tick back."""
        if tick["simulation"] != self.signal["simulation"] or moment(tick["time"]) < self.now:
            return
        self.now = moment(tick["time"])
        if self.car:
            self.report()
            self.command(min(self.decide(), self.limit_kw()))
        self.client.publish(f"{PREFIX}/tock/{self.name}", payload, qos=1)

    def slots(self):
        """The start, end and price of each slot of the forecast that is not yet over."""
        start = moment(self.signal["slot"]["start"])
        length = moment(self.signal["slot"]["end"]) - start
        for price in self.signal["forecast_per_mwh"]:
            end = start + length
            if end > self.now:
                yield start, end, price
            start = end

    def decide(self):
        """The power to charge at: none while enough cheaper time is still to come."""
        car = self.car
        if not car["plugged_in"]:
            return 0
        soc_kwh = car["battery_kwh"] * car["level_percent"] / 100
        if soc_kwh >= car["target_kwh"]:
            return 0
        needed = HOUR * (car["target_kwh"] - soc_kwh) / (EFFICIENCY * car["charge_kw"])
        cheaper = self.cheaper_time(deadline=moment(car["departure"]) - SPARE)
        if soc_kwh < car["floor_kwh"] or cheaper < needed:
            return car["charge_kw"]
        return 0

    def limit_kw(self):
        """The grid operator's limit, while there is one."""
        limit = self.signal.get("power_limit")
        return limit["power_kw"] if limit and self.now < moment(limit["until"]) else math.inf

    def cheaper_time(self, deadline):
        """How much of the time before `deadline` has a lower price than now."""
        (_, _, price_now), *later = self.slots()
        cheaper = timedelta(0)
        for start, end, price in later:
            known = price is not None and price_now is not None
            if known and price < price_now and start < deadline:
                cheaper += min(end, deadline) - start
        return cheaper

    def command(self, power_kw):
        """Tells the charger, if the power has changed."""
        if power_kw != self.power_kw:
            self.power_kw = power_kw
            self.send(f"charger/{self.name}/set", {"version": 1, "power_kw": power_kw})

    def report(self):
        """As a slot begins, sends the meter report for the one before."""
        start, end, _ = next(self.slots())
        if self.metered:
            began, ended, before = self.metered
            if began == start:
                return
            fields = {
                "version": "1.0",
                "household": self.name,
                "simulation": self.signal["simulation"],
                "issued_at": self.now.isoformat(),
                "slot": {"start": began.isoformat(), "end": ended.isoformat()},
                "imported_kwh": self.car["imported_kwh"] - before["imported_kwh"],
                "exported_kwh": self.car["exported_kwh"] - before["exported_kwh"],
            }
            self.send(f"meter/{self.name}", fields)
        self.metered = start, end, self.car

    def send(self, topic, fields):
        """Publishes JSON under the prefix."""
        self.client.publish(f"{PREFIX}/{topic}", json.dumps(fields), qos=1)


def main(host="127.0.0.1", port=1883, name="example"):
    """Runs the controller until it is interrupted."""
    client = Controller(name).client
    client.connect_async(host, int(port))
    with suppress(KeyboardInterrupt):
        client.loop_forever(retry_first_connection=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
