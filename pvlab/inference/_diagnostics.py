"""Whether Markov chains have mixed well enough to be trusted."""

from typing import NamedTuple

import numpy as np
from scipy import fft, special, stats

from pvlab.findings import Finding
from pvlab.quantities import Array

MIN_TIMES = 50  # Autocorrelation times in a chain. A shorter chain underestimates that time (emcee's rule).
MIN_EFFECTIVE = 400  # Independent draws in all chains. They give the mean to a twentieth of a deviation.
MAX_R_HAT = 1.05  # Above this, the spread of all chains together exceeds that of one by over 5 %.


class Mixing(NamedTuple):
    """The diagnostics of each quantity."""

    autocorrelation_time: Array  # In draws.
    effective_size: Array
    r_hat: Array
    fault: Finding | None  # Why the chains cannot be trusted, or None if they can.


def _autocovariance(series: Array) -> Array:
    """Return the autocovariance at every lag, along the last axis."""
    length = series.shape[-1]
    size = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(series - series.mean(axis=-1, keepdims=True), size)
    return fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[..., :length] / length


def _integrated_time(correlation: Array) -> Array:
    """Sum an autocorrelation over all lags, by Geyer's initial monotone sequence. The sum is at least 1."""
    even = correlation.shape[-1] // 2 * 2
    pairs = correlation[..., 0:even:2] + correlation[..., 1:even:2]
    return np.maximum(2 * np.minimum.accumulate(pairs, axis=-1).clip(0).sum(axis=-1) - 1, 1.0)


def _fault(times: float, effective: float, r_hat: float) -> Finding | None:
    """Return the first test that the worst quantity fails. A chain is `times` autocorrelation times long."""
    if not np.isfinite(r_hat):
        return Finding("never_moved", "a quantity never moved")
    if times < MIN_TIMES:
        wording = "a chain is {times:.1f} autocorrelation times long, under {least}"
        return Finding("short_chain", wording, times=times, least=MIN_TIMES)
    if effective < MIN_EFFECTIVE:
        wording = "the effective size is {size}, under {least}"
        return Finding("few_effective_draws", wording, size=int(effective), least=MIN_EFFECTIVE)
    wording = "the chains disagree: R-hat is {r_hat:.2f}, over {most}"
    return Finding("chains_disagree", wording, r_hat=r_hat, most=MAX_R_HAT) if r_hat > MAX_R_HAT else None


def mixing(values: Array) -> Mixing:
    """Diagnose draws on ``(quantity, chain, draw)``.

    Each chain is cut in half, so that a trend within it shows as disagreement. The draws are replaced by the
    normal quantiles of their ranks, so that a heavy tail cannot mislead.
    """
    count, chains, draws = values.shape
    if (half := draws // 2) < 2:
        unknown, wording = np.full(count, np.nan), "a chain of {draws} draws cannot be judged"
        return Mixing(unknown, unknown, unknown, Finding("too_few_draws", wording, draws=draws))
    ranks = stats.rankdata(values.reshape(count, -1), axis=1).reshape(values.shape)
    scores = special.ndtri((ranks - 0.5) / (chains * draws))[..., : 2 * half].reshape(count, 2 * chains, half)
    covariance = _autocovariance(scores).mean(axis=1)
    within = covariance[:, :1]
    total = within + scores.mean(axis=2).var(axis=1, ddof=1)[:, None]
    with np.errstate(invalid="ignore", divide="ignore"):
        time = _integrated_time(1 - (within - covariance) / total)
        r_hat = np.sqrt(total / within * (half - 1) / half)[:, 0]
    effective = chains * draws / time
    return Mixing(time, effective, r_hat, _fault(draws / time.max(), effective.min(), r_hat.max()))
