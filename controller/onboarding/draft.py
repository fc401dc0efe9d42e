"""A settings file in the making, with the secrets that go in files beside it."""

import os
import stat
import tomllib
from collections.abc import Callable
from pathlib import Path

from controller.common.errors import InputError
from controller.common.files.toml import validate
from controller.common.files.toml_writer import toml_value
from controller.settings import Settings

_COMMENT_COLUMN = 34


class Draft:
    """Collects commented lines of TOML, and advice to show once they are saved."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.advice: list[str] = []
        self._lines: list[str] = []
        self._secrets: dict[Path, str] = {}

    def note(self, comment: str) -> None:
        """Adds a line of comment."""
        self._lines.append(f"# {comment}")

    def table(self, header: str, comment: str, *, on: bool = True) -> None:
        """Begins a table. One that is not `on` is commented out."""
        self._lines += ["", f"# {comment}", header if on else f"# {header}"]

    def set(self, key: str, value: object, comment: str = "") -> None:
        """Adds a setting, with its comment beside it."""
        self._add(f"{key} = {_literal(value)}", comment)

    def offer(self, key: str, value: object, example: object, comment: str = "") -> None:
        """Sets the value if there is one, and else shows an example."""
        if value is None:
            self._add(f"# {key} = {_literal(example)}", comment)
        else:
            self.set(key, value, comment)

    def secret(self, name: str, make: Callable[[], str]) -> Path:
        """The name of a file beside the settings, which will hold the secret from `make`.

        A file that is there already is kept, since a charger or a phone may know it.
        """
        path = self.path.parent / name
        if path.exists():
            self.advice.append(f"Kept {path} as it was.")
        else:
            self._secrets[path] = make()
        return Path(name)

    def save(self) -> None:
        """Writes the settings and their secrets, but only if `emc run` would take them."""
        text = "\n".join([*self._lines, ""])
        try:
            validate(Settings, tomllib.loads(text), "these answers do not fit")
            data = text.encode()
        except (ValueError, UnicodeError):
            cause = "an answer holds a character that is not text"
            raise InputError(f"{cause}. Type it again.") from None
        folder = self.path.parent
        try:
            folder.mkdir(parents=True, exist_ok=True)
            # An installed folder hands its group, the service's, to new files.
            mode = 0o640 if folder.stat().st_mode & stat.S_ISGID else 0o600
            for path, secret in self._secrets.items():
                _write(path, os.fsencode(f"{secret}\n"), mode)
            _write(self.path, data, 0o644)
        except OSError as error:
            cure = "Use sudo, or name another file"
            raise InputError(f"{self.path}: cannot write it ({error.strerror}). {cure}.") from None

    def _add(self, line: str, comment: str) -> None:
        self._lines.append(f"{line:{_COMMENT_COLUMN}}  # {comment}" if comment else line)


def _literal(value: object) -> str:
    if isinstance(value, int | float):
        rounded = float(f"{value:.10g}")
        return toml_value(int(rounded) if rounded.is_integer() else rounded)
    return toml_value(str(value))


def _write(path: Path, data: bytes, mode: int) -> None:
    """Writes a file, whole or not at all."""
    new = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        descriptor = os.open(new, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
        with os.fdopen(descriptor, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        new.replace(path)
    finally:
        new.unlink(missing_ok=True)
