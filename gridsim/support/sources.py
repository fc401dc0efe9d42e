"""Finds the source files that a user's module needs, without running it."""

import ast
from collections.abc import Iterator
from pathlib import Path

from controller.common.errors import InputError
from controller.common.files.text import MIB, read_bytes
from gridsim.support.shadowing import PACKAGES

MAX_SOURCE_BYTES = 8 * MIB


def module_files(folder: Path, module: str) -> list[Path]:
    """The file of a module in `folder`, or all those of the package that it is in."""
    place = folder
    for part in module.split("."):
        place /= part
        if (place / "__init__.py").is_file():
            return sorted(place.rglob("*.py"))
    file = place.with_name(f"{place.name}.py")
    return [file] if file.is_file() else []


def source_files(folder: Path, module: str) -> list[Path]:
    """The module's files, and those in `folder` that they import, however indirectly."""
    files = module_files(folder, module)
    for file in files:  # which grows
        for name in _imports(file):
            if name.partition(".")[0] not in PACKAGES:
                files += [new for new in module_files(folder, name) if new not in files]
    return files


def _imports(file: Path) -> Iterator[str]:
    """The modules that the file's absolute imports may stand for."""
    source = read_bytes(file, MAX_SOURCE_BYTES)
    if b"\0" in source:
        raise InputError(f"{file}: it has null bytes, as UTF-16 does. Save it as UTF-8.")
    try:
        tree = ast.parse(source, file)
    except SyntaxError as error:
        raise InputError(f"{file}, line {error.lineno or 1}: SyntaxError: {error.msg}") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
