"""Two diodes and dark curves, against known parameters, published optima and scipy."""

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import least_squares
from scipy.signal import lfilter

import pvlab
from pvlab.extraction import fit_within_bounds, fitted_current, has_fault, has_flag, left_out
from pvlab.pipeline import classic
from pvlab.quantities import thermal_voltage

ONE = {
    "photocurrent": 9.0,
    "saturation_current": 2e-11,
    "resistance_series": 0.004,
    "resistance_shunt": 30.0,
    "nNsVth": 0.0257,
}
LIGHT = ONE | {"saturation_current_2": 2e-5, "nNsVth_2": 0.06}
DARK = dict(zip(LIGHT, (0.0, 1e-12, 0.5, 1e5, 0.0257, 1e-8, 0.052), strict=True))
LIGHT_SWEEP = {"voltage_range": (0, 0.69), "sigma_v": 2e-5, "sigma_i": 5e-4}
DARK_SWEEP = {"voltage_range": (0, 0.75), "sigma_v": 0.0, "sigma_i": 1e-9, "sigma_i_relative": 0.005}
IDEALITY = {"n": (1, 2), "n_2": (1, 2)}
RTC_BOUNDS = IDEALITY | {"photocurrent": (0, 1), "resistance_series": (0, 0.5), "resistance_shunt": (0, 100)}
RTC_BOUNDS |= {"saturation_current": (0, 1e-6), "saturation_current_2": (0, 1e-6)}


def light(**options):
    return pvlab.simulate(**LIGHT, **LIGHT_SWEEP | {"points": 80} | options)


def dark(**options):
    return pvlab.simulate(**DARK, **DARK_SWEEP | {"points": 80} | options)


def double(curves, **options):
    return pvlab.fit_curves(curves, model="double", **options)


def joined(*sets):
    return xr.concat([curves[["voltage", "current"]] for curves in sets], "curve")


def points_of(curves):
    return curves.voltage.values[0].copy(), curves.current.values[0].copy()


def assert_recovers(fits, true):
    assert fits.second_diode_supported.all()
    for name, value in true.items():
        assert (abs(fits[name] - value) <= 4 * fits[f"{name}_stderr"] + 1e-12 * value).all(), name
    assert (fits.nNsVth_2_stderr < 0.05 * true["nNsVth_2"]).all()


def relative_bound(true, voltage, sigma_v, sigma_i, sigma_i_relative=0.0):
    def current(shift=0.0, **factors):
        return pvlab.current(voltage + shift, **true | {x: true[x] * factors[x] for x in factors})

    slope = (current(1e-6) - current(-1e-6)) / 2e-6
    sigma = np.sqrt(sigma_i**2 + (sigma_i_relative * current()) ** 2 + (sigma_v * slope) ** 2)
    free = [name for name in true if true[name]]
    columns = [(current(**{x: 1 + 1e-5}) - current(**{x: 1 - 1e-5})) / 2e-5 / sigma for x in free]
    return dict(zip(free, np.linalg.norm(np.linalg.pinv(np.transpose(columns)), axis=1), strict=True))


@pytest.mark.parametrize(
    ("curve", "bounds", "model", "implicit", "exact"),
    [
        (classic.rtc_france, RTC_BOUNDS, "single", 9.860219e-4, 7.730063e-4),
        (classic.rtc_france, RTC_BOUNDS, "double", 9.824849e-4, 7.419371e-4),
        (classic.photowatt, IDEALITY, "single", 2.425075e-3, 2.052961e-3),
        (classic.photowatt, IDEALITY, "double", 2.425075e-3, 2.052961e-3),
    ],
)
def test_the_classic_optima_are_reached_within_their_bounds(curve, bounds, model, implicit, exact):
    found = fit_within_bounds(curve(), bounds, model=model, objective="implicit")
    assert found.rmse.item() == pytest.approx(implicit, rel=3e-7)
    found = fit_within_bounds(curve(), bounds, model=model)
    residual = curve().current - fitted_current(found, curve().voltage)
    assert [found.rmse.item(), np.sqrt((residual**2).mean())] == pytest.approx([exact, exact], rel=3e-7)
    for name in bounds.keys() & found.keys():
        assert not (found[name] < bounds[name][0] - 1e-12) | (found[name] > bounds[name][1] * (1 + 1e-12))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": {"rs": (0, 1)}}, "unknown bound 'rs'"),
        ({"bounds": {"nNsVth": (2, 1)}}, "bounds of nNsVth"),
        ({"bounds": IDEALITY}, "cells_in_series"),
        ({"objective": "best"}, "unknown objective"),
    ],
)
def test_impossible_bounds_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fit_within_bounds(light(), **options)


