"""A trace on the disk: a heading, and then one line of JSON for each entry."""

import errno
import json
import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from io import FileIO
from pathlib import Path

from controller.common.errors import InputError
from controller.common.files.text import MIB
from controller.common.trace.recorder import FORMAT, VERSION

LARGEST_BYTES = 64 * MIB
_OPENING = json.dumps({"format": FORMAT}).removesuffix("}").encode()

log = logging.getLogger(__name__)


class TraceFile:
    """Hands each line to the system at once, so that killing the process loses none."""

    def __init__(self, file: FileIO) -> None:
        self._file = file
        self.most_bytes = LARGEST_BYTES
        self.used_bytes = os.fstat(file.fileno()).st_size

    def write(self, line: str) -> None:
        """Raises OSError if the line is not written whole."""
        data = f"{line}\n".encode()
        self.used_bytes += len(data)
        if self._file.write(data) != len(data):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@contextmanager
def trace_file(path: Path, provenance: Mapping[str, object]) -> Iterator[TraceFile | None]:
    """Adds to a trace, so that a restart keeps the run that crashed. None if there is no room."""
    try:
        file = _open(path)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            cure = "Give --trace a file in a folder that you can write"
            raise InputError(f"{path}: cannot write it ({error.strerror}). {cure}.") from None
        log.warning("There is no trace, since the disk is full. The controller carries on")
        yield None
        return
    with file:
        sink = TraceFile(file)
        if sink.used_bytes >= LARGEST_BYTES:
            log.warning("%s is full, so this run is not traced. Move it, and restart", path)
            yield None
            return
        after_torn_line = "\n" if sink.used_bytes else ""
        heading = json.dumps({"format": FORMAT, "version": VERSION, **provenance})
        with suppress(OSError):  # the first entry fails too, and that is logged
            sink.write(after_torn_line + heading)
        yield sink


def _open(path: Path) -> FileIO:
    if path.exists() and not (path.is_file() and _is_empty_or_trace(path)):
        raise InputError(f"{path}: it exists, and is no trace. Give --trace another name.")
    descriptor = os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600)
    with suppress(OSError):  # a FAT stick has no permissions
        os.fchmod(descriptor, 0o600)
    return FileIO(descriptor, "a")


def _is_empty_or_trace(path: Path) -> bool:
    with path.open("rb") as file:
        return _OPENING.startswith(file.read(len(_OPENING)))
