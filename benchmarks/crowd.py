"""Thousands of real controllers in two hosts, on one local Mosquitto.

python -m benchmarks.crowd [CONTROLLERS]
"""

import statistics
import subprocess
import sys
import time
from contextlib import ExitStack
from itertools import pairwise

import psutil

from gridsim.case.california import california
from gridsim.fleet.sample import FleetAssumptions
from gridsim.grid.model import Conditions, Model
from gridsim.live.households import allow_connections, warm_up_hours
from gridsim.live.operator import Operator, Timing
from gridsim.policies.spread import train_spread
from gridsim.support.local_brokers import mosquitto_broker
from protocol.network import Network

count = int(sys.argv[1]) if sys.argv[1:] else 5000
case = california()
grid = Model.of(case, Conditions(deterministic=True))
policy = train_spread(case, grid, FleetAssumptions(), 0)
allow_connections(count)
closed = []

with mosquitto_broker() as broker, Network() as network, ExitStack() as stack:
    operator = Operator(network, broker, grid, policy, case.system.vehicles.per_day / count)
    operator.on_hour = lambda hour: closed.append((time.monotonic(), len(hour.reports)))
    command = [sys.executable, "-m", "gridsim", "host", "--broker", broker.url]
    hosts = []
    for part in ("1/2", "2/2"):
        hosts.append(subprocess.Popen([*command, "--controllers", str(count), "--part", part]))
        stack.callback(hosts[-1].kill)
    assert operator.await_controllers(count, 600)
    began = time.monotonic()
    operator.run([grid.mean], Timing(deadline_seconds=45, warm_up_hours=warm_up_hours(policy.kind)))
    host_mib = sum(psutil.Process(host.pid).memory_info().rss for host in hosts) / 2**20

times = [began, *(moment for moment, _ in closed)]
seconds = [after - before for before, after in pairwise(times)]
print(f"{count:,} controllers, {len(closed)} hours, {host_mib:,.0f} MiB in the two hosts")
print(f"closing an hour: median {statistics.median(seconds):.1f} s, longest {max(seconds):.1f} s")
print(f"reports lost or late: {count * len(closed) - sum(reports for _, reports in closed)}")