@pytest.mark.parametrize(("true", "sweep"), [(LIGHT, LIGHT_SWEEP), (DARK, DARK_SWEEP)], ids=["light", "dark"])
def test_errors_are_at_the_bound_and_intervals_cover(true, sweep):
    fits = double(pvlab.simulate(**true, **sweep, curves=400, points=80))
    assert fits.second_diode_supported.all() and (fits.points_left_out > 0).mean() <= 0.03
    noise = {name: sweep[name] for name in sweep if "sigma" in name}
    bounds = relative_bound(true, np.linspace(*sweep["voltage_range"], 80), **noise)
    for name, bound in bounds.items():
        assert np.sqrt((np.log(fits[name] / true[name]) ** 2).mean()) < 1.2 * bound, name
    exact = {name: true[name] for name in bounds} | (pvlab.key_points(**true) if true is LIGHT else {})
    for name, value in exact.items():
        assert 0.92 <= (abs(fits[name] - value) < 1.96 * fits[f"{name}_stderr"]).mean() <= 0.98, name
    level = "sigma_i" if true is LIGHT else "sigma_i_relative"
    assert fits[level].median() == pytest.approx(sweep[level], rel=0.1)


@pytest.mark.parametrize("correlation", [0.0, 0.9])
@pytest.mark.parametrize("photocurrent", [9.0, 0.0])
def test_one_diode_seldom_gets_a_second(photocurrent, correlation):
    voltage = np.linspace(0, 0.69, 80)
    current = pvlab.current(voltage, **ONE | {"photocurrent": photocurrent})
    white = np.random.default_rng(3).standard_normal((150, 280))
    noise = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], white)[:, 200:]
    sigma = 5e-3 if photocurrent else np.hypot(1e-6, 0.005 * current)
    fits = double(pvlab.make_curves(np.tile(voltage, (150, 1)), current + sigma * noise))
    assert fits.ok.all() and fits.second_diode_supported.mean() <= 0.06
    assert (abs(fits.nNsVth - ONE["nNsVth"]) < 1.96 * fits.nNsVth_stderr).mean() > 0.85


def test_two_diodes_are_found_through_drift_with_wider_errors():
    curves = light(curves=60, sigma_i=0.0)
    curves["current"] += lfilter([2e-4], [1, -0.9], np.random.default_rng(1).standard_normal((60, 80)))
    fits = double(curves)
    assert fits.second_diode_supported.all() and fits.stderr_widened.mean() > 0.8
    assert (abs(fits.nNsVth_2 - 0.06) < 1.96 * fits.nNsVth_2_stderr).mean() > 0.85


def test_an_unsupported_second_diode_gives_the_single_diodes_fit():
    single, fit = pvlab.fit_curves(classic.photowatt()), double(classic.photowatt(), fixed={"n_2": 2})
    names = [name for name in single if name not in ("warning", "flags", "findings")]
    xr.testing.assert_equal(fit[names], single[names])
    assert not fit.second_diode_supported and fit.saturation_current_2 == 0 and np.isnan(fit.n_2)
    assert has_flag(fit, "one_diode") and "do not support a second diode" in fit.warning.item()


@pytest.mark.parametrize(("make", "true"), [(light, LIGHT), (dark, DARK)])
def test_a_curve_without_noise_is_recovered(make, true):
    fit = double(make(sigma_v=0, sigma_i=0, sigma_i_relative=0))
    assert {name: fit[name].item() for name in true} == pytest.approx(true, rel=1e-6, abs=0)


def test_current_distance_is_no_worse_than_scipy_from_the_truth():
    voltage, current = points_of(curves := light())

    def residual(log_factors):
        moved = {name: LIGHT[name] * np.exp(x) for name, x in zip(LIGHT, log_factors, strict=True)}
        return pvlab.current(voltage, **moved) - current

    best = np.sqrt(np.mean(least_squares(residual, np.zeros(7), x_scale="jac", gtol=None).fun ** 2))
    assert 0.999 * best < double(curves, method="cd").rmse.item() < (1 + 1e-8) * best


