"""The distance fits against known parameters, odrpack, the Cramér-Rao bound and their own intervals."""

import numpy as np
import pytest
import rtc_france
from devices import MODULE, NOISE, coverage, flickering, rms_error, truth
from pvlib.pvsystem import i_from_v
from scipy.signal import lfilter

import pvlab
from benchmarks.rivals import odrpack_fit
from pvlab.extraction import cramer_rao, distance_sum, estimate_noise, noise_windows
from pvlab.quantities import PARAMETERS

DEVICES = {
    "4 mA cell": ((4e-3, 1e-11, 5.0, 2e4, 0.035), 1e-4, 1e-6),
    "module": (MODULE, *NOISE.values()),
    "1200 V string": ((10.0, 1e-9, 12.0, 2e4, 52.0), 0.2, 2e-3),
    "exact voltages": (MODULE, 0.0, 1e-3),
}


def numerical_bound(voltage, parameters, sigma_v, sigma_i):
    """The Cramér-Rao bound of parameters and key points, from finite differences of pvlib's solvers."""
    p = np.array(parameters)
    steps = 1e-5 * np.diag(p)
    slope = (i_from_v(voltage + 1e-6 * p[4], *p) - i_from_v(voltage - 1e-6 * p[4], *p)) / (2e-6 * p[4])
    jacobian = np.array([i_from_v(voltage, *(p + h)) - i_from_v(voltage, *(p - h)) for h in steps])
    jacobian /= np.hypot(sigma_i, slope * sigma_v)
    covariance = np.linalg.inv(jacobian @ jacobian.T)
    pairs = [(truth(p + h), truth(p - h)) for h in steps]
    gradients = {name: np.array([up[name] - down[name] for up, down in pairs]) for name in pairs[0][0]}
    return {name: np.sqrt(g @ covariance @ g) for name, g in gradients.items()}


@pytest.mark.parametrize("device", DEVICES)
def test_efficient_and_calibrated_with_unknown_noise(device):
    parameters, sigma_v, sigma_i = DEVICES[device]
    true = truth(parameters)
    grid = np.linspace(0, true["v_oc"], 200)
    fits = pvlab.fit_curves(pvlab.simulate(*parameters, curves=2000, sigma_v=sigma_v, sigma_i=sigma_i))
    ours = cramer_rao(grid, parameters, sigma_v, sigma_i)
    assert fits.ok.all() and (fits.warning != "").mean() < 0.005
    for name, bound in numerical_bound(grid, parameters, sigma_v, sigma_i).items():
        assert ours[name] == pytest.approx(bound, rel=1e-3)
        assert rms_error(fits, name, true) < 1.10 * bound
        assert 0.92 <= coverage(fits, name, true) <= 0.98


@pytest.mark.parametrize(
    "options",
    [{"method": "cd"}, {"method": "ed"}, {"method": "ramp"}, {"noise": "paper"}, NOISE, {"sigma_v": 2.2e-3}],
)
def test_every_way_to_fit_has_honest_intervals(options):
    fits, true = pvlab.fit_curves(pvlab.simulate(*MODULE, curves=1000, **NOISE), **options), truth(MODULE)
    for name in true:
        assert 0.92 <= coverage(fits, name, true) <= 0.98, name


def set_voltages(jitter, sweeps=500):
    """Sweeps whose file holds the evenly stepped set voltages, about which the real ones scatter."""
    rng = np.random.default_rng(0)
    steps = np.linspace(0, rng.uniform(21.5, 21.8, sweeps), 200, axis=1)
    noise_v, noise_i = rng.standard_normal((2, *steps.shape))
    return pvlab.make_curves(steps, i_from_v(steps + jitter * noise_v, *MODULE) + 3.5e-4 * noise_i)


