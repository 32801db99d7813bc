"""Module models: from many conditions, or from a datasheet. Names are imported on first use."""

from importlib import import_module
from typing import Any

_HOMES = {"fit_module": "fitting", "fit_matrix": "fitting", "ModuleModel": "model", "load_model": "model"}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pvlab.models' has no attribute {name!r}")
    return getattr(import_module(f"pvlab.models.{_HOMES[name]}"), name)
