"""The columns of the arrays through which the engine takes its settings and reports."""

# A curve's settings; NaN means "not given". Columns 0-4 are the start, (iph, i0, rs, g, a).
GIVEN_V, GIVEN_I, METRIC_RATIO, SETTINGS = range(5, 9)

# A curve's record. Columns 0-4 are the result, (iph, i0, rs, g, a).
STATUS, POINTS, ITERATIONS, SIGMA_V, SIGMA_I, RMSE, USED_RAMP, WIDENED = range(5, 13)
WORST = 13  # The largest distance, in standard deviations.
EXCESS = 14  # The residuals are clearly larger than the given noise.
LOCAL = 15  # The given start ended in a worse optimum than the engine's own.
LOST = 16  # The given start led nowhere near an optimum, and the engine's own took its place.
SCALE_V, SCALE_I, RECORD = range(17, 20)

# What became of a curve. UNSORTED asks the caller to sort it and call again.
OK, FEW, BROKEN, DARK, REVERSED, FLAT, STRAIGHT, DIVERGED, UNSORTED = range(9)

# Bits of the flags that hold for a whole block.
USE_RAMP, SORTED = 1, 2
WEIGHTS_ONLY = 4  # Given noise levels set the weights, but not the standard errors.
IGNORE_ORDER = 8  # Likeness of neighbouring residuals is no sign of misfit.