@pytest.mark.parametrize(("jitter", "noise_method"), [(0.0, "combined"), (2e-3, "residual")])
def test_evenly_stepped_voltages_count_as_exact_unless_the_residuals_refute_it(jitter, noise_method):
    fits, true = pvlab.fit_curves(set_voltages(jitter)), truth(MODULE)
    assert (fits.noise_method == noise_method).mean() > 0.97
    assert fits.sigma_v.median() == pytest.approx(jitter, rel=0.1, abs=1e-6)
    for name in true:
        assert 0.92 <= coverage(fits, name, true) <= 0.98, name


def test_intervals_widen_under_flicker():
    fits, true = pvlab.fit_curves(flickering(MODULE, 600, np.random.default_rng(0))), truth(MODULE)
    assert fits.stderr_widened.mean() > 0.95
    for name in set(true) - {"resistance_shunt"}:  # The shunt is linear only as a conductance.
        assert coverage(fits, name, true) > 0.89, name
    assert coverage(fits, "conductance_shunt", {"conductance_shunt": 1 / MODULE[3]}) > 0.89


def test_understated_noise_does_not_shrink_the_intervals():
    curves = pvlab.simulate(*MODULE, curves=20, **NOISE)
    fits = pvlab.fit_curves(curves, **{name: sigma / 10 for name, sigma in NOISE.items()})
    assert fits.nNsVth_stderr.mean() == pytest.approx(
        float(pvlab.fit_curves(curves).nNsVth_stderr.mean()), rel=0.1
    )
    assert all("exceed the given noise" in text for text in fits.warning.values)


@pytest.mark.parametrize("method", ["nsed", "ed"])
@pytest.mark.parametrize("seed", range(3))
def test_lands_on_odrpacks_optimum(method, seed):
    curves = pvlab.simulate(*MODULE, points=100, seed=seed, **NOISE)
    fit = pvlab.fit_curves(curves, method).isel(curve=0)
    weights = (float(fit.sigma_v), float(fit.sigma_i)) if method == "nsed" else (1e-3, 1e-3)
    points = curves.voltage.values[0], curves.current.values[0]
    theirs = odrpack_fit(*points, *weights, start=MODULE, diff_scheme="central", sstol=1e-13, partol=1e-13)
    for name, value in zip(PARAMETERS, theirs, strict=True):
        assert abs(fit[name] - value) < 0.01 * fit[f"{name}_stderr"]


def test_rtc_france_reaches_the_published_least_rmse():
    fit = pvlab.fit_curves(pvlab.make_curves(rtc_france.VOLTAGE, rtc_france.CURRENT, None, 33, 1), "cd")
    assert fit.rmse.item() == pytest.approx(7.730063e-4, rel=1e-6)
    assert fit.n.item() == pytest.approx(1.47727, rel=1e-4)


@pytest.mark.parametrize("method", ["nsed", "ed", "cd", "ramp"])
def test_noise_free_curves_give_back_their_parameters(method):
    rng = np.random.default_rng(0)
    iph, v_oc, sharpness = (
        10 ** rng.uniform(-3, 1.3, 300),
        10 ** rng.uniform(-0.3, 3, 300),
        rng.uniform(6, 45, 300),
    )
    rs, rsh = v_oc / iph * 10 ** rng.uniform([[-3], [0.3]], [[-0.4], [4]], (2, 300))
    parameters = (iph, iph * np.exp(-sharpness), rs, rsh, v_oc / sharpness)
    fits = pvlab.fit_curves(pvlab.simulate(*parameters, points=60), method)
    for name, values in zip(PARAMETERS, parameters, strict=True):
        np.testing.assert_allclose(fits[name], values, rtol=1e-6)


def test_fits_reach_the_bounds():
    fits = pvlab.fit_curves(pvlab.simulate(5, 5e-9, 0.0, np.inf, 1.05, curves=400, **NOISE))
    assert fits.ok.all() and (fits.resistance_series >= 0).all() and (fits.resistance_shunt > 0).all()
    assert 0.3 < (fits.resistance_series == 0).mean() < 0.7
    assert 0.3 < np.isinf(fits.resistance_shunt).mean() < 0.7


