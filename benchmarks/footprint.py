"""The memory of a running `emc`, beside a Python that has only imported its libraries.

python -m benchmarks.footprint    (Linux)
"""

import re
import subprocess
import sys
from datetime import UTC
from pathlib import Path

from controller.settings import BrokerSettings
from gridsim.broker import embedded_broker
from gridsim.case.california import california
from gridsim.daily.model import Conditions, Model
from gridsim.daily.training import Training, train, training_rng, unseen_days
from gridsim.live.desk import SlopeDesk
from gridsim.live.households import emc_process, identical_homes
from gridsim.live.operator import Operator, Timing
from protocol.network import Network

DAYS = 30
PEER = """
import paho.mqtt.client, pydantic
pydantic.create_model("Message", version=(str, ...))
input("ready\\n")
"""


def peak_mib(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024


with subprocess.Popen(
    [sys.executable, "-c", PEER], stdin=subprocess.PIPE, stdout=subprocess.PIPE
) as peer:
    peer.stdout.readline()
    peer_mib = peak_mib(peer)
    peer.kill()

model = Model.of(california(), Conditions())
desk = SlopeDesk(train(model, "emc", Training()), training_rng(0))
[home] = identical_homes(california(), model, 1, discharge=False)
with (
    embedded_broker() as broker,
    Network() as network,
    emc_process(home.settings(BrokerSettings(url=broker.url), 0)) as emc,
):
    operator = Operator(network, broker, model, desk, california().system.vehicles.per_day)
    assert operator.await_controllers(1, 30)
    operator.run(unseen_days(model, 0, DAYS).each(), Timing(zone=UTC))
    emc_mib = peak_mib(emc)

print(f"paho and pydantic alone   {peer_mib:5.1f} MiB")
print(f"emc run, after {DAYS} days    {emc_mib:5.1f} MiB (target: at most 40)")
print(f"ratio                     {emc_mib / peer_mib:5.2f}")
