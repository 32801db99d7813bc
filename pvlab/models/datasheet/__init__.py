"""A module's parameters from its datasheet, without starting values."""

from pvlab.models.datasheet._export import to_model, to_pvlib
from pvlab.models.datasheet._fit import PLAUSIBLE_IDEALITY, fit_datasheet

__all__ = ["PLAUSIBLE_IDEALITY", "fit_datasheet", "to_model", "to_pvlib"]