@pytest.mark.parametrize("ratio", [0.1, 1.0, 7.0])
def test_distance_sum_is_the_least_over_a_fine_grid(ratio):
    curves = pvlab.simulate(*MODULE, points=30, sigma_v=0.1, sigma_i=0.05)
    v, i = curves.voltage.values[0, :, None], curves.current.values[0, :, None]
    near = v + np.linspace(-1, 1, 20_001)
    expected = (((near - v) / ratio) ** 2 + (i_from_v(near, *MODULE) - i) ** 2).min(1).sum()
    assert distance_sum(curves, MODULE, ratio).item() == pytest.approx(expected, rel=1e-3)
    assert distance_sum(curves, MODULE, 0).item() == pytest.approx(((i_from_v(v, *MODULE) - i) ** 2).sum())


@pytest.mark.parametrize("start", ["spr", "oa", "tslls", "rf", "cc", MODULE])
def test_the_add_on_reaches_one_optimum_from_any_start(start):
    curves = pvlab.simulate(*MODULE, curves=30, points=100, **NOISE)
    default, added = pvlab.fit_curves(curves), pvlab.fit_curves(curves, start=start)
    assert (added.warning == "").all()
    assert (abs(added.nNsVth - default.nNsVth) < 0.01 * default.nNsVth_stderr).all()


@pytest.mark.parametrize("start", [(2.475, 1.6e-8, 0.16, 17.4, 2.119), (np.nan,) * 5])
def test_a_hopeless_start_is_replaced_and_reported(start):
    curves = pvlab.simulate(3.969, 3.56e-7, 0.3855, 161.7, 1.0537, points=50, sigma_i=0.005)
    fit = pvlab.fit_curves(curves, start=start)
    assert fit.nNsVth.item() == pytest.approx(1.0537, rel=0.05)
    assert "default start was used" in fit.warning.item()


@pytest.mark.parametrize(("method", "limit"), [("paper", 0.17), ("residual", 0.20), ("combined", 0.125)])
def test_noise_estimates(method, limit):
    found = estimate_noise(pvlab.simulate(*MODULE, curves=2000, points=100, **NOISE), method)
    error = found.sigma_v / found.sigma_i / (NOISE["sigma_v"] / NOISE["sigma_i"]) - 1
    assert np.sqrt((error**2).mean(skipna=False)) < limit
    assert (found.noise_method == method).mean() > 0.99
    assert found.sigma_i.median() == pytest.approx(NOISE["sigma_i"], rel=0.1)


def test_the_papers_windows_match_plain_line_fits_and_ignore_distorted_ends():
    curves = pvlab.simulate(*MODULE, **NOISE)
    v, i = curves.voltage.values[0], curves.current.values[0]
    v[[1, -2]] += 0.05
    sigma_v, sigma_i = noise_windows(v, i)
    assert (len(sigma_v), len(sigma_i)) == (36, 55)
    assert sigma_v[0] == pytest.approx(np.sqrt(np.polyfit(range(20), v[20:40], 1, full=True)[1][0] / 20))
    assert sigma_i[10] == pytest.approx(
        np.sqrt(np.polyfit(v[10:20], i[10:20], 1, full=True)[1][0] / 10), rel=1e-3
    )
    np.testing.assert_allclose(noise_windows(v[::-1], i[::-1])[1], sigma_i, rtol=1e-6)


def test_an_uneven_grid_uses_the_residuals():
    rng = np.random.default_rng(0)
    grid = np.r_[np.linspace(0, 14, 50), np.linspace(14.2, 21.7, 150)]
    curves = pvlab.make_curves(
        grid + 2.2e-3 * rng.standard_normal((200, 200)),
        i_from_v(grid, *MODULE) + 3.5e-4 * rng.standard_normal((200, 200)),
    )
    fits = pvlab.fit_curves(curves)
    assert (fits.noise_method == "residual").all()
    assert fits.sigma_v.median() == pytest.approx(2.2e-3, rel=0.05)
    assert estimate_noise(curves, "paper").sigma_v.isnull().all()
    assert "even voltage ramp" in pvlab.fit_curves(curves, noise="paper").reason.values[0]


