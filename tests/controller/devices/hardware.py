"""A car, and each kind of device as its makers describe it, all on a clock that the test turns."""

import json
from datetime import timedelta

from gpiozero import Device

from gridsim.hil.charge_point import ChargePoint
from gridsim.hil.charge_point_model import ChargePointModel
from gridsim.support.local_brokers import free_port
from protocol.link import Link, Packet
from tests.support import HOUR, PATIENCE

FULL_KW = 11.04
PASSWORD = "a password for tests"


class Battery:
    def __init__(self, level_kwh=20, size_kwh=50, speed=1):
        self.plugged_in, self.level_kwh, self.size_kwh = False, level_kwh, size_kwh
        self.power_kw = self.imported_kwh = self.exported_kwh = 0
        self.speed, self.time = speed, None

    @property
    def level_percent(self):
        return 100 * self.level_kwh / self.size_kwh

    def run(self, now, power_kw):
        kwh = self.power_kw * (min(max(now - (self.time or now), 0 * HOUR), HOUR) / HOUR)
        kwh = min(kwh, self.size_kwh - self.level_kwh)
        self.level_kwh += kwh
        self.imported_kwh += max(kwh, 0)
        self.exported_kwh += max(-kwh, 0)
        full = power_kw > 0 and self.level_kwh >= self.size_kwh
        self.time, self.power_kw = now, self.speed * power_kw * (self.plugged_in and not full)


class OcppBox:
    def __init__(self, battery, password=PASSWORD, identity="box", port=None, **model):
        port = port or free_port()
        self.settings = {"type": "ocpp", "id": "box", "port": port, "password_env": "BOX_PASSWORD"}
        url = f"ws://127.0.0.1:{port}/ocpp"
        self.point = ChargePoint(url, identity, password, battery, ChargePointModel(**model))
        self.attend, self.close = self.point.attend, self.point.close

    @property
    def profiles(self):
        return [request for action, request in self.point.calls if action == "SetChargingProfile"]


class MqttBox:
    """Subclasses give `settings`, `listens`, `obey` and perhaps `tell`."""

    def __init__(self, battery, network, broker):
        self.battery, self.allowed_kw, self.timer, self.now = battery, FULL_KW, None, None
        self.told = {}
        self.link = Link(network, broker, "box", dict.fromkeys(self.listens, self._obey))
        self.close = self.link.close
        assert network.run_until(lambda: self.link.ready, PATIENCE)

    def attend(self, now):
        self.now = now
        if self.timer and now >= self.timer[0]:
            self.allowed_kw, self.timer = self.timer[1], None
        self.battery.run(now, self.allowed_kw)
        if not self.link.ready:
            self.told.clear()
        for topic, value in self.tell().items():
            if self.told.get(topic) != value and self.link.ready:
                self.told[topic] = value
                self.say(topic, value, retain=True)

    def tell(self):
        return {}

    def say(self, topic, value, retain=False):
        text = value if isinstance(value, str) else json.dumps(value)
        self.link.publish(Packet(topic, text.encode(), retain))

    def revert(self, seconds, power_kw):
        self.timer = seconds and (self.now + timedelta(seconds=seconds), power_kw)

    def _obey(self, packet):
        self.obey(packet.topic, packet.payload.decode())
        self.battery.run(self.now, self.allowed_kw)


class FreeBox(MqttBox):
    listens = ("box/set",)

    @property
    def settings(self):
        names = ("plugged_in", "level_percent", "power_kw", "imported_kwh", "exported_kwh")
        topics = {name: {"topic": "box/state", "field": name} for name in names}
        return {"type": "mqtt", "command_topic": "box/set", "min_kw": 4.14, "topics": topics}

    def obey(self, _, text):
        command = json.loads(text)
        self.allowed_kw = command["power_kw"]
        self.revert(command["expires_in_seconds"], command["fallback_kw"])

    def tell(self):
        names = self.settings["topics"]
        return {"box/state": {name: getattr(self.battery, name) for name in names}}


