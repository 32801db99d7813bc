"""Estimate photovoltaic single-diode parameters, with honest uncertainty.

Each public name is imported on first use, so ``import pvlab`` costs nothing.
"""

from pvlab._lazy import importer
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
__getattr__ = importer(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
