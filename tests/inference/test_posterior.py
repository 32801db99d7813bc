import math

import matplotlib.pyplot as plt
import mpmath as mp
import numpy as np
import pvlib
import pytest
import xarray as xr
from scipy import optimize, signal, stats

import pvlab
from pvlab import inference
from pvlab.curves import points
from pvlab.inference import _kernels as kernels
from pvlab.inference import maximum_likelihood, summary
from pvlab.inference._fitted import residual_table
from pvlab.quantities import PARAMETERS, thermal_voltage
from pvlab.report.chain_plots import cloning_plot, corner, histogram

V_TH = thermal_voltage(25.0)
CELL = [0.119788, 2.2e-8, 0.3325, 187.5, 1.5 * V_TH]  # Zaharatos, section 4.5; Isc first.
MODULE = [5.0, 5e-8, 0.3, 250.0, 1.15]
NOISE = {"sigma_v": 2e-3, "sigma_i": 4e-4}
QUICK = {"chains": 2, "progress": False}


@pytest.fixture(scope="module")
def module():
    return pvlab.simulate(*MODULE, points=60, temperature=25, cells_in_series=36, **NOISE)


@pytest.fixture(scope="module")
def drawn(module):
    return pvlab.posterior(module)


@pytest.fixture(scope="module")
def report(module):
    return pvlab.estimability(module)


def test_the_three_cuts_of_the_surface_agree():
    voltage, light = np.linspace(-0.1, 0.62, 9), np.array([[0.3], [1.0], [1.4]])
    current = inference.ive_current(voltage, light, *CELL)
    np.testing.assert_allclose(inference.ive_voltage(current, light, *CELL) - voltage, 0, atol=1e-11)
    np.testing.assert_allclose(inference.ive_irradiance(voltage, current, *CELL) / light, 1, rtol=1e-11)
    np.testing.assert_allclose(inference.ive_current(0.0, light, *CELL), light * CELL[0], rtol=1e-13)
    assert inference.ive_voltage(0.0, 1.0, *CELL) == pytest.approx(0.596778, abs=1e-6)
    assert math.isnan(inference.ive_irradiance(0.1, -1.0, *CELL))


def exact_residual(p, v, i, e, kind, sv, si):
    i_sc, log_i0, b, rs, g = p

    def supply(current, x):
        return current + mp.exp(log_i0) * mp.expm1(b * x) + g * x

    if kind != kernels.NSED:
        light = mp.findroot(lambda j: supply(j, j * rs) - supply(i, v + i * rs), i_sc) / i_sc
        return (light if kind == kernels.NORMAL else mp.log(light)) - e

    def squared(x):
        current = supply(i_sc, i_sc * rs) - supply(0, x)
        return ((x - rs * current - v) / sv) ** 2 + ((current - i) / si) ** 2

    foot = mp.findroot(lambda x: mp.diff(squared, x), (v + i * rs, v + i * rs + 1e-5))
    return mp.sign(supply(i_sc, i_sc * rs) - supply(i, v + i * rs)) * mp.sqrt(squared(foot))


@pytest.mark.parametrize("kind", [kernels.NSED, kernels.NORMAL, kernels.LOG_NORMAL])
@pytest.mark.parametrize("p", [(1.0, -18.0, 18.0, 0.06, 0.02), (1.0, -18.0, 18.0, 0.8, 0.0)])
def test_residuals_and_their_derivatives_against_mpmath(kind, p):
    voltage = np.array([0.0, 0.5, 0.8, 0.95, 1.0])
    current = inference.ive_current(voltage, 1.0, p[0], math.exp(p[1]), p[3], 1 / (p[4] + 1e-300), 1 / p[2])
    rows = np.column_stack([voltage + 1e-3, current - [1e-3, -2e-3, 4e-3, -5e-3, 3e-2], np.full(5, 0.9)])
    table = residual_table(np.array(p), kernels.Data(rows, kind, 2e-3, 1e-3))
    with mp.workdps(40):
        for row, found in zip(rows.tolist(), table, strict=True):
            at, step = mp.matrix(p), mp.mpf("1e-15")
            value = exact_residual(at, *row, kind, 2e-3, 1e-3)
            slopes = [
                float((exact_residual(at + step * mp.eye(5)[:, k], *row, kind, 2e-3, 1e-3) - value) / step)
                for k in range(5)
            ]
            assert found[5] == pytest.approx(float(value), abs=2e-6 if kind == kernels.NSED else 1e-10)
            np.testing.assert_allclose(
                found[:5], slopes, rtol=1e-3 if kind == kernels.NSED else 1e-7, atol=1e-6
            )