class TemplateBox(FreeBox):
    @property
    def settings(self):
        return super().settings | {"payload": "amp=$amps", "pause_payload": "stop"}

    def obey(self, _, text):
        self.allowed_kw = 0 if text == "stop" else 0.69 * float(text.removeprefix("amp="))


class Relay(MqttBox):
    @property
    def settings(self):
        return {"type": self.kind, "topic": "relay", "topics": {"plugged_in": "car/plug"}}

    def tell(self):
        return {"car/plug": "on" if self.battery.plugged_in else "off"}


class ShellyBox(Relay):
    kind, listens = "shelly", ("relay/rpc",)

    def obey(self, _, text):
        call, battery = json.loads(text), self.battery
        assert call["params"]["id"] == 0
        result = {"id": 0, "output": bool(self.allowed_kw), "apower": 1000 * battery.power_kw}
        result["aenergy"] = {"total": 5000 + 1000 * battery.imported_kwh}
        if call["method"] == "Switch.Set":
            result, self.allowed_kw = {"was_on": result["output"]}, FULL_KW * call["params"]["on"]
            self.revert(call["params"].get("toggle_after"), FULL_KW - self.allowed_kw)
        self.say(f"{call['src']}/rpc", {"id": call["id"], "dst": call["src"], "result": result})


class TasmotaBox(Relay):
    kind, listens = "tasmota", ("cmnd/relay/+",)

    def energy(self, kwh, watts):
        return {"Total": kwh, "Power": watts}

    def obey(self, topic, text):
        name, battery = topic.rpartition("/")[2], self.battery
        if name == "STATUS":
            energy = self.energy(5 + battery.imported_kwh, 1000 * battery.power_kw)
            self.say(f"stat/relay/STATUS{text}", {"StatusSNS": {"ENERGY": energy}})
            return
        if name == "TimedPower1":
            milliseconds, _, text = text.partition(",")
            self.revert(int(milliseconds or 0) / 1000, FULL_KW * (text == "OFF"))
        if text:
            self.allowed_kw = FULL_KW * (text == "ON")
        number = "2" * name.endswith("2")
        self.say(f"stat/relay/POWER{number}", "ON" if self.allowed_kw else "OFF")


class EvccBox(MqttBox):
    listens = ("evcc/loadpoints/1/+/set",)
    mode, amps, min_amps, vehicle = "now", 16, 6, ""
    written = ()

    @property
    def settings(self):
        return {"type": "evcc"}

    def obey(self, topic, text):
        if "mode" in topic:
            self.mode = text
            return
        self.written += (float(text),)
        if float(text) >= self.min_amps:
            self.amps = float(text)

    @property
    def allowed_kw(self):
        return {"now": 0.69 * self.amps, "off": 0}[self.mode]

    @allowed_kw.setter
    def allowed_kw(self, _):
        pass

    def tell(self):
        battery = self.battery
        values = {"connected": battery.plugged_in, "chargePower": 1000 * battery.power_kw}
        values["vehicleSoc"] = battery.level_percent * battery.plugged_in
        values |= {"minCurrent": self.min_amps, "maxCurrent": self.amps}
        values["vehicleName"] = self.vehicle
        return {f"evcc/loadpoints/1/{name}": value for name, value in values.items()}


class GpioBox:
    """A normally closed relay, pulled down, on the enable input."""

    def __init__(self, battery):
        self.battery, self.settings = battery, {"type": "gpio", "pin": 17, "plug_pin": 27}

    def attend(self, now):
        pause, plug = map(Device.pin_factory.pin, (17, 27))
        (plug.drive_low if self.battery.plugged_in else plug.drive_high)()
        self.battery.run(now, 0 if pause.function == "output" and pause.state else FULL_KW)

    def close(self):
        pass


MQTT_BOXES = {
    "mqtt": FreeBox,
    "template": TemplateBox,
    "shelly": ShellyBox,
    "tasmota": TasmotaBox,
    "evcc": EvccBox,
}
