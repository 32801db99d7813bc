"""Which inputs of a function matter: active subspaces, Sobol' indices and Morris screening.

Every method takes a function and a box. The box maps each input's name to ``(low, high)``, or to
``(low, high, "log")`` for an input that is uniform in its logarithm. The function takes those names
as keyword arguments, each a 1-D array, and returns one value a point. With ``vectorized=False`` it
gets one point at a time. A gradient takes the same arguments and returns the partial derivatives in
the inputs' own units, by name or in the box's order.
"""

from pvlab.sensitivity._diode import curve_box, log_objective, pmax, pmax_gradient
from pvlab.sensitivity._morris import morris
from pvlab.sensitivity._sobol import sobol_indices
from pvlab.sensitivity._start import minimize, starting_value
from pvlab.sensitivity._subspace import active_subspace

__all__ = [
    "active_subspace",
    "curve_box",
    "log_objective",
    "minimize",
    "morris",
    "pmax",
    "pmax_gradient",
    "sobol_indices",
    "starting_value",
]
