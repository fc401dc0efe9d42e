"""Keeps out of memory the standard modules that our libraries import and do not use.

paho imports `urllib.request` for proxies, and pydantic `importlib.metadata` for plugins. Those two
bring in the email, HTTP and archive packages, which a home on MQTT alone never needs. Sockets
import `stringprep`, which is only for host names beyond ASCII.
"""

import importlib
import importlib.util
import os
import sys
from types import ModuleType
from typing import Any


def defer_unused_imports() -> None:
    """Call it before paho and pydantic are imported. Each module still loads when it is used."""
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    _defer("stringprep")
    _defer("urllib.request")
    _defer("importlib.metadata", "entry_points")


def _defer(name: str, *functions: str) -> None:
    """Loads a module when one of its names is first read, or one of `functions` is first called.

    `importlib.util.LazyLoader` will not do, since an import statement is enough to set it off.
    """
    if name in sys.modules or not (spec := importlib.util.find_spec(name)):
        return
    stand_in = importlib.util.module_from_spec(spec)

    def real() -> ModuleType:
        if sys.modules.get(name) is stand_in:
            del sys.modules[name]
        return importlib.import_module(name)

    def forward(function: str) -> Any:
        return lambda *args, **kwargs: getattr(real(), function)(*args, **kwargs)

    vars(stand_in).update({function: forward(function) for function in functions})
    vars(stand_in)["__getattr__"] = lambda attribute: getattr(real(), attribute)
    package, _, child = name.rpartition(".")
    if package:
        setattr(sys.modules[package], child, stand_in)
    sys.modules[name] = stand_in
