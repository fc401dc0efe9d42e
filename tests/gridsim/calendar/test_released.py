"""The first release's controller follows the operator of real days."""

from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.gridsim.calendar.days import write_sunny_case
from tests.release.processes import TODAY, Wire, running_home, started
from tests.release.test_mixed import released  # noqa: F401

SETTINGS = """
household = "home"
timezone = "America/Los_Angeles"
clock = "simulator"
broker = { url = "mqtt://127.0.0.1:1883" }
page = { port = 0 }

[[cars]]
battery_kwh = 13.2
power_kw = 3.3
departure = "06:30"
charger = { type = "simulated", arrives = "18:00" }
"""


@pytest.mark.slow
def test_its_car_shuns_the_evening_peak_and_is_full(released, tmp_path, network, mosquitto):  # noqa: F811
    wire = Wire(network, mosquitto.start())
    (tmp_path / "emc.toml").write_text(SETTINGS)
    line = (
        f"gridsim serve --case {write_sunny_case(tmp_path).name} --broker {wire.url} --json"
        " --from 2026-10-31 --days 3 --deadline 45 --households 1000 --penetration 0.0001"
    )
    with running_home(released, tmp_path, wire), started(TODAY, tmp_path, line) as serve:
        served = wire.result(serve)
    kwh = {
        datetime.fromisoformat(report["slot"]["start"]): report["imported_kwh"]
        for report in wire.heard("valleyfill/meter/home")
    }
    for day in (date(2026, 10, 31), date(2026, 11, 1)):  # the first night is an hour longer
        arrives = datetime.combine(day, time(18), ZoneInfo("America/Los_Angeles"))
        leaves = arrives + timedelta(hours=12.5)
        night = [kwh[start] for start in sorted(kwh) if arrives <= start < leaves]
        assert sum(night) == pytest.approx(13.2)
        assert sum(night[:3]) == 0
    assert (served["days"], served["estimated_hours"], served["dropped_messages"]) == (3, {}, {})
    assert "Dropped" not in (tmp_path / "emc.log").read_text()
