"""The compiled distance regression behind `fit_curves`.

Each curve is scaled by its largest generating voltage and current. In those units the model is::

    f(x) = k - exp(log_d + b*(x - 1)) - g*x,    x = v + rs*i

and ``theta = (k, log_d, rs, g, b)``. Referring the diode current to x = 1 rather than x = 0 removes
most of its correlation with b. ``q`` is the squared noise ratio ``(sigma_v/sigma_i)**2`` in the same
units: 0 gives the current distance.

Kernels share one workspace of rows, each as long as the curve, and allocate nothing. Their loops over
points are kept free of calls and branches, so that the compiler turns them into vector instructions.
"""
