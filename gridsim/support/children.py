"""Child processes that end when this one does, even if it is killed."""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gridsim.support.shadowing import unshadowed_path

# A watcher waits for our end of a pipe to close, then kills its process group.
_TETHER = 'exec 3<&0; (read -r _ <&3; kill -9 0) >/dev/null 2>&1 & exec "$@" 3<&- </dev/null'


def python_module(name: str, *arguments: str | Path) -> list[str]:
    """The command that runs one of our modules, whatever the working folder holds."""
    return [sys.executable, "-P", "-m", name, *map(str, arguments)]


def child_environment() -> dict[str, str]:
    """This process's environment, in which a Python child imports what this one would."""
    folders = (str(Path(folder).absolute()) for folder in unshadowed_path())
    return os.environ | {"PYTHONPATH": os.pathsep.join(folders)}


@contextmanager
def child_process(
    command: Sequence[str | Path], **streams: Any
) -> Iterator[subprocess.Popen[bytes]]:
    """Runs a command for as long as the block lasts.

    It has a session of its own, so Ctrl-C reaches only this process, which stops it in turn.
    """
    tethered = ["sh", "-c", _TETHER, "sh", *command]
    with subprocess.Popen(
        tethered, stdin=subprocess.PIPE, start_new_session=True, env=child_environment(), **streams
    ) as child:
        try:
            yield child
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(child.pid, signal.SIGKILL)
