"""Copes with a user's own controller.py or protocol.py, which Python would import instead of ours.

It must import neither of them itself.
"""

import sys
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("controller", "protocol", "gridsim")

_ROOT = Path(__file__).resolve().parents[2]


def unshadowed_path() -> list[str]:
    """`sys.path`, with the folders that hold a namesake of one of our packages moved to the end."""
    return sorted(sys.path, key=_holds_a_namesake)


def refuse_shadowing() -> None:
    """Raises an ImportError that names the user's file, if it hides one of our packages.

    It is for a user's own process, in which that name is theirs to use.
    """
    for name in PACKAGES:
        spec = find_spec(name)
        if spec and spec.origin and not _is_ours(spec.origin, name):
            raise ImportError(
                f"{spec.origin} shadows valleyfill's own package {name!r}, so that cannot be"
                " imported. Give your module another name.",
                name=name,
                path=spec.origin,
            )


def _holds_a_namesake(folder: str) -> bool:
    specs = (PathFinder.find_spec(name, [folder]) for name in PACKAGES)
    return any(spec and spec.origin and not _is_ours(spec.origin, spec.name) for spec in specs)


def _is_ours(origin: str, package: str) -> bool:
    return Path(origin).resolve().parent == _ROOT / package
