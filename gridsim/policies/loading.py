"""Loads the policy that `--policy module:Class` names, and traces its errors to its own lines."""

import inspect
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Self

from controller.common.errors import InputError
from gridsim.grid.broadcast import Broadcast
from gridsim.policies.custom import CustomPolicy, Policy
from gridsim.policies.interface import Cleared, Observation
from gridsim.support.sources import module_files, source_files


@dataclass(frozen=True)
class PolicyReference:
    """Where a user's policy is. Making one runs none of its code."""

    text: str
    """As the user wrote it."""
    folder: Path
    """The one from which the module is imported."""
    module: str
    name: str
    installed: bool
    """The module is on Python's path, and not in the working folder or one that `text` names."""

    @classmethod
    def parse(cls, text: str) -> Self:
        """Reads `module:Class` or `folder/file.py:Class`, and finds the module."""
        place, _, name = text.rpartition(":")
        folder, module = Path(place).parent, Path(place).name.removesuffix(".py")
        if not (name.isidentifier() and all(module.split("."))):
            raise InputError(f"{text}: write a policy as module:Class or folder/file.py:Class.")
        if module_files(folder, module):
            return cls(text, folder, module, name, installed=False)
        if place == module and (home := _installed_in(module)):
            return cls(text, home, module, name, installed=True)
        file = folder / f"{module.replace('.', os.sep)}.py"
        raise InputError(f"{text}: there is no {file}, and no such module. Correct the name.")

    def files(self) -> list[Path]:
        """Its source: the module, and the modules beside it that it imports."""
        if self.installed:
            return module_files(self.folder, self.module)
        return source_files(self.folder, self.module)


class LoadedPolicy(CustomPolicy):
    """A policy that a command runs. An error in it is bad input, named by file and line."""

    def __init__(self, reference: PolicyReference) -> None:
        self._reference = reference
        self._files = {file.resolve(): file for file in reference.files()}
        policy_class = self._import()
        with self._user_code():
            super().__init__(policy_class(), reference.name)

    def signal(self, now: Observation) -> Broadcast:
        """Its broadcast."""
        with self._user_code(self._policy.signal):
            return super().signal(now)

    def observe(self, slot: int, cleared: Cleared) -> None:
        """Passes the slot on."""
        with self._user_code(self._policy.observe):
            super().observe(slot, cleared)

    def _import(self) -> type[Policy]:
        reference = self._reference
        if not reference.installed:
            sys.path.insert(0, str(reference.folder.resolve()))
        with self._user_code():
            module = import_module(reference.module)
        if Path(getattr(module, "__file__", None) or "").resolve() not in self._files:
            raise InputError(
                f"{reference.text}: another module is called {reference.module}. Rename your file."
            )
        found = getattr(module, reference.name, None)
        if not (isinstance(found, type) and issubclass(found, Policy)):
            raise InputError(
                f"{reference.text}: the module has no subclass of gridsim.Policy by that name."
                f" Begin it with: class {reference.name}(gridsim.Policy):"
            )
        return found

    @contextmanager
    def _user_code(self, method: object = None) -> Iterator[None]:
        """What it prints goes to standard error, which keeps `--json` whole."""
        try:
            with redirect_stdout(sys.stderr):
                yield
        except (Exception, SystemExit) as error:
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            cause = " ".join(str(error).split())
            raise InputError(f"{self._place(error, method)}: {kind}{cause}") from error

    def _place(self, error: BaseException, method: object) -> str:
        """The user's last line in the traceback, or else the method that was called."""
        frames = traceback.extract_tb(error.__traceback__)
        lines = [(frame.filename, frame.lineno) for frame in frames]
        if inspect.ismethod(method):
            lines.insert(0, (method.__code__.co_filename, method.__code__.co_firstlineno))
        for filename, line in reversed(lines):
            if file := self._files.get(Path(filename).resolve()):
                return f"{file}, line {line}"
        return self._reference.text


def _installed_in(module: str) -> Path | None:
    """The folder on Python's path that holds the module."""
    spec = find_spec(module.partition(".")[0])
    if spec is None:
        return None
    places = spec.submodule_search_locations or [spec.origin or ""]
    folders = (Path(place).parent for place in places if place)
    return next((folder for folder in folders if module_files(folder, module)), None)