@pytest.mark.parametrize("names", [["nNsVth"], ["nNsVth_2"], ["saturation_current_2", "resistance_series"]])
@pytest.mark.parametrize(("make", "true"), [(light, LIGHT), (dark, DARK)])
def test_fixed_parameters_are_held_and_narrow_the_others(make, true, names):
    fit = double(make(), fixed={name: true[name] for name in names})
    assert_recovers(fit, true)
    assert all(fit[name] == true[name] and fit[f"{name}_stderr"] == 0 for name in names)
    assert fit.saturation_current_stderr < double(make()).saturation_current_stderr


def test_idealities_of_one_and_two_give_j01_and_j02():
    volts = 36 * thermal_voltage(40.0)
    true = dict(zip(LIGHT, (8.0, 1e-9, 0.2, 300.0, volts, 3e-5, 2 * volts), strict=True))
    curves = pvlab.simulate(**true, curves=2, sigma_i=4e-3, temperature=[40, np.nan], cells_in_series=36)
    fits = double(curves, fixed={"n": 1, "n_2": 2})
    assert_recovers(fits.isel(curve=0), true)
    assert (fits.n[0], fits.n_2[0]) == (1, 2) and "temperature" in fits.reason.values[1]


def test_a_mixed_set_gives_a_result_for_each_and_the_default_says_how():
    curves = joined(light(), dark())
    default, fits = pvlab.fit_curves(curves), double(curves)
    assert default.ok.values.tolist() == [True, False] and "nNsVth_2" not in default
    assert default.reason.values[1].startswith("dark curve") and "double" in default.reason.values[1]
    assert_recovers(fits.isel(curve=0), LIGHT)
    assert_recovers(fits.isel(curve=1), DARK)
    assert fits["flags"].values.tolist() == ["", "no_light"] and not has_fault(fits).any()
    assert np.isnan(fits.p_mp[1]) and abs(fits.p_mp[0] / fits.measured_p_mp[0] - 1) < 1e-3


def test_a_dark_curve_is_fitted_with_one_diode_by_fixing_its_photocurrent():
    true = ONE | {"photocurrent": 0.0}
    curves = joined(pvlab.simulate(**true, **DARK_SWEEP, points=80), light())
    fits = pvlab.fit_curves(curves, fixed={"photocurrent": 0})
    assert {name: fits[name].values[0] for name in true} == pytest.approx(true, rel=0.1, abs=0)
    assert "not dark" in fits.reason.values[1]
    mixed = double(curves, fixed={"saturation_current_2": 0})
    assert mixed.ok.all() and mixed.nNsVth[0] == fits.nNsVth[0] and not mixed.second_diode_supported.any()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("offset", [0.0, 3e-6, -3e-6])
@pytest.mark.parametrize("order", [np.arange(80)[::-1], np.random.default_rng(0).permutation(80)])
def test_a_dark_sweeps_sign_offset_and_order_do_not_matter(sign, offset, order):
    voltage, current = (x[order] for x in points_of(dark()))
    fit = double(pvlab.make_curves(voltage, sign * (current + offset)))
    assert_recovers(fit, DARK)
    assert fit.current_offset.item() == pytest.approx(offset, rel=0.01, abs=0)
    assert has_flag(fit, "sign_reversed") == (sign < 0)
    assert sign * fitted_current(fit, voltage) - offset == pytest.approx(current, rel=0.03, abs=3e-8)


def test_a_dark_sweeps_bad_readings_are_left_out_and_named():
    curves = dark(voltage_range=(-0.5, 0.75), points=126)
    assert double(curves).points_left_out == 0
    voltage, current = points_of(curves)
    at_limit = current < -0.098  # Within 2 % of it.
    expected = np.select([voltage < -1e-9, at_limit], ["reverse_bias", "clamped"], "").astype(object)
    current = np.maximum(current * (1 + 20 * voltage.clip(max=0) ** 2), -0.1)
    current[[60, 80, 105]], expected[[60, 80, 105]] = (-0.05, 1.5 * current[80], 0.0), "spike"
    expected[80] = "off_model"  # Too near its neighbours to be known as a fault without a model.
    curves = pvlab.make_curves(voltage, current)
    assert_recovers(fit := double(curves), DARK)
    assert left_out(curves, fit).values[0].tolist() == expected.tolist()
    assert double(curves, screen=False).points_left_out == 0


