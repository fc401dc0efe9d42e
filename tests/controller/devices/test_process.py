"""An unmodified `emc run`, on the real clock, with a charge point on a real socket."""

import subprocess
import time
from datetime import UTC, datetime

from tests.controller.commands import write_prices
from tests.controller.devices.hardware import FULL_KW, PASSWORD, Battery, OcppBox
from tests.support import HOUR, PATIENCE, running

SETTINGS = """
household = "home"
timezone = "UTC"
source.file = "prices.csv"

[[cars]]
energy_kwh = 5
power_kw = 11
departure = "{departure:%H:%M}"
charger = {{ type = "ocpp", id = "box", port = {port}, password_file = "password" }}
"""


def test_a_killed_controller_leaves_a_pause_that_ends(tmp_path):
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    write_prices(tmp_path / "prices.csv", hour, [0.3] * 4 + [0.1] + [0.3] * 4)
    (tmp_path / "password").write_text(PASSWORD + " \r\n")
    battery = Battery()
    battery.plugged_in = True
    box, path = OcppBox(battery), tmp_path / "emc.toml"
    path.write_text(SETTINGS.format(departure=hour + 8 * HOUR, port=box.settings["port"]))
    with running("emc", "run", path, stderr=subprocess.PIPE) as process:
        log = [next(line for line in process.stderr if "Running as" in line)]
        deadline = time.monotonic() + PATIENCE
        while not (box.profiles and battery.power_kw == 0):
            assert time.monotonic() < deadline
            box.attend(datetime.now(UTC))
            time.sleep(0.01)
        log.append(next(line for line in process.stderr if "Waiting to charge" in line))
    assert f"at {hour + 4 * HOUR:%H:%M}" in log[-1]
    box.attend(datetime.now(UTC) + 0.9 * HOUR)
    assert battery.power_kw == 0
    box.attend(datetime.now(UTC) + HOUR)
    assert battery.power_kw == FULL_KW
    box.close()
