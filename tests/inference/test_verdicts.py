"""Verdicts and intervals on sweeps that are cut short, sparse or at a limit."""

import math

import numpy as np
import pytest
from scipy import special

import pvlab
from pvlab.findings import findings_of
from pvlab.inference import maximum_likelihood, summary
from pvlab.inference._fitted import fit_likelihood, residual_table
from pvlab.inference._sampling import Options, run_chains
from pvlab.inference._targets import curve_target
from pvlab.quantities import KEY_POINTS, PARAMETERS

MODULE = (9.0, 2e-10, 0.3, 400.0, 1.6)
OPTIONS = Options(
    "dram", chains=4, draws=1000, thin=10, warmup=None, level=0.95, seed=0, workers=1, progress=False
)
QUICK = {"chains": 2, "progress": False}


def sweep(parameters=MODULE, start=0.0, end=1.0, points=40, noise=(1e-3, 1e-3), count=1, seed=0):
    rng, v_oc = np.random.default_rng(seed), pvlab.key_points(*parameters)["v_oc"]
    # Closer towards Voc, so that no even ramp gives the voltage's noise away.
    voltage = v_oc * (start + (end - start) * np.sin(np.linspace(0, 1.4, points)) / math.sin(1.4))
    errors = rng.standard_normal((2, count, points))
    return pvlab.make_curves(
        voltage + noise[0] * v_oc * errors[0],
        pvlab.current(voltage, *parameters) + noise[1] * parameters[0] * errors[1],
    )


@pytest.mark.parametrize(
    ("start", "end", "beyond"),
    [(0, 1, set()), (0, 0.93, {"v_oc"}), (0, 0.8, set(KEY_POINTS) - {"i_sc"}), (0.4, 1, {"i_sc"})],
)
def test_key_points_beyond_the_sweep_are_flagged(start, end, beyond):
    curves = sweep(start=start, end=end, noise=(1e-5, 1e-5))
    report, posterior = pvlab.estimability(curves, clones=[10], **QUICK), pvlab.posterior(curves, draws=50)
    for result in (report, posterior, maximum_likelihood(curves)):
        assert set(summary(result).query("extrapolated").index) == beyond
        assert ("extrapolat" in result.attrs["warning"]) == bool(beyond)
    keys = summary(report).loc[list(KEY_POINTS)]
    assert set(keys.query("verdict == 'not estimable'").index) == beyond
    assert all("beyond the sweep" in keys.loc[name, "reason"] for name in beyond)


@pytest.mark.parametrize(
    ("shunt", "end", "seed"), [(400.0, 0.85, 0), (400.0, 0.88, 1), *((2500.0, 1, seed) for seed in range(3))]
)
def test_verdicts_agree_with_their_intervals_and_with_the_fit(shunt, end, seed):
    curves = sweep((*MODULE[:3], shunt, MODULE[4]), end=end, points=26, seed=seed)
    found = summary(pvlab.estimability(curves, clones=[10], **QUICK))
    said = pvlab.fit_curves(curves)["warning"].item().partition("do not determine")[2].split(";")[0]
    assert all(found.loc[name, "verdict"] != "estimable" for name in PARAMETERS if name in said)
    rsh, i0 = found.loc["resistance_shunt"], found.loc["saturation_current"]
    assert ("lower limit only" in rsh["reason"]) == math.isinf(rsh["upper"])
    assert (i0["verdict"] == "estimable") == (end == 1) == (i0["upper"] < 50 * i0["lower"])


def test_a_shunt_with_two_limits_is_estimable():
    curves = sweep((*MODULE[:3], 1500.0, MODULE[4]), noise=(0, 0))
    noise = {"sigma_v": 0.0, "sigma_i": 0.01}
    g = summary(maximum_likelihood(curves, **noise)).loc["conductance_shunt"]
    noise["sigma_i"] *= g["estimate"] / g["stderr"] / 2.4  # Between two and three standard errors from none.
    shunt = summary(pvlab.estimability(curves, clones=[10], **noise, **QUICK)).loc["resistance_shunt"]
    assert shunt["verdict"] == "estimable" and shunt["lower"] < 1500 < shunt["upper"] < math.inf


def test_intervals_hold_those_of_a_device_without_a_shunt():
    curves, noise = sweep((*MODULE[:3], 1e6, MODULE[4]), noise=(0, 0)), {"sigma_v": 0.01, "sigma_i": 0.01}
    free = pvlab.posterior(curves, **noise, progress=False)
    none = summary(pvlab.posterior(curves, prior={"conductance_shunt": (0, 1e-9)}, **noise, progress=False))
    slack = 0.3 * none.loc["i_sc", "stderr"]
    assert free["i_sc"].quantile(0.025) > none.loc["i_sc", "lower"] + slack  # The limit drags Isc up.
    assert summary(free).loc["i_sc", "lower"] == pytest.approx(none.loc["i_sc", "lower"], abs=2 * slack)
    assert summary(free).loc["i_sc", "lower"] < free["i_sc"].quantile(0.02)


