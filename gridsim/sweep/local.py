"""Points on this computer's processes."""

import os
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from threading import Event

from gridsim.sweep.grid import Point
from gridsim.sweep.worker import Done, Failed, release, run_point


def run_locally(
    points: Sequence[Point], inputs: bytes, workers: int | None
) -> Generator[tuple[Point, Done | Failed], None, None]:
    """Runs each point in a process of its own, and yields it as it ends."""
    stop = Event()
    pool = ThreadPoolExecutor(workers or _cores())  # each thread only waits for a process
    ours = release()
    try:
        futures = {pool.submit(run_point, p.arguments, inputs, ours, stop): p for p in points}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
