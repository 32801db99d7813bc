import math

import numba
import numpy as np
import pytest
import xarray as xr
from scipy import signal, stats

from pvlab.inference import clone, sample, summary
from pvlab.inference._diagnostics import mixing

MEAN = np.array([1e-3, 500.0])
COVARIANCE = np.array([[1e-10, 1.9e-4], [1.9e-4, 400.0]])


@numba.njit
def normal(x, mean, precision):
    a, b = x[0] - mean[0], x[1] - mean[1]
    return -0.5 * (precision[0, 0] * a * a + 2 * precision[0, 1] * a * b + precision[1, 1] * b * b)


@numba.njit
def gamma(x):
    return 0.5 * math.log(x[0]) - x[0] if x[0] > 0 else -math.inf


NORMAL = {"log_density": normal, "start": MEAN, "args": (MEAN, np.linalg.inv(COVARIANCE))}


@pytest.mark.parametrize(
    "options",
    [
        {"sampler": "dram"},
        {"sampler": "mh", "proposal": 2 * COVARIANCE},
        {"sampler": "emcee", "chains": 12, "draws": 600, "thin": 5},
    ],
    ids=lambda options: options["sampler"],
)
def test_samplers_recover_a_correlated_normal(options):
    result = sample(**NORMAL, **options, names=["a", "b"])
    assert (result["verdict"] == "converged").all()
    draws = np.stack([result["a"].values.ravel(), result["b"].values.ravel()])
    size = result["effective_size"].min().item()
    assert (np.abs(draws.mean(axis=1) - MEAN) < 4 * np.sqrt(np.diag(COVARIANCE) / size)).all()
    np.testing.assert_allclose(np.cov(draws), COVARIANCE, rtol=4 * math.sqrt(2 / size))
    assert ((result["acceptance"] > 0.1) & (result["acceptance"] < 0.9)).all()


@pytest.mark.parametrize("proposal", [1.0, 3.0, 9.0])
def test_delayed_rejection_keeps_a_skewed_density_exactly(proposal):
    # Without warm-up the proposal stays as given, and many moves come from the second stage.
    result = sample(gamma, 1.0, proposal=proposal, warmup=0, draws=40_000)
    chances = np.array([0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])
    found = (result["theta_1"].values.reshape(-1, 1) < stats.gamma.ppf(chances, 1.5)).mean(axis=0)
    error = np.sqrt(chances * (1 - chances) / result["effective_size"].item())
    assert (np.abs(found - chances) < 4.5 * error).all()


def test_metropolis_accepts_at_the_rate_of_theory():
    result = sample(lambda x: -0.5 * x[0] ** 2, 0.0, sampler="mh", proposal=2.0, draws=10_000, thin=1)
    assert result["acceptance"].mean() == pytest.approx(2 / math.pi * math.atan(2 / 2.0), abs=0.012)


@pytest.mark.parametrize("sampler", ["dram", "mh", "emcee"])
def test_draws_depend_on_the_seed_alone(sampler):
    def run(density=gamma, **options):
        return sample(density, 1.0, sampler=sampler, draws=30, thin=3, **options)

    xr.testing.assert_identical(run(workers=1), run(workers=3))
    xr.testing.assert_allclose(run(), run(gamma.py_func))
    assert not np.isin(run(seed=1)["theta_1"], run()["theta_1"]).any()
    assert len(np.unique(run()["theta_1"][:, -1])) == run().sizes["chain"]


@pytest.mark.parametrize("rho", [0.0, 0.5, 0.9])
def test_autocorrelation_time_of_an_autoregression(rho):
    series = signal.lfilter([1], [1, -rho], np.random.default_rng(0).standard_normal((1, 4, 20_000)))
    for values in (series, np.exp(5 * series)):
        found = mixing(values)
        assert found.autocorrelation_time[0] == pytest.approx((1 + rho) / (1 - rho), rel=0.15)
        assert not found.fault


def test_chains_that_disagree_or_stand_still_are_doubted():
    values = np.random.default_rng(0).standard_normal((1, 4, 2000))
    assert mixing(values + np.array([0, 0, 0, 1.0])[:, None]).fault
    assert mixing(np.ones_like(values)).fault == "a quantity never moved"


def folded(x):
    return -15 * (abs(x[0]) - 4) ** 2


def wide(x):
    return -0.25 * float(x @ x)


@pytest.mark.parametrize("draws", [1, 3, 4, 60])
def test_a_short_chain_is_undecided(draws):
    for result in (sample(gamma, 1.0, draws=draws), clone(folded, wide, 4.0, draws=draws, thin=1)):
        assert (result["verdict"] == "undecided").all()
        assert summary(result)["reason"].all()


def test_cloning_a_normal_mean_gives_the_conjugate_variances():
    result = clone(lambda x: -2 * (x[0] - 1) ** 2, wide, 1.0, clones=[20, 5], thin=3)
    np.testing.assert_allclose(result["variance"].squeeze(), 1 / (0.5 + 4 * np.array([1, 5, 20])), rtol=0.15)
    assert result["verdict"].item() == "estimable"


def test_cloning_tells_a_sum_from_its_terms():
    result = clone(
        lambda x: -2 * (x[0] + x[1] - 1) ** 2,
        wide,
        [0.5, 0.5],
        derived={"sum": lambda x: x[0] + x[1]},
        thin=4,
    )
    assert result["verdict"].values.tolist() == ["not estimable", "not estimable", "estimable"]


def test_cloning_sees_a_variance_that_levels_off_late():
    def prior(x):
        return -0.5 * ((x[0] / 10) ** 2 + (x[1] / 0.1) ** 2)

    result = clone(lambda x: -0.5 * (x[0] + x[1]) ** 2, prior, [0, 0], clones=[1000, 4000], thin=4)
    assert result["decay"][0] > 0.5
    assert result["reason"][0] == "its variance levels off"


def test_chains_caught_in_rival_modes_give_no_verdict():
    result = clone(folded, wide, [[-4.0], [4.0]], proposal=0.1, draws=500, thin=2)
    assert result["verdict"].item() == "undecided"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampler": "nuts"}, "sampler must be one of"),
        ({"draws": 0}, "draws must be"),
        ({"chains": 2.5}, "chains must be"),
        ({"seed": None}, "seed must be"),
        ({"level": 95}, "level must"),
        ({"start": -5.0}, "at the start"),
        ({"start": math.nan}, "start must be finite"),
        ({"start": [[1.0], [2.0]], "chains": 3}, "2 rows for 3 chains"),
        ({"names": ["a", "b"]}, "2 names"),
        ({"names": ["verdict"]}, "already taken"),
        ({"proposal": -1}, "proposal must be"),
        ({"sampler": "emcee", "chains": 1}, "at least 2 chains"),
        ({"derived": {"one": lambda x: 1.0}}, "one finite number a draw"),
        ({"log_density": lambda x: math.nan if x[0] > 1.5 else 0.0}, "is nan at"),
        ({"log_density": lambda x: np.zeros(2)}, "one number"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        sample(**{"log_density": gamma, "start": 1.0, "draws": 50} | options)


@pytest.mark.parametrize("clones", [[1, 2], [0, 10], [1, 10.5], []])
def test_bad_clones_are_refused(clones):
    with pytest.raises(ValueError, match="clones must"):
        clone(folded, wide, 4.0, clones=clones)
