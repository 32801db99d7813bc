"""The test of `fit_curves` for drifting residuals, for other estimators of the five parameters."""

from pvlab.extraction._engine.driver import covariance_under_drift

__all__ = ["covariance_under_drift"]
