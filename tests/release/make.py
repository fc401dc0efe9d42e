"""Pins a release: python -m tests.release.make CHECKOUT FOLDER

CHECKOUT holds the release's source. FOLDER already holds what a person writes: settings/,
home/emc.toml and scenario.toml. For a new release, copy those from the last one and add the new
keys. The release writes the rest, and expected.json records what it makes of each file.
surface.json lists its public names.
Never run it again on the folder of a past release.
"""

import json
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from gridsim.support.local_brokers import Mosquitto, mosquitto_broker
from protocol.network import Network
from tests.release import live, live_surface
from tests.release.processes import TODAY, Wire, environment

SERVED = ("spread.json", "served-spread.json", "served-iso.json")
WATCH_SECONDS = 15
# The checkout has a `tests` package too, so today's is imported by its path.
_CALL = """
import json, sys
sys.path.insert(0, {today!r})
import tests
del sys.path[0]
from tests.release.{module} import {function}
print(json.dumps({function}()))
"""


def call(checkout, folder, module, function):
    """Calls a function of a module beside this one, with the checkout's valleyfill."""
    code = _CALL.format(today=str(TODAY), module=module, function=function)
    printed = subprocess.check_output(
        [sys.executable, "-c", code], cwd=folder, env=environment(checkout)
    )
    return json.loads(printed)


@contextmanager
def copy_of(folder):
    """A scratch copy of `folder`, and a wire to a new broker."""
    with TemporaryDirectory() as scratch, mosquitto_broker() as broker, Network() as network:
        shutil.copytree(folder, scratch, dirs_exist_ok=True)
        yield Path(scratch), Wire(network, broker)


def write_home(checkout, folder):
    (folder / "emc.sqlite").unlink(missing_ok=True)
    with copy_of(folder) as (scratch, wire):
        box = live.write_database(checkout, scratch, wire)
        shutil.copy(scratch / "emc.sqlite", folder)
    return box


def pin_files(checkout, folder):
    box = write_home(checkout, folder / "home")
    with copy_of(folder / "home") as (scratch, wire):
        database = live.open_database(checkout, scratch, wire, box)
    call(checkout, folder, "files", "write")
    for kind in ("spread", "iso"):
        with copy_of(folder) as (scratch, wire):
            live.write_served_policy(checkout, scratch, wire, kind)
            shutil.copy(scratch / f"policies/served-{kind}.json", folder / "policies")
    broadcasts = {}
    for name in SERVED:
        with copy_of(folder) as (scratch, wire):
            broadcasts[name] = live.open_served_policy(checkout, scratch, wire, name)
    with copy_of(folder) as (scratch, _):
        expected = call(checkout, scratch, "files", "open_all")
    expected |= {"box": box, "database": database, "broadcasts": broadcasts}
    (folder / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")


def pin_surface(checkout, folder):
    with copy_of(folder) as (scratch, _):
        names = call(checkout, scratch, "surface", "list_all")
    box = json.loads((folder / "expected.json").read_text())["box"]
    with copy_of(folder) as (scratch, _), Network() as network:
        broker, end = Mosquitto(scratch), time.monotonic() + WATCH_SECONDS
        seen = live_surface.watch(
            checkout, scratch, network, broker, box, lambda _: time.monotonic() > end
        )
        broker.stop()
    names["live"] = sorted(seen)
    (folder / "surface.json").write_text(json.dumps(names, indent=1, sort_keys=True) + "\n")


if __name__ == "__main__":
    checkout, folder = (Path(argument).resolve() for argument in sys.argv[1:])
    pin_files(checkout, folder)
    pin_surface(checkout, folder)
