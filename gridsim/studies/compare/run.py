"""Runs every part of a comparison, side by side."""

from collections import defaultdict
from functools import partial
from itertools import product
from typing import get_args

from rich.progress import Progress

from gridsim.studies.compare.learning import convergence, step_sizes
from gridsim.studies.compare.policies import compare_policies
from gridsim.studies.compare.study import Comparison, Tables, Weather
from gridsim.support.parallel import in_parallel


def run_comparison(study: Comparison, bar: Progress) -> Tables:
    """All of the comparison's tables, by name."""
    jobs = [partial(convergence, study), partial(step_sizes, study)]
    for weather, penetration in product(get_args(Weather), study.penetrations):
        jobs.append(partial(compare_policies, study, weather, penetration))
    tables: Tables = defaultdict(list)
    for part in bar.track(in_parallel(jobs), len(jobs), description="Comparing policies"):
        for name, rows in part.items():
            tables[name] += rows
    return tables