def test_estimate_and_fisher_information_against_pvlib_and_scipy():
    curves = inference.simulate_ive(*CELL, sigma_e=1e-3, seed=3)
    voltage, current = points(curves)

    def light(_, *factors):
        i_sc, i0, rs, rsh, a = np.multiply(factors, CELL)
        x = voltage + current * rs
        return pvlib.pvsystem.i_from_v(0.0, current + i0 * np.expm1(x / a) + x / rsh, i0, rs, rsh, a) / i_sc

    readings = curves["effective_irradiance"].values[0]
    factors, covariance = optimize.curve_fit(light, voltage, readings, np.ones(5), xtol=1e-12, ftol=1e-12)
    found = summary(maximum_likelihood(curves, likelihood="irradiance")).loc[["i_sc", *PARAMETERS[1:]]]
    np.testing.assert_allclose(found["stderr"], np.sqrt(np.diag(covariance)) * CELL, rtol=2e-3)
    assert (np.abs(found["estimate"] - factors * CELL) < 0.01 * found["stderr"]).all()


def test_the_thesis_intervals_are_narrower_by_the_known_factor():
    curves = inference.simulate_ive(*CELL, sigma_e=1e-3)
    ours, thesis = (
        summary(maximum_likelihood(curves, likelihood="irradiance", intervals=kind)).eval("upper - lower")
        for kind in ("student", "asymptotic")
    )
    assert thesis["p_mp"] / ours["p_mp"] == pytest.approx(1.959964 * 0.9**0.5 / stats.t.isf(0.025, 45))


def test_the_posterior_is_the_t_distribution_of_the_fit(module, drawn):
    found, fit = summary(drawn), summary(maximum_likelihood(module))
    assert (found["verdict"] == "converged").all()
    assert drawn["p_mp"].dims == ("chain", "draw") and drawn["p_mp"].attrs["units"] == "W"
    assert drawn.attrs["warning"] == "" and drawn.attrs["widening"] == 1
    for column in ("estimate", "lower", "upper"):
        assert ((found[column] - fit[column]).abs() < 0.3 * found["stderr"]).all()
    assert (
        (found["estimate"][list(PARAMETERS)] - MODULE).abs() < 4 * found["stderr"][list(PARAMETERS)]
    ).all()


@pytest.mark.parametrize("name", ["resistance_shunt", "conductance_shunt"])
@pytest.mark.parametrize("sampler", ["dram", "emcee"])
def test_the_prior_on_the_shunt_against_quadrature(name, sampler):
    curves = inference.simulate_ive(*CELL[:3], 3000.0, CELL[4], sigma_e=0.0)
    options = {"likelihood": "irradiance", "sigma_e": 1e-3}
    fit = summary(maximum_likelihood(curves, **options)).loc["conductance_shunt"]
    grid = np.linspace(*((500, 2e4) if name == "resistance_shunt" else (5e-5, 2e-3)), 20_001)
    weight = stats.norm.pdf(1 / grid if name == "resistance_shunt" else grid, fit["estimate"], fit["stderr"])
    sizes = {"draws": 400, "thin": 5} if sampler == "emcee" else {}
    result = pvlab.posterior(curves, prior={name: grid[[0, -1]]}, sampler=sampler, **sizes, **options)
    error = result["stderr"] / np.sqrt(result["effective_size"])
    assert result[name].mean() == pytest.approx(
        grid @ weight / weight.sum(), abs=4 * error.sel(quantity=name).item()
    )


@pytest.mark.parametrize(
    ("name", "limits", "expected"),
    [
        ("saturation_current", (2.19e-8, 2.21e-8), stats.uniform(2.19e-8, 2e-10)),
        ("log_saturation_current", (-20, -15, -17.63, 0.002), stats.lognorm(0.002, scale=math.exp(-17.63))),
        ("nNsVth", (0.03, 0.05, CELL[4], 1e-5), stats.norm(CELL[4], 1e-5)),
        ("resistance_series", (0, 1, CELL[2], 1e-4), stats.norm(CELL[2], 1e-4)),
        ("i_sc", (0.1, 0.2, CELL[0], 1e-6), stats.norm(CELL[0], 1e-6)),
    ],
)
def test_a_sharp_prior_comes_back_and_is_not_called_estimable(name, limits, expected):
    curves = inference.simulate_ive(*CELL, sigma_e=0.0)
    result = pvlab.estimability(
        curves, likelihood="irradiance", sigma_e=1e-3, prior={name: limits}, clones=[10], **QUICK
    )
    found = summary(result).loc[name.removeprefix("log_")]
    assert found["estimate"] == pytest.approx(expected.median(), abs=0.25 * expected.std())
    assert found["stderr"] == pytest.approx(expected.std(), rel=0.12)
    assert found["verdict"] == "not estimable"


