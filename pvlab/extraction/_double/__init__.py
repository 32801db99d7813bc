"""Two diodes and dark curves: a second pass over a block that has been fitted with one diode.

In reading order:

- `solver`: the compiled least squares in seven parameters;
- `search`: its starting values, for one diode and for two;
- `linear`: regression about a fit; `noise`: the noise levels;
- `verdict`: the test of the second diode, and the covariance;
- `dark`: what a dark sweep needs first; `curve`: all of these in turn; `points`: with screening;
- `rows`: for a block of curves, with reasons and warnings; `request` and `result`: the ends of `fit_curves`;
- `bounded`: the literature's plain least squares, on the same solver.
"""
