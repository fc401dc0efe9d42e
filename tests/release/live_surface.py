"""Lists the topics, messages and routes of a running home and operator, one name to a line."""

import json
import re
from datetime import timedelta
from itertools import count, cycle

from protocol import encode
from tests.release.fields import fields_of
from tests.release.live import SERVE, STOPPED_AT, four_hours_of_prices
from tests.release.processes import PASSWORD, Wire, running_home, started

RELAYS = {
    "shelly": 'type = "shelly"\ntopic = "shelly"',
    "tasmota": 'type = "tasmota"\ntopic = "plug"',
    "evcc": 'type = "evcc"',
    "template": 'type = "mqtt"\ncommand_topic = "template/set"\npayload = "$kw $watts $amps"',
}
CAR = """
[[cars]]
name = "{name}"
battery_kwh = 50
power_kw = 11
departure = "12:00"

[cars.charger]
{keys}
real_power = false
min_on_minutes = 0
min_off_minutes = 0
start_delay_seconds = 0
"""
JSON_ROUTES = (
    *("/health", "/api/v1/status", "/api/v1/history?limit=1"),
    *("/api/v1/cars/wired/plan", "/page/plan/wired?width=400"),
)
# Home Assistant keeps an entity's history and wiring by these, and a Shelly is called by method.
LASTING_VALUES = ("_topic", "unique_id", "identifiers[]", "platform", "options[]", "method")
# What this module says itself, and Home Assistant's devices but the first, which are all alike.
LEFT_OUT = re.compile(
    r"box/state|evcc/(?!.*/set$)|homeassistant/status|(?!.*wired).*/(config|state)$"
)


def watch(checkout, folder, network, mosquitto, box, enough):
    """Runs a home with every MQTT charger until `enough(names)`, after a day of an operator."""
    log = folder / "mosquitto.log"
    mosquitto.settings += f"\nlog_type subscribe\nlog_timestamp false\nlog_dest file {log}"
    wire = Wire(network, mosquitto.start())
    names = _operator(checkout, folder, wire)
    with (folder / "home/emc.toml").open("a") as settings:
        settings.writelines(CAR.format(name=name, keys=keys) for name, keys in RELAYS.items())
        settings.write("[home_assistant]\n")
    wire.say("valleyfill/signal", b"", retain=True)
    wire.say("box/state", box, retain=True)
    for name, value in {"connected": True, "minCurrent": 6, "maxCurrent": 16}.items():
        wire.say(f"evcc/loadpoints/1/{name}", value, retain=True)
    with running_home(checkout, folder / "home", wire) as home:
        wire.say("valleyfill/signal", encode(four_hours_of_prices(STOPPED_AT)))
        home.tick(STOPPED_AT + timedelta(minutes=1))
        names |= _routes(home)
        with started(checkout, folder / "home", "emc status here.toml --json") as status:
            names |= fields_of("emc status", wire.result(status))
        for turn, mode in zip(count(), cycle(("now", "pause"))):
            for car in RELAYS:
                home.ask(f"/api/v1/cars/{car}/wish", {"mode": mode})
            home.tick(STOPPED_AT + timedelta(minutes=2, seconds=turn))
            wire.say("homeassistant/status", b"online")
            names |= _published(wire) | _subscribed(log) | _metrics(home)
            if enough(names):
                break
            network.run_until(lambda: False, 0.1)
    return names


def _operator(checkout, folder, wire):
    options = f"--broker {wire.url} --policy flat --wait 0 --deadline 0 --days 1"
    with started(checkout, folder, f"{SERVE} {options}") as serve:
        return fields_of("gridsim serve", wire.result(serve))


def _routes(home):
    names = {field for path in JSON_ROUTES for field in fields_of(f"GET {path}", home.ask(path))}
    wish = {"mode": "auto", "departure": "11:00", "target_kwh": 50}
    names |= fields_of("POST /api/v1/cars/wired/wish", home.ask("/api/v1/cars/wired/wish", wish))
    headers, _ = home.request("/page/login", {"password": PASSWORD})
    names.add(f"POST /page/login: cookie {headers['Set-Cookie'].partition('=')[0]}")
    names.add(f"GET /: {home.request('/')[0].get_content_type()}")
    columns = home.request("/api/v1/history.csv")[1].splitlines()[0].split(",")
    names |= {f"GET /api/v1/history.csv: {at} {name}" for at, name in enumerate(columns, 1)}
    return names


def _metrics(home):
    text = home.request("/metrics")[1]
    found = re.findall(r'^# TYPE (.*)|^(\w+\{car="wired"\})', text, re.MULTILINE)
    return {f"GET /metrics: {kind or sample}" for kind, sample in found}


def _published(wire):
    names = set()
    for topic, payload, _ in set(wire.packets):
        if LEFT_OUT.match(topic):
            continue
        if payload.startswith(b"{"):
            names |= fields_of(topic, json.loads(payload), LASTING_VALUES)
        else:
            names.add(f"{topic}: {re.sub(r'[0-9]{5,}', 'N', payload.decode())}".strip())
    return names


def _subscribed(log):
    filters = re.findall(r"^(?!wire)\S+ [012] (\S+)$", log.read_text(), re.MULTILINE)
    return {f"subscribes to {re.sub('emc-[0-9a-f]{8}', 'emc-N', one)}" for one in filters}