def test_cloned_variances_reach_the_inverse_fisher_information(report):
    assert (report["verdict"] == "estimable").all()
    np.testing.assert_allclose(40 * report["variance"].sel(clones=40), report["fisher_variance"], rtol=0.15)


@pytest.mark.parametrize(
    ("parameters", "inestimable"),
    [
        ((5.0, 5e-8, 0.3, math.inf, 1.15), ["resistance_shunt"]),
        ((5.0, 5e-8, 0.3, 1e6, 1.15), ["resistance_shunt"]),
        ((5.0, 5e-8, 0.0, 250.0, 1.15), ["resistance_series"]),
        ((1e-3, 1e-15, 20.0, 1e5, 0.04), []),
        ((10.0, 1e-10, 10.0, 1e4, 55.0), []),
    ],
)
def test_verdicts_from_a_small_cell_to_a_string(parameters, inestimable):
    noise = {"sigma_v": 2e-3 * parameters[4], "sigma_i": 1e-4 * parameters[0]}
    verdict = summary(pvlab.estimability(pvlab.simulate(*parameters, points=50, **noise), **QUICK))["verdict"]
    assert verdict[verdict != "estimable"].to_dict() == dict.fromkeys(inestimable, "not estimable")


def test_intervals_can_hold_no_series_resistance_and_no_shunt():
    curves = inference.simulate_ive(*CELL[:2], 0.0, math.inf, CELL[4], sigma_e=0.0)
    result = pvlab.posterior(curves, likelihood="irradiance", sigma_e=1e-3, **QUICK)
    found = summary(result)
    assert found.loc["resistance_series", "lower"] == 0 and found.loc["resistance_shunt", "upper"] == math.inf
    above = result["resistance_shunt"] > found.loc["resistance_shunt", "lower"]
    assert above.mean().item() == pytest.approx(0.95, abs=1e-3)


def test_a_prior_that_shuts_out_the_optimum_is_named(module):
    result = maximum_likelihood(module, prior={"resistance_series": (0, 0.299)})
    assert "prior's limit for resistance_series" in result.attrs["warning"]


def test_a_shunt_that_only_the_noise_shows_is_not_estimable():
    curves = inference.simulate_ive(*CELL[:3], 3000.0, CELL[4], sigma_e=0.0)  # Two standard errors from none.
    found = summary(pvlab.estimability(curves, likelihood="irradiance", sigma_e=1e-3, **QUICK))
    assert found.loc["resistance_shunt", "decay"] > 1
    assert found.loc["resistance_shunt", "verdict"] == "not estimable"
    assert found.loc["conductance_shunt", "verdict"] == "estimable"


def test_short_chains_give_no_verdict_even_on_a_missing_shunt():
    curves = pvlab.simulate(5.0, 5e-8, 0.3, math.inf, 1.15, points=40, **NOISE)
    for function in (pvlab.posterior, pvlab.estimability):
        assert (function(curves, draws=50)["verdict"] == "undecided").all()


def test_results_do_not_depend_on_the_workers(module):
    one, three = (pvlab.estimability(module, draws=40, workers=count) for count in (1, 3))
    xr.testing.assert_identical(one, three)


@pytest.fixture(scope="module")
def drifting():
    clean = pvlab.simulate(*MODULE, points=60)
    white = np.random.default_rng(0).standard_normal((2, 40, 120))
    errors = signal.lfilter([0.6], [1, -0.8], white)[..., 60:]
    return pvlab.make_curves(
        clean["voltage"].values + 2e-3 * errors[0], clean["current"].values + 4e-4 * errors[1]
    )


def test_widening_restores_the_coverage_under_correlated_noise(drifting):
    def coverage(widen):
        fits = [
            summary(maximum_likelihood(drifting, k, widen=widen)).loc[list(PARAMETERS)] for k in range(40)
        ]
        return np.mean([(fit["lower"] < MODULE) & (fit["upper"] > MODULE) for fit in fits])

    assert coverage(False) < 0.7
    assert coverage(True) > 0.85


def test_a_widened_posterior_says_so_and_agrees_with_fit_curves(drifting):
    fit, result = pvlab.fit_curves(drifting).isel(curve=0), pvlab.posterior(drifting)
    assert "correlated" in result.attrs["warning"] and result.attrs["widening"] > 2
    for name in (*PARAMETERS, "p_mp"):
        assert result[name].std() == pytest.approx(fit[f"{name}_stderr"].item(), rel=0.15)
    assert "too narrow" in maximum_likelihood(drifting, widen=False).attrs["warning"]
    shuffled = drifting.isel(point=np.random.default_rng(0).permutation(60))
    assert "correlated" in maximum_likelihood(shuffled).attrs["warning"]


