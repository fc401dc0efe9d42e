"""200 iterations of the dissertation's trainer, beside the same algorithm on linprog.

python -m benchmarks.training [CASE]
"""

import sys
import time
import timeit
from itertools import islice
from pathlib import Path

from benchmarks.linprog_adp import train_with_linprog
from gridsim.case.read import read_case
from gridsim.daily import dissertation
from gridsim.daily.training import Training, train
from gridsim.grid.model import Conditions, Model
from gridsim.grid.seeds import training_rng

case = read_case(Path(sys.argv[1]) if sys.argv[1:] else None)
model = Model.of(case, Conditions())


def ours():
    return train(model, "iso", Training(trainer="dissertation", iterations=200))


our_seconds = sorted(timeit.repeat(ours, timer=time.process_time, number=1, repeat=5))[2]
days = list(islice(dissertation.days(model, training_rng(0)), 200))
began = time.process_time()
slopes = train_with_linprog(case, model, days)
peer_seconds = time.process_time() - began

print(f"merit order  {our_seconds:7.3f} CPU s (median of 5)")
print(f"linprog      {peer_seconds:7.3f} CPU s")
print(f"ratio        {peer_seconds / our_seconds:7.0f} (target: at least 200)")
print(
    f"largest difference in a slope: {abs(slopes - ours().forecast.charge_slopes).max():.2g} $/MWh"
)
