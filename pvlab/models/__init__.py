"""Module models: from many conditions, or from a datasheet. Names are imported on first use."""

from pvlab._lazy import importer

_HOMES = {"fit_module": "fitting", "fit_matrix": "fitting", "ModuleModel": "model", "load_model": "model"}

__all__ = list(_HOMES)
__getattr__ = importer(__name__, _HOMES)
