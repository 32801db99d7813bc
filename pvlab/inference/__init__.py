"""Likelihoods, intervals, Markov chain Monte Carlo and data cloning."""

from pvlab.inference._arviz import to_arviz
from pvlab.inference._curve import estimability, posterior
from pvlab.inference._diagnostics import summary
from pvlab.inference._fisher import maximum_likelihood
from pvlab.inference._generic import clone, sample
from pvlab.inference._ive import ive_current, ive_irradiance, ive_voltage, simulate_ive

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
