"""Runs the points of a sweep that are not yet done, and gathers all the results."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from gridsim.support.output import progress_bar, stderr
from gridsim.sweep.folder import FORMAT, VERSION, SweepFolder
from gridsim.sweep.grid import Point, describe
from gridsim.sweep.inputs import Inputs
from gridsim.sweep.local import run_locally
from gridsim.sweep.results import Record, record, write_results
from gridsim.sweep.worker import Done, Failed

Runner = Callable[[Sequence[Point], bytes], Generator[tuple[Point, Done | Failed], None, None]]
"""Takes points and their packed inputs, and yields each point as it ends."""


@dataclass(frozen=True)
class SweepResult:
    """A record of each point, and how many of them an earlier run had finished."""

    study: str
    records: Sequence[Record]
    resumed: int
    failures: Sequence[str]
    """The settings and error of each point that failed, in the points' order."""

    def as_json(self) -> dict[str, Any]:
        """The contents of results.json."""
        return {"format": FORMAT, "version": VERSION, "study": self.study, "points": self.records}


def runner_for(scheduler: str | None, workers: int | None) -> Runner:
    """Runs points on the Dask cluster at this address, or else on local processes."""
    if scheduler is None:
        return partial(run_locally, workers=workers)
    return partial(_run_on_cluster, address=scheduler)


def run_sweep(
    study: str, points: Sequence[Point], inputs: Inputs, out: Path, runner: Runner
) -> SweepResult:
    """Begins or resumes the sweep in `out`, and writes its tables there."""
    folder = SweepFolder(out, points, inputs.digests)
    pending = [point for point in points if folder.result(point) is None]
    resumed = len(points) - len(pending)
    if resumed:
        stderr.print(f"Resuming: {resumed:,} of {len(points):,} points are done.")
    errors = _run_and_save(pending, inputs, folder, runner) if pending else {}
    records = [record(point, folder.result(point), errors.get(point.number)) for point in points]
    _mark_mixed_releases(records, [folder.release_of(point) for point in points])
    failed = [point for point in points if point.number in errors]
    failures = [f"{describe(point.settings)}: {errors[point.number]}" for point in failed]
    result = SweepResult(study, records, resumed, failures)
    write_results(out, result.as_json())
    return result


def _run_and_save(
    points: Sequence[Point], inputs: Inputs, folder: SweepFolder, runner: Runner
) -> dict[int, str]:
    """Saves each point as it ends, and returns the errors by the points' numbers."""
    errors = {}
    folder.take_over()
    with progress_bar() as bar, closing(runner(points, inputs.packed())) as outcomes:
        task = bar.add_task(f"{len(points):,} points", total=len(points))
        for point, outcome in outcomes:
            if isinstance(outcome, Done):
                folder.save(point, outcome)
            else:
                errors[point.number] = inputs.as_given(outcome.error)
            bar.advance(task)
    return errors


def _mark_mixed_releases(records: Sequence[Record], releases: Sequence[str]) -> None:
    """Warns if the results come from several releases, and names the release in each record."""
    pairs = list(zip(records, releases, strict=True))
    finished_by = sorted({release for one, release in pairs if one["result"] is not None})
    if len(finished_by) < 2:
        return
    for one, release in pairs:
        one["valleyfill"] = release
    stderr.print(
        f"These results come from valleyfill {' and '.join(finished_by)}, and may not be"
        " comparable. The tables give each point's release. To run every point on this one,"
        " name another --out.",
        markup=False,
    )


def _run_on_cluster(
    points: Sequence[Point], inputs: bytes, address: str
) -> Generator[tuple[Point, Done | Failed], None, None]:
    from gridsim.sweep.cluster import run_on_cluster  # Dask is an optional extra

    return run_on_cluster(points, inputs, address)
