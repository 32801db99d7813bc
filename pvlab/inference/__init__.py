"""Likelihoods, intervals, Markov chain Monte Carlo and data cloning."""

from pvlab.inference._curve import estimability, posterior
from pvlab.inference._fisher import maximum_likelihood
from pvlab.inference._generic import clone, sample
from pvlab.inference._ive import ive_current, ive_irradiance, ive_voltage, simulate_ive
from pvlab.inference._results import summary, to_arviz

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
    "to_arviz",
]
