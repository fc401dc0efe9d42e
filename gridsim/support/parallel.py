"""Independent jobs on all of this machine's cores."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")


def in_parallel(jobs: Sequence[Callable[[], T]]) -> Iterator[T]:
    """Runs the jobs side by side, and yields their results in order.

    Inside a worker process, which may have no children of its own, they run in turn.
    """
    workers = min(os.cpu_count() or 1, len(jobs))
    if workers < 2 or multiprocessing.parent_process():
        yield from map(_call, jobs)
        return
    # Ctrl-C is the parent's to handle: leaving this block stops the workers.
    ignore = (signal.SIGINT, signal.SIG_IGN)
    with multiprocessing.get_context("spawn").Pool(workers, signal.signal, ignore) as pool:
        yield from pool.imap(_call, jobs)


def _call(job: Callable[[], T]) -> T:
    return job()
