"""Likelihoods, intervals, Markov chain Monte Carlo and data cloning."""

from pvlab.inference.curve import estimability, posterior
from pvlab.inference.diagnostics import summary
from pvlab.inference.fisher import maximum_likelihood
from pvlab.inference.generic import clone, sample
from pvlab.inference.ive import ive_current, ive_irradiance, ive_voltage, simulate_ive

__all__ = [
    "clone",
    "estimability",
    "ive_current",
    "ive_irradiance",
    "ive_voltage",
    "maximum_likelihood",
    "posterior",
    "sample",
    "simulate_ive",
    "summary",
]
