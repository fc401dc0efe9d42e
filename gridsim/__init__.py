"""The grid simulator, behind the `gridsim` command and for use from Python.

The names in `__all__` are public, and docs/reference/python.md describes them. Each is imported
when it is first used, so that this package imports without the sim extra.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from gridsim.support.shadowing import refuse_shadowing

__all__ = [
    "Broadcast",
    "Cleared",
    "InputError",
    "Observation",
    "Policy",
    "Results",
    "Spread",
    "load_case",
    "simulate",
]

if TYPE_CHECKING:
    from controller.common.errors import InputError
    from gridsim.api import Results, load_case, simulate
    from gridsim.grid.broadcast import Broadcast
    from gridsim.policies.custom import Policy
    from gridsim.policies.interface import Cleared, Observation
    from protocol import Spread
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'gridsim' has no attribute {name!r}")
        refuse_shadowing()
        try:
            api = import_module("gridsim.api")
        except ModuleNotFoundError as error:
            error.add_note("gridsim needs the sim extra. In its folder: pip install '.[sim]'")
            raise
        globals()[name] = getattr(api, name)
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__
