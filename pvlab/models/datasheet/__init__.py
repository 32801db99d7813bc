"""A module's parameters from its datasheet, without starting values."""

from pvlab.models.datasheet._export import to_model, to_pvlib
from pvlab.models.datasheet._fit import fit_datasheet
from pvlab.models.datasheet._warnings import PLAUSIBLE_IDEALITY

__all__ = ["PLAUSIBLE_IDEALITY", "fit_datasheet", "to_model", "to_pvlib"]
