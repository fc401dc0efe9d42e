"""Runs and measures the processes of the benchmarks beside PyPSA."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Run(NamedTuple):
    result: dict
    cpu_seconds: float
    wall_seconds: float
    peak_mb: float


def measure(*command):
    """The command prints JSON on its last line."""
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        lines = process.stdout.read().splitlines()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command[0]} failed")
    seconds = usage.ru_utime + usage.ru_stime, time.perf_counter() - began
    return Run(json.loads(lines[-1]), *seconds, usage.ru_maxrss * 1024 / 1e6)


def on_pypsa(python, task, case, **problem):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "problem.npz"
        np.savez(
            path,
            capacity_mw=case.plants.capacity_mw,
            cost_per_mwh=case.plants.cost_per_mwh,
            must_run_mw=case.system.must_run_mw,
            lost_load_per_mwh=case.system.lost_load_per_mwh,
            **problem,
        )
        return measure(python, Path(__file__).with_name("pypsa_peer.py"), task, path)
