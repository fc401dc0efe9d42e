"""The `emc run` that the rig starts when it is given no device."""

import json
import os
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from controller.common.errors import InputError
from controller.common.trace.recorder import Entry
from gridsim.hil.emc_settings import PASSWORD_FILE
from gridsim.support.children import child_process, python_module

STOP_SECONDS = 15
KEYS_FILE = "operator.pub"


class LocalEmc:
    """A controller in a process of its own, which keeps its database when it is killed."""

    def __init__(self, folder: Path, command: Sequence[str]) -> None:
        """`command` stands for `emc`. With none, it is this Python's."""
        program = _in_own_environment(command) if command else python_module("controller")
        self._trace = folder / "trace.jsonl"
        self._command = [*program, "run", str(folder / "emc.toml"), "--trace", str(self._trace)]
        self._entries: list[Entry] = []
        self._read_bytes = 0
        self._log = folder / "log"
        self._running = ExitStack()
        self._child: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        """Starts it, with what it had stored."""
        log = self._running.enter_context(self._log.open("ab"))
        self._child = self._running.enter_context(child_process(self._command, stderr=log))

    def kill(self) -> None:
        """Ends it with no chance to tidy up."""
        self._child = None
        self._running.close()

    def stop(self) -> None:
        """Ends it as its service would, so that it lets go of its devices."""
        if self._child and not self.has_ended():
            self._child.terminate()
            with suppress(subprocess.TimeoutExpired):
                self._child.wait(STOP_SECONDS)
            self.kill()

    def trace(self) -> list[Entry]:
        """Its trace so far, with each run's heading, and without lines that are not whole."""
        with suppress(FileNotFoundError), self._trace.open("rb") as file:
            file.seek(self._read_bytes)
            *lines, unfinished = file.read().split(b"\n")
            self._read_bytes = file.tell() - len(unfinished)
            for line in lines:
                with suppress(ValueError):
                    self._entries.append(json.loads(line))
        return self._entries

    def has_ended(self) -> bool:
        """Whether it has stopped by itself."""
        return self._child is not None and self._child.poll() is not None

    def last_words(self) -> str:
        """The last line of its log."""
        last = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
        return last.partition("emc.toml: ")[2] or last or "it ended without a word"


@contextmanager
def local_emc(
    settings: str, password: str, command: Sequence[str], keys: str = ""
) -> Iterator[LocalEmc]:
    """Runs `emc run` on these settings. If it ends by itself, its last words are the error.

    The settings may name `PASSWORD_FILE` and `KEYS_FILE`, which hold `password` and `keys`.
    """
    with TemporaryDirectory() as name:
        folder = Path(name)
        (folder / PASSWORD_FILE).write_text(password)
        (folder / KEYS_FILE).write_text(keys)
        (folder / "emc.toml").write_text(f"seed = 0\n{settings}", encoding="utf-8")
        emc = LocalEmc(folder, command)
        try:
            emc.start()
            yield emc
        except InputError:
            if not emc.has_ended():
                raise
            raise InputError(f"emc cannot run this scenario: {emc.last_words()}") from None
        finally:
            emc.kill()


def _in_own_environment(command: Sequence[str]) -> list[str]:
    """Another Python must not be handed this one's packages, as other children are."""
    path = os.environ.get("PYTHONPATH")
    return ["env", *([f"PYTHONPATH={path}"] if path else ["-u", "PYTHONPATH"]), *command]