def test_stray_points_do_not_hide_a_misfit():
    curves = pvlab.simulate(*MODULE, points=60, sigma_i=1e-4)
    curves["current"] += 1e-3 * np.sin(np.arange(60) / 3)
    curves["current"][0, [10, 12, 40, 42]] += [6e-3, -6e-3, 6e-3, -6e-3]
    assert "correlated" in maximum_likelihood(curves, sigma_v=0).attrs["warning"]


def test_a_wrong_noise_model_is_named(module):
    right, small = (maximum_likelihood(module, sigma_v=2e-3 / k, sigma_i=4e-4 / k) for k in (1, 10))
    assert right.attrs["warning"] == "" and "times the stated noise" in small.attrs["warning"]
    np.testing.assert_allclose(small["stderr"].sel(quantity=right["quantity"]), right["stderr"], rtol=0.3)
    assert "vary in size" in maximum_likelihood(module, likelihood="irradiance").attrs["warning"]
    assert "no noise" in maximum_likelihood(pvlab.simulate(*MODULE)).attrs["warning"]


def test_readings_correct_for_light_that_really_varies():
    rng = np.random.default_rng(0)
    voltage, light = np.linspace(0, 0.59, 60), 0.9 + 0.03 * rng.standard_normal(60)
    readings = light + 1e-3 * rng.standard_normal(60)
    readings[7] = math.nan
    curves = pvlab.make_curves(voltage, inference.ive_current(voltage, light, *CELL))
    curves["effective_irradiance"] = (("curve", "point"), [readings])
    result = maximum_likelihood(curves, likelihood="log_irradiance")
    found = summary(result).loc[["i_sc", *PARAMETERS[1:]]]
    assert ((found["estimate"] - CELL).abs() < 4 * found["stderr"]).all()
    assert result.attrs["points"] == 59 and "left out" in result.attrs["warning"]


def test_one_irradiance_for_a_whole_curve_is_not_a_reading(module):
    labelled = module.assign(effective_irradiance=("curve", [0.5]))
    xr.testing.assert_identical(*(maximum_likelihood(c, likelihood="irradiance") for c in (module, labelled)))


def test_results_survive_a_file(tmp_path, module, drawn, report):
    for result in (drawn, report, maximum_likelihood(module)):
        pvlab.save(result, tmp_path / "result.nc")
        loaded = pvlab.load(tmp_path / "result.nc")
        xr.testing.assert_equal(loaded, result)
        assert summary(loaded).equals(summary(result))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"curve": 1}, "position from 0 to 0"),
        ({"curve": "a"}, "position"),
        ({"curves": np.zeros((2, 50))}, "curve set"),
        ({"curves": pvlab.make_curves([0, 1, 2], [1, 1, 0])}, "3 points"),
        ({"curves": pvlab.make_curves(np.arange(30.0), np.ones(30))}, "cannot be fitted"),
        ({"likelihood": "E"}, "likelihood must be one of"),
        ({"sigma_e": 1e-3}, "no part in"),
        ({"likelihood": "irradiance", "sigma_v": 1e-3}, "no part in"),
        ({"sigma_i": -1.0}, "zero or positive"),
        ({"sigma_v": 0, "sigma_i": 0}, "noise is zero"),
        ({"prior": {"i_sc": (4000, 6000)}}, "cannot reach"),
        ({"prior": {"resistance_series": (50, 60)}, "likelihood": "irradiance"}, "cannot reach"),
        ({"prior": {"rs": (0, 1)}}, "not on 'rs'"),
        ({"prior": {"nNsVth": (2, 1)}}, "low < high"),
        ({"prior": {"resistance_shunt": (0, 1e3)}}, "above zero"),
        ({"prior": {"resistance_shunt": (1, math.inf)}}, "must be finite"),
        ({"prior": {"resistance_shunt": (1, 9), "conductance_shunt": (0, 1)}}, "not on both"),
    ],
)
def test_bad_input_is_named(module, options, message):
    with pytest.raises(ValueError, match=message):
        pvlab.posterior(**{"curves": module} | options)


def test_plots_show_the_result(drawn, report):
    axes = np.reshape(corner(drawn).axes, (5, 5))
    assert axes[4, 1].get_xlabel() == "$I_0$ (nA)"
    assert axes[4, 1].get_xlim()[0] < 1e9 * drawn["saturation_current"].median() < axes[4, 1].get_xlim()[1]
    line = cloning_plot(report, ["p_mp"]).lines[1]
    np.testing.assert_array_equal(line.get_ydata(), report["standardised_variance"].sel(quantity="p_mp"))
    assert histogram(report, "n").get_legend_handles_labels()[1] == ["k = 1", "k = 40"]
    with pytest.raises(ValueError, match="no quantity 'rs'"):
        corner(drawn, ["rs"])
    plt.close("all")