def test_the_noise_ratio_is_sampled_from_its_posterior():
    """Against the likelihood of the linearised model, with the parameters integrated out exactly."""
    fitted = fit_likelihood(
        sweep(points=20), 0, "nsed", None, sigma_v=None, sigma_i=None, sigma_e=None, widen=True, screen=None
    )
    target = curve_target(fitted, 1)
    drawn = run_chains({1: target._replace(quantities=lambda x: {"t": x[6]})}, OPTIONS)[1].values
    table, data = residual_table(fitted.optimum, fitted.data), fitted.data
    grid, density = np.linspace(-8, 7, 301), []
    for t in grid:
        share = table[:, 6]
        spread = np.sqrt(1 - share + share * (np.exp(t) * data.sigma_i / data.sigma_v) ** 2)
        design = table[:, :5] / spread[:, None]
        squares = np.linalg.lstsq(design, table[:, 5] / spread)[1].item()
        mean = np.log(spread).mean()
        volume = 0.5 * np.linalg.slogdet(design.T @ design)[1] + 5 * mean
        density.append(-7 * (np.log(squares) + 2 * mean) - volume - (t + 0.7) ** 2 / 8)
    weights = special.softmax(density)
    spread = math.sqrt(weights @ (grid - weights @ grid) ** 2)
    assert drawn.mean() == pytest.approx(weights @ grid, abs=0.2 * spread)
    assert drawn.std() == pytest.approx(spread, rel=0.15)


def test_shuffling_does_not_pass_for_misfit():
    curves = sweep(points=300, noise=(5e-3, 1e-4), count=6)
    shuffled = curves.isel(point=np.random.default_rng(0).permutation(300))
    for k in range(6):
        np.testing.assert_allclose(
            *(maximum_likelihood(c, k)["stderr"] for c in (shuffled, curves)), rtol=0.1
        )


@pytest.mark.parametrize("voltage_noise", [0.0, 3e-6, 5e-3])
def test_shuffled_repeats_of_a_voltage_do_not_pass_for_misfit(voltage_noise):
    curves = sweep(points=20, noise=(voltage_noise, 5e-4), count=15)
    voltage, current = curves["voltage"].values.ravel(), curves["current"].values.ravel()
    order = np.random.default_rng(0).permutation(300)
    assert maximum_likelihood(pvlab.make_curves(voltage[order], current[order])).attrs["widening"] == 1


def test_results_carry_their_findings_through_a_file(tmp_path):
    curves = sweep(end=0.93, noise=(1e-5, 1e-5))
    for draws, code in ((None, "beyond_sweep"), (3, "too_few_draws")):
        pvlab.save(pvlab.posterior(curves, draws=draws, **QUICK), tmp_path / "posterior.nc")
        result = pvlab.load(tmp_path / "posterior.nc")
        assert [x.code for x in findings_of(result.sel(quantity="v_oc"), "reason")[0]] == [code]
        assert "extrapolated_v_oc" in [x.code for x in findings_of(result)[0]]


def test_under_varying_light_only_the_fits_warnings_about_points_hold():
    curves = sweep(points=60, end=0.93, noise=(1e-5, 1e-5))
    curves["current"][0, 20] *= 0.8
    curves["effective_irradiance"] = (("curve", "point"), np.ones((1, 60)))
    for screen, of_fit in ((True, {"spike", "extrapolated_v_oc"}), (False, set())):
        result = maximum_likelihood(curves, likelihood="irradiance", screen=screen)
        codes = {x.code for x in findings_of(result)[0]}
        assert of_fit <= codes and "poor_fit" not in codes
    assert "poor_fit" in pvlab.fit_curves(curves, screen=False)["flags"].item()


def test_the_points_that_the_fit_leaves_out_are_left_out():
    curves = sweep(points=60)
    curves["current"][0, 20] = 0.0
    without = curves.drop_isel(point=20)
    for function, options in ((maximum_likelihood, {}), (pvlab.posterior, {"draws": 50})):
        result, kept = function(curves, **options), function(curves, screen=False, **options)
        assert (result.attrs["points"], result.attrs["points_left_out"]) == (59, 1)
        assert (kept.attrs["points"], kept.attrs["points_left_out"]) == (60, 0)
        codes = [{x.code for x in findings_of(each)[0]} for each in (result, kept)]
        assert "dropout" in codes[0] - codes[1] and "bad_readings" in codes[1] - codes[0]
    np.testing.assert_allclose(*(maximum_likelihood(c)["estimate"] for c in (curves, without)), rtol=1e-4)
    assert pvlab.estimability(curves, draws=20).attrs["points_left_out"] == 1
