"""A sweep's folder: what it is, and each finished point. See docs/guides/sweep.md."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from controller.common.errors import InputError
from controller.common.files.text import MIB, read_text
from gridsim.support.output import json_text, write_file
from gridsim.sweep.grid import Point
from gridsim.sweep.worker import Done, release

FORMAT, VERSION = "valleyfill-sweep", 1
MAX_BYTES = 256 * MIB
_CURE = "Name another --out, or delete this one."


class SweepFolder:
    """Keeps a sweep's points as they finish. A folder that holds another sweep is refused."""

    def __init__(self, folder: Path, points: Sequence[Point], digests: Mapping[str, str]) -> None:
        self._folder = folder
        self._path = folder / "sweep.json"
        self._points = points
        self._record: dict[str, Any] = {
            "format": FORMAT,
            "version": VERSION,
            "valleyfill": release(),
            "inputs": dict(digests),
            "points": [{"settings": p.settings, "arguments": p.arguments} for p in points],
        }
        if self._path.exists():
            self._record = _read_same(self._path, self._record)
        elif folder.is_dir() and any(folder.glob("[!.]*")):
            raise InputError(f"{folder}: it holds files, but no sweep. Name an empty folder.")
        else:
            self._write_record()

    def result(self, point: Point) -> dict[str, Any] | None:
        """The point's stored result. None if it has still to run, or its file is damaged."""
        return _read_object(self._place(point).with_suffix(".json"))

    def release_of(self, point: Point) -> str:
        """The release of valleyfill that gave a finished point's result."""
        others = self._record.get("other_releases", {})
        return str(others.get(str(point.number), self._record["valleyfill"]))

    def take_over(self) -> None:
        """Marks the unfinished points as this release's. The finished ones keep their own."""
        ours = release()
        finished = [point for point in self._points if self.result(point) is not None]
        releases = {str(point.number): self.release_of(point) for point in finished}
        others = {number: theirs for number, theirs in releases.items() if theirs != ours}
        if (ours, others) != (self._record["valleyfill"], self._record.get("other_releases", {})):
            self._record |= {"valleyfill": ours, "other_releases": others}
            self._write_record()

    def save(self, point: Point, done: Done) -> None:
        """Stores a point's files, and last its result, which marks it as finished."""
        for name, data in done.files.items():
            path = self._place(point) / name
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(data)
            except OSError as error:
                raise InputError(f"{path}: cannot write it ({error.strerror}).") from None
        place = self._place(point).relative_to(self._folder).as_posix()
        result = {
            key: f"{place}/{value}" if _is_written(value, done) else value
            for key, value in done.result.items()
        }
        write_file(self._place(point).with_suffix(".json"), json_text(result) + "\n")

    def _write_record(self) -> None:
        write_file(self._path, json_text(self._record, indent=1) + "\n")

    def _place(self, point: Point) -> Path:
        return self._folder / "points" / f"{point.number:05}"


def _is_written(value: object, done: Done) -> bool:
    """Whether `value` is a file that the point wrote, or a folder of them."""
    return isinstance(value, str) and any(f"{name}/".startswith(f"{value}/") for name in done.files)


def _read_same(path: Path, ours: Mapping[str, Any]) -> dict[str, Any]:
    """The stored record, from whichever release, if it is of the same sweep as ours."""
    stored = _read_object(path) or {}
    if stored.get("format") != FORMAT or not isinstance(stored.get("inputs"), dict):
        raise InputError(f"{path}: not a sweep's record. {_CURE}")
    if stored.get("version") != VERSION:
        raise InputError(
            f"{path}: sweep format {stored.get('version')!r}; this valleyfill reads {VERSION}."
            " Upgrade it."
        )
    if "valleyfill" not in stored or not isinstance(stored.get("other_releases", {}), dict):
        raise InputError(f"{path}: it does not say which release ran the sweep. {_CURE}")
    for name, digest in ours["inputs"].items():
        if stored["inputs"].get(name, digest) != digest:
            raise InputError(f"{path}: {name} has changed since this sweep began. {_CURE}")
    if stored.get("points") != ours["points"]:
        raise InputError(f"{path}: this is a sweep with other options or input files. {_CURE}")
    return stored


def _read_object(path: Path) -> dict[str, Any] | None:
    try:
        fields = json.loads(read_text(path, MAX_BYTES))
    except (InputError, ValueError, RecursionError):
        return None
    return fields if isinstance(fields, dict) else None
