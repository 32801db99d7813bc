"""Files to curve sets, and results to files. Each name is imported on first use."""

from importlib import import_module
from typing import Any

_HOMES = {
    "read_curves": "reader",
    "iter_curves": "reader",
    "read_table": "table",
    "save": "store",
    "load": "store",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pvlab.io' has no attribute {name!r}")
    return getattr(import_module(f"pvlab.io.{_HOMES[name]}"), name)
