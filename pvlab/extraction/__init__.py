"""One curve to five parameters: noise estimation, distance regression and the literature's methods."""

from pvlab.extraction.distance import distance_sum
from pvlab.extraction.fit import METHODS, fit_curves
from pvlab.extraction.noise import estimate_noise, noise_windows
from pvlab.extraction.uncertainty import cramer_rao

__all__ = ["METHODS", "cramer_rao", "distance_sum", "estimate_noise", "fit_curves", "noise_windows"]
