"""The compiled distance regression behind `fit_curves`.

Equation numbers are those of Batzelis et al. (2022, doi:10.1109/JPHOTOV.2022.3159390). In reading order:

- `model`: the scaled single-diode model, each point's distance from it, and the distances' Jacobian;
- `regression`: the parameters with the least sum of squared distances, for a given noise ratio;
- `start`, `lines`, `variance`: starting values, the voltage ramp, and the noise ratio;
- `correlation`: the covariance when the residuals drift;
- `curve`: all of these in turn for one curve; `driver`: for a block of curves, from Python;
- `records`, `algebra`: what the kernels pass to each other, and their arithmetic.

Thresholds are in the engine's units, in which Voc and Isc are near 1, unless they say otherwise. To step
through a fit in a debugger, set ``NUMBA_DISABLE_JIT=1``.

Kernels allocate nothing: they share the arrays of one `Points` and the matrices of one `Work`. Their loops
over points are kept free of calls and branches, so that the compiler turns them into vector instructions.
"""
