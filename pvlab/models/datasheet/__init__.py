"""A module's parameters from its datasheet, without starting values."""

from pvlab.models.datasheet._fit import PLAUSIBLE_IDEALITY, fit_datasheet, to_pvlib

__all__ = ["PLAUSIBLE_IDEALITY", "fit_datasheet", "to_pvlib"]