@pytest.mark.parametrize(("jitter", "used", "limit"), [(0.0, "ramp", 1 / 3), (5e-3, "nsed", 1.1)])
def test_ramp_gains_where_it_may_and_falls_back_where_not(jitter, used, limit):
    curves, true = pvlab.simulate(*MODULE, curves=500, jitter_v=jitter, **NOISE), truth(MODULE)
    ramp, nsed = pvlab.fit_curves(curves, "ramp"), pvlab.fit_curves(curves)
    assert rms_error(ramp, "resistance_series", true) < limit * rms_error(nsed, "resistance_series", true)
    assert (ramp.method == used).mean() > 0.99
    assert ["fell back" in text for text in ramp.warning.values] == list(ramp.method == "nsed")


@pytest.mark.parametrize("coarse", [15, 50])
def test_ramp_keeps_the_coarse_part_of_a_two_step_grid(coarse):
    grid = np.r_[np.linspace(0, 14, coarse), np.linspace(14.2, 21.7, 200 - coarse)]
    fit = pvlab.fit_curves(pvlab.make_curves(grid, i_from_v(grid, *MODULE)), "ramp")
    assert (fit.method.item(), fit.points.item()) == (
        "nsed",
        200,
    ) and "not an even ramp" in fit.warning.item()


def two_diodes(grid, second, sweeps=50):
    """Sweeps of a cell with a second, softer diode, and its true maximum power."""

    def current(v):
        return 0.02 - 1e-20 * np.expm1(v / 0.029) - second * np.expm1(v / 0.09) - v / 5e3

    fine, noise = np.linspace(0, 1.3, 100_001), np.random.default_rng(0).standard_normal((sweeps, len(grid)))
    return pvlab.make_curves(grid, current(grid) + 2e-6 * noise), (fine * current(fine)).max()


@pytest.mark.parametrize("second", [1e-9, 1e-8])
@pytest.mark.parametrize("power", [1.0, 0.6], ids=["even", "uneven"])
def test_misfit_is_not_taken_for_voltage_noise_and_leaves_sane_errors(second, power):
    curves, p_mp = two_diodes(1.22 * np.linspace(0, 1, 70) ** power, second)
    fits, plain = pvlab.fit_curves(curves, screen=False), pvlab.fit_curves(curves, "cd")
    assert fits.stderr_widened.all() and (fits.rmse < 4 * plain.rmse).all()
    assert (abs(fits.p_mp - p_mp) < 2 * fits.p_mp_stderr).all()
    assert (fits.p_mp_stderr / fits.p_mp < 6 * fits.rmse / fits.i_sc).all()


def test_a_stray_point_does_not_hide_a_drift():
    curves = pvlab.simulate(*MODULE, curves=50, points=60, sigma_i=3e-4)
    curves["current"] = curves.current + 2e-3 * np.sin(curves.voltage / 1.5)
    curves.current[:, 20] += 0.05
    assert pvlab.fit_curves(curves).stderr_widened.all()


def test_intervals_hold_when_both_sensors_drift():
    exact, true = pvlab.simulate(*MODULE, curves=400), truth(MODULE)
    shocks = np.random.default_rng(0).standard_normal((2, 400, 260))
    noise_v, noise_i = lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], shocks)[..., 60:]
    fits = pvlab.fit_curves(pvlab.make_curves(exact.voltage + 2e-3 * noise_v, exact.current + 4e-4 * noise_i))
    for name in true:
        assert coverage(fits, name, true) > 0.85, name
