"""A checkout's programs as separate processes, seen only through the broker and the page."""

import json
import os
import re
import subprocess
import sys
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path

from protocol.link import Link, Packet
from tests.support import PATIENCE, command

TODAY = Path(__file__).parents[2]
V1 = Path(__file__).with_name("v1")
PASSWORD = "not a secret"


def environment(checkout):
    """With it, Python imports valleyfill from `checkout` and not from the working folder."""
    paths = {"PYTHONPATH": str(checkout), "PYTHONSAFEPATH": "1"}
    return os.environ | paths | {"PAGE_PASSWORD": PASSWORD}


@contextmanager
def started(checkout, folder, line):
    """Runs in `folder`, and logs to a file there that is named after the program."""
    name, *arguments = line.split()
    with (
        (folder / f"{name}.log").open("a") as log,
        subprocess.Popen(
            command(name, *arguments),
            cwd=folder,
            env=environment(checkout),
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
        ) as process,
    ):
        try:
            yield process
        finally:
            process.kill()
            sys.stderr.write(Path(log.name).read_text()[-2000:])  # pytest shows it on failure


class Wire:
    """Hears everything on a broker, and speaks as the operator and the devices."""

    def __init__(self, network, broker):
        self.url = broker.url
        self.packets = []
        self._network = network
        self._link = Link(network, broker, f"wire-{id(self)}", {"#": self.packets.append})
        self.wait(lambda: self._link.ready)

    def wait(self, done):
        assert self._network.run_until(done, PATIENCE), self.packets[-5:]

    def heard(self, topic):
        """The JSON messages on `topic`, leaving out any retained from before."""
        return [json.loads(p.payload) for p in self.packets if p.topic == topic and not p.retain]

    def say(self, topic, payload, retain=False):
        data = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        self._link.publish(Packet(topic, data, retain))
        self.wait(lambda: self._link.flushed)

    def result(self, process):
        """What a process prints with --json, once it ends."""
        self.wait(lambda: process.poll() is not None)
        assert process.returncode == 0
        return json.load(process.stdout)


class Home:
    """A running `emc run` of the household "home"."""

    def __init__(self, wire, log):
        self._wire = wire
        self._ticks = 0
        address = re.compile(r"The page is at http://127.0.0.1:(\d+)")
        wire.wait(lambda: address.search(log.read_text()))
        self._port = int(address.search(log.read_text())[1])
        wire.wait(lambda: any(one["online"] for one in wire.heard("valleyfill/presence/home")))

    def request(self, path, body=None):
        """The reply's headers and text. With a body, it is a POST."""
        headers = {"Authorization": f"Bearer {PASSWORD}", "Content-Type": "application/json"}
        page = HTTPConnection("127.0.0.1", self._port, timeout=PATIENCE)
        try:
            page.request("POST" if body else "GET", path, body and json.dumps(body), headers)
            reply = page.getresponse()
            text = reply.read().decode()
        finally:
            page.close()
        assert reply.status == 200, f"{path}: {text}"
        return reply.headers, text

    def ask(self, path, body=None):
        return json.loads(self.request(path, body)[1])

    def tick(self, time):
        """Sets its clock, and waits until it has acted."""
        self._ticks += 1
        tick = {"version": "1.0", "simulation": "pinned", "number": self._ticks}
        tick["time"] = time.isoformat()
        self._wire.say("valleyfill/tick", tick)
        self._wire.wait(lambda: tick in self._wire.heard("valleyfill/tock/home"))


@contextmanager
def running_home(checkout, folder, wire):
    """Runs `folder`'s emc.toml on the wire's broker, and stops it as systemd would."""
    settings = (folder / "emc.toml").read_text().replace("mqtt://127.0.0.1:1883", wire.url)
    (folder / "here.toml").write_text(settings)
    with started(checkout, folder, "emc run here.toml") as process:
        yield Home(wire, folder / "emc.log")
        process.terminate()
        wire.wait(lambda: process.poll() is not None)
        assert process.returncode == 0
