"""A small controller, written from docs/reference/protocol.md alone. It needs only paho-mqtt.

    python examples/controller.py &
    gridsim hil --device example

It follows ticks, and charges the rig's car in the cheapest hours of the forecast.
Its arguments are the broker's host and port, and its own name.
"""

import json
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
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


class Controller:
    def __init__(self, name):
        self.name = name
        self.signal = self.car = self.now = self.power_kw = self.mark = None
        self.client = Client(CallbackAPIVersion.VERSION2)
        self.client.on_connect, self.client.on_message = self.on_connect, self.on_message
        self.client.on_subscribe = lambda *_: self.client.publish(*self.presence(True))
        self.client.on_socket_open = send_at_once
        self.client.will_set(*self.presence(False))
        self.client.reconnect_delay_set(1, 2)
        self.handlers = {
            f"{PREFIX}/signal": self.on_signal,
            f"{PREFIX}/tick": self.on_tick,
            f"{PREFIX}/charger/{name}/state": self.on_state,
        }

    def presence(self, online):
        fields = {"version": "1.0", "name": self.name, "online": online, "real_power": False}
        return f"{PREFIX}/presence/{self.name}", json.dumps(fields), 1, True

    def on_connect(self, *_):
        self.power_kw = None  # so that the charger is told again
        self.client.subscribe([(topic, 1) for topic in self.handlers])

    def on_message(self, _client, _data, message):
        with suppress(ValueError, KeyError, TypeError):  # a bad message is dropped
            if len(message.payload) <= 65_536:
                fields = json.loads(message.payload, parse_constant=int)  # int refuses NaN
                if str(fields["version"]).split(".")[0] == "1":
                    self.handlers[message.topic](fields, message.payload)

    def on_state(self, state, _payload):
        self.car = state

    def on_signal(self, signal, _payload):
        def place(one):
            return moment(one["slot"]["start"]), moment(one["issued_at"])

        if not (signal["ticks"] and isinstance(signal["currency"], str)):
            return
        if not self.signal or signal["simulation"] != self.signal["simulation"]:
            self.signal, self.now = signal, place(signal)[0]
            self.car = self.power_kw = self.mark = None
        elif place(signal) > place(self.signal) and self.now < moment(signal["expires_at"]):
            self.signal = signal

    def on_tick(self, tick, payload):
        if tick["simulation"] != self.signal["simulation"] or moment(tick["time"]) < self.now:
            return
        self.now = moment(tick["time"])
        if self.car:
            self.report()
            if (power_kw := self.decide()) != self.power_kw:
                self.power_kw = power_kw
                self.send(f"charger/{self.name}/set", {"version": 1, "power_kw": power_kw})
        self.client.publish(f"{PREFIX}/tock/{self.name}", payload, qos=1)

    def slots(self):
        """The start, end and price of each slot of the forecast that is not yet over."""
        start, end = (moment(self.signal["slot"][key]) for key in ("start", "end"))
        for price in self.signal["forecast_per_mwh"]:
            if end > self.now:
                yield start, end, price
            start, end = end, end + (end - start)

    def decide(self):
        car = self.car
        if not car["plugged_in"]:
            return 0
        level_kwh = car["battery_kwh"] * car["level_percent"] / 100
        if level_kwh >= car["target_kwh"]:
            return 0
        needed = HOUR * (car["target_kwh"] - level_kwh) / (EFFICIENCY * car["charge_kw"])
        deadline = moment(car["departure"]) - SPARE
        (_, _, price_now), *later = self.slots()
        cheaper = timedelta(0)
        for start, end, price in later:
            if start < deadline and None not in (price, price_now) and price < price_now:
                cheaper += min(end, deadline) - start
        return car["charge_kw"] if level_kwh < car["floor_kwh"] or cheaper < needed else 0

    def report(self):
        start, end, _ = next(self.slots())
        if self.mark and self.mark[0] == start:
            return
        if self.mark:
            began, ended, before = self.mark
            fields = {key: self.car[key] - before[key] for key in ("imported_kwh", "exported_kwh")}
            fields["slot"] = {"start": began.isoformat(), "end": ended.isoformat()}
            fields |= {"version": "1.0", "household": self.name, "issued_at": self.now.isoformat()}
            self.send(f"meter/{self.name}", fields | {"simulation": self.signal["simulation"]})
        self.mark = start, end, self.car

    def send(self, topic, fields):
        self.client.publish(f"{PREFIX}/{topic}", json.dumps(fields), qos=1)


def main(host="127.0.0.1", port=1883, name="example"):
    client = Controller(name).client
    client.connect_async(host, int(port))
    with suppress(KeyboardInterrupt):
        client.loop_forever(retry_first_connection=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
