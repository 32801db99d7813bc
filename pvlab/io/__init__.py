"""Files to curve sets, and results to files. Each name is imported on first use."""

from pvlab._lazy import importer

_HOMES = {
    "read_curves": "reader",
    "iter_curves": "reader",
    "read_table": "table",
    "save": "store",
    "load": "store",
}

__all__ = list(_HOMES)
__getattr__ = importer(__name__, _HOMES)
