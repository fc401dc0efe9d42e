import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings

from gridsim.support.local_brokers import Mosquitto, embedded_broker
from protocol.network import Network

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# A shell's background job ignores Ctrl-C, and the processes that tests start would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    is_skip = report.skipped and not hasattr(report, "wasxfail")
    if is_skip and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"nothing may be skipped in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def shared():
    """The folder of real data files and reference cases, which is not part of the project."""
    default = Path(__file__).parents[2] / "shared"
    folder = Path(os.environ.get("VALLEYFILL_DATA", default))
    if not (folder / "cases").is_dir():
        pytest.skip("the reference data is absent; VALLEYFILL_DATA names its folder")
    return folder


@pytest.fixture
def network():
    with Network() as network:
        yield network


@pytest.fixture
def mosquitto(tmp_path):
    """Not yet started, so that a test can configure it."""
    if not Mosquitto.program():
        pytest.skip("Mosquitto is not installed")
    server = Mosquitto(tmp_path)
    yield server
    server.stop()


@pytest.fixture
def embedded():
    with embedded_broker() as broker:
        yield broker


@pytest.fixture(params=["embedded", "mosquitto"])
def broker(request):
    server = request.getfixturevalue(request.param)
    return server.start() if request.param == "mosquitto" else server
