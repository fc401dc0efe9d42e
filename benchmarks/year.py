"""The time and memory of `gridsim simulate`, for a month and for a whole series.

python -m benchmarks.year --case CASE [other options of the command]

Each run is a process of its own, which also runs the baselines and finds hindsight's schedule.
"""

import json
import os
import subprocess
import sys
import tempfile
from datetime import date, timedelta


def measure(options):
    """The run's figures, its CPU seconds and its peak resident MiB."""
    with tempfile.TemporaryFile() as output:
        command = [sys.executable, "-m", "gridsim", "simulate", "--json", *options]
        child = subprocess.Popen(command, stdout=output)
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            sys.exit("gridsim simulate failed")
        output.seek(0)
        figures = json.load(output)
    per_mib = 2**20 if sys.platform == "darwin" else 2**10
    return figures, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / per_mib


def main():
    whole = measure(sys.argv[1:])
    last = date.fromisoformat(whole[0]["start"][0][:10]) + timedelta(days=30)
    month = measure([*sys.argv[1:], "--to", str(last)])
    for figures, seconds, mib in (month, whole):
        slots = len(figures["start"])
        print(
            f"{slots:6,} slots, {figures['households']:,} households: {seconds:5.0f} s of CPU"
            f" ({1000 * seconds / slots:.1f} ms a slot), {mib:.0f} MiB,"
            f" {figures['saving_share']:.2%} of the saving"
        )
    print(f"Memory for the whole series is {whole[2] / month[2]:.2f} times that for a month")


if __name__ == "__main__":
    main()
