"""The joint plan for cars behind a fuse, beside a MILP on HiGHS for the same random nights.

    python -m benchmarks.joint_plan [NIGHTS]

Times are CPU time, and include building each side's problem.
"""

import statistics
import sys
import time

from tests.controller.fuse_nights import gap, random_night
from tests.support import HOUR


def main(nights: int) -> None:
    ratios, own_seconds, gaps = [], [], []
    for seed in range(nights):
        night = random_night(seed, length=HOUR)
        started = time.process_time()
        runs = night.made()
        planned = time.process_time()
        milp = night.optimum(turns=False)
        solved = time.process_time()
        if milp is not None:
            own_seconds.append(planned - started)
            ratios.append((solved - planned) / own_seconds[-1])
            gaps.append(gap(night, runs, milp, night.at_once()))
    print(f"{len(ratios)} of {nights} nights have a MILP solution.")
    print(f"Joint plan: {1000 * statistics.median(own_seconds):.1f} ms (median).")
    print(f"The MILP takes {statistics.median(ratios):.1f} times as long (median).")
    print(f"Worst loss of the MILP's saving: {max(gaps):.2%}.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 60)
