"""Estimate photovoltaic single-diode parameters, with honest uncertainty.

Each public name is imported on first use, so ``import pvlab`` costs nothing.
"""

from importlib import import_module
from typing import Any

from pvlab._version import __version__

_HOMES = {
    "current": "diode",
    "voltage": "diode",
    "key_points": "diode",
    "simulate": "diode.simulation",
    "make_curves": "curves",
    "read_curves": "io",
    "save": "io",
    "load": "io",
    "fit_curves": "extraction",
    "fit_module": "models",
    "fit_matrix": "models",
    "load_model": "models",
    "fit_datasheet": "models.datasheet",
    "posterior": "inference",
    "estimability": "inference",
}

__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pvlab' has no attribute {name!r}")
    return getattr(import_module(f"pvlab.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