def test_a_light_curve_keeps_what_two_diodes_follow_and_loses_a_dropout():
    curves = light(voltage_range=(-0.2, 0.78), points=120)
    curves["current"][0, 40] = 0.0
    assert pvlab.fit_curves(curves).points_left_out > 1
    assert_recovers(fit := double(curves), LIGHT)
    assert fit.left_out.item() == "dropout 40"


def test_readings_clamped_at_zero_are_not_taken_for_a_second_diode():
    curves = pvlab.simulate(
        9, 2e-9, 0.3, 300, 1.8, curves=60, points=100, sigma_v=5e-3, sigma_i=5e-3, span=(0, 1.04)
    )
    fits = double(curves.assign(current=curves.current.clip(0)))
    assert has_flag(fits, "clamped").all() and abs(fits.resistance_series / 0.3 - 1).max() < 0.05


def test_a_curve_that_cannot_be_fitted_fails_alone_with_its_reason():
    (voltage, current), noise = points_of(dark()), np.random.default_rng(0).standard_normal(80)
    few = slice(10, None, 10)
    cases = {
        "too few points: 7 parameters": [x[few] for x in points_of(light())],
        "too few points": (voltage[few], current[few]),
        "resistor": (voltage, -voltage / 100 * (1 + 0.005 * noise)),
        "straight line": (voltage, voltage / 100),
        "no current above its noise": (voltage, 1e-9 * noise),
        "reverse the voltage's sign": (-voltage, -current),
        "no points": (voltage * np.nan, current * np.nan),
        "": (voltage, current),
    }
    fits = double(pvlab.make_curves(*zip(*cases.values(), strict=True)))
    assert [text for text, reason in zip(cases, fits.reason.values, strict=True) if text not in reason] == []
    assert fits.ok.values.tolist() == fits.second_diode_supported.values.tolist() == [False] * 7 + [True]
    assert np.isnan(fits.saturation_current_2[:-1]).all() and has_flag(fits, "dead")[2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "triple"}, "unknown model"),
        ({"fixed": {"n_2": 2}}, "needs model='double'"),
        ({"model": "double", "method": "spr"}, "'nsed' or 'cd'"),
        ({"model": "double", "start": "spr"}, "takes no start"),
        ({"model": "double", "fixed": {"n_2": 2}}, "fixed n_2 needs"),
        ({"model": "double", "fixed": {"nNsVth": 0.05, "nNsVth_2": 0.03}}, "ordered by ideality"),
        ({"model": "double", "fixed": {"saturation_current_2": -1}}, "saturation_current_2 must be"),
    ],
)
def test_options_that_do_not_go_together_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        pvlab.fit_curves(light(), **options)


@pytest.mark.parametrize(("make", "true"), [(light, LIGHT), (dark, DARK)])
def test_pooled_sweeps_narrow_the_errors(make, true):
    pooled, each = double(make(curves=9), pool=True), double(make(curves=9))
    assert_recovers(pooled, true)
    assert pooled.nNsVth_2_stderr.item() == pytest.approx(each.nNsVth_2_stderr.mean().item() / 3, rel=0.2)


def test_dark_and_light_sweeps_are_not_pooled():
    assert "cannot be pooled" in double(joined(light(), dark()), pool=True).reason.item()


@pytest.mark.parametrize("suffix", [".nc", ".csv"])
def test_a_lazy_fit_and_a_stored_one_are_the_same(tmp_path, suffix):
    curves = joined(light(curves=2), dark(), pvlab.simulate(**ONE, **LIGHT_SWEEP, points=80))
    fixed = {"nNsVth_2": [0.06, 0.06, 0.052, 0.06]}
    fits = double(curves, fixed=fixed)
    assert fits.second_diode_supported.values.tolist() == [True, True, True, False]
    xr.testing.assert_equal(double(curves.chunk(curve=3), fixed=fixed).compute(), fits)
    pvlab.save(fits, tmp_path / f"fits{suffix}")
    xr.testing.assert_equal(pvlab.load(tmp_path / f"fits{suffix}"), fits)
