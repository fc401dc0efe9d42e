"""Runs one point, in the same way on every kind of worker: a new process in an empty folder."""

import json
import os
import subprocess
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from typing import Any, NamedTuple

from gridsim.support.children import child_environment, python_module
from gridsim.sweep.inputs import unpack

# Points run side by side, and sums must not depend on how many cores a worker has.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Done(NamedTuple):
    """A point that ran: the JSON that it printed, and the files that it wrote."""

    result: dict[str, Any]
    files: dict[str, bytes]


class Failed(NamedTuple):
    """A point that did not finish, and why."""

    error: str


def release() -> str:
    """The version of valleyfill here, which every worker of a sweep must share."""
    return version("valleyfill")


def run_point(
    arguments: list[str], inputs: bytes, wanted_release: str, stop: Event | None = None
) -> Done | Failed:
    """Runs `gridsim` with these arguments, until it ends or `stop` is set."""
    if release() != wanted_release:
        return Failed(f"a worker has valleyfill {release()}. Install {wanted_release} there.")
    with TemporaryDirectory(prefix="gridsim-") as scratch:
        folder = Path(scratch).resolve() / "point"
        folder.mkdir()
        unpack(inputs, arguments, folder)
        code, output, errors = _gridsim(arguments, folder, stop or Event())
        if code:
            last = errors.strip().rpartition("\n")[2].removeprefix("Error: ")
            return Failed(last if code > 0 and last else f"its process ended with status {code}.")
        # Paths in the result must not depend on where the point happened to run.
        folder_in_json = json.dumps(f"{folder}{os.sep}")[1:-1]
        output = output.replace(folder_in_json, "")
        written = sorted(path for path in folder.rglob("*") if path.is_file())
        files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in written}
        return Done(json.loads(output), files)


def _gridsim(arguments: list[str], folder: Path, stop: Event) -> tuple[int, str, str]:
    with subprocess.Popen(
        python_module("gridsim", *arguments),
        cwd=folder,
        env=child_environment() | ONE_THREAD | {"PYTHONUTF8": "1"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        errors="replace",
    ) as process:
        while True:
            try:
                output, errors = process.communicate(timeout=0.2)
                return process.returncode, output, errors
            except subprocess.TimeoutExpired:
                if stop.is_set():
                    process.terminate()
