"""Points on a Dask cluster. Dask itself moves a lost worker's points to another."""

import logging
import warnings
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError

from distributed import Client, KilledWorker, as_completed

from controller.common.errors import InputError
from gridsim.support.output import stderr
from gridsim.sweep.grid import Point
from gridsim.sweep.worker import Done, Failed, release, run_point

CONNECT_SECONDS = 10


def run_on_cluster(
    points: Sequence[Point], inputs: bytes, address: str
) -> Generator[tuple[Point, Done | Failed], None, None]:
    """Runs the points on the cluster's workers, and yields each as it ends."""
    with _connect(address) as client, warnings.catch_warnings():
        if not client.nthreads():
            stderr.print(f"{address} has no workers yet. Waiting for one.")
        # As a task, the inputs outlive any worker. Scattered, as Dask advises, they would not.
        warnings.filterwarnings("ignore", "Sending large graph")
        files = client.submit(bytes, inputs, pure=False)
        ours = release()
        futures = {
            client.submit(run_point, p.arguments, files, ours, pure=False): p for p in points
        }
        for future in as_completed(futures):
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = Failed("every worker that tried it died. Check their memory.")
            except (CancelledError, OSError):
                raise InputError(
                    f"{address}: lost the cluster. Run the sweep again to resume."
                ) from None
            yield futures.pop(future), outcome
            future.release()


def _connect(address: str) -> Client:
    # Dask logs a traceback for each failure that is reported here in a line.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        return Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{address}: no Dask scheduler answers ({error}). Give one, as in tcp://host:8786."
        ) from None
