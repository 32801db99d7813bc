"""One curve to five parameters: noise estimation, distance regression and the literature's methods."""

from pvlab.extraction._cramer_rao import cramer_rao
from pvlab.extraction._double.bounded import fit_within_bounds
from pvlab.extraction._draws import draws
from pvlab.extraction._fitted import fitted_current, model_of
from pvlab.extraction._kept import left_out, screened
from pvlab.extraction._literature import LITERATURE, function_of, name_of
from pvlab.extraction._noise import distance_sum, estimate_noise, noise_windows
from pvlab.extraction.fit import METHODS, fit_curves
from pvlab.extraction.flags import FLAGS, has_fault, has_flag, is_remark

__all__ = [
    "FLAGS",
    "LITERATURE",
    "METHODS",
    "cramer_rao",
    "distance_sum",
    "draws",
    "estimate_noise",
    "fit_curves",
    "fit_within_bounds",
    "fitted_current",
    "function_of",
    "has_fault",
    "has_flag",
    "is_remark",
    "left_out",
    "model_of",
    "name_of",
    "noise_windows",
    "screened",
]
