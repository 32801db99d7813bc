"""The plain solver: the noise-scaled fit of any `CurveModel`, in numpy, on all curves of a block at once.

It does for every other circuit what the compiled `_engine` does for the single diode, by the same method and
with the same constants. It is not public. In reading order:

- `law`: the model in the coordinates that the solver steps in, with its derivatives;
- `distance`: each reading's distance from the model, and the Jacobian of those distances;
- `algebra`, `descent`: a step within bounds, and the search for the least sum of squared distances;
- `noise`: the noise levels, estimated in turn with the fit;
- `drift`: residuals that are like their neighbours, and what follows for tests and errors;
- `errors`: the covariance, and the standard errors of the parameters and key points.
"""
