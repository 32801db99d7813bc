"""SPR, OA, TSLLS, RF and CC, against values from an independent implementation of the same equations."""

import math

import numpy as np
import pytest
import rtc_france
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize

import pvlab
from pvlab.extraction import cc, distance_sum, oa, rf, spr, tslls
from pvlab.extraction.sampled import four_key_points, sampled_key_points, short_circuit_line
from pvlab.quantities import KEY_POINTS, PARAMETERS, FitError, Parameters

M = Parameters(5.0, 5e-8, 0.3, 250.0, 1.15)
RTC = rtc_france.VOLTAGE, rtc_france.CURRENT
METHODS = {
    "spr": spr.fit,
    "oa": oa.fit,
    "tslls": tslls.fit,
    "rf": rf.fit,
    "rf_datasheet": rf.fit_datasheet,
    "cc": cc.fit,
}
each_method = pytest.mark.parametrize("fit", METHODS.values(), ids=METHODS)


def sweeps(parameters=M, points=100, **options):
    curves = pvlab.simulate(*parameters, points=points, **options)
    return list(zip(curves.voltage.values, curves.current.values, strict=True))


def sweep(parameters=M, points=100, **options):
    return sweeps(parameters, points, **options)[0]


def exact_key(parameters=M):
    key = pvlab.key_points(*parameters)
    return tuple(float(key[name]) for name in KEY_POINTS[:4])


def rmse(curve, parameters):
    return math.sqrt(np.mean((pvlab.current(curve[0], *parameters) - curve[1]) ** 2))


def printed(text):
    """Equal to a number in all of its printed digits."""
    digits, _, exponent = text.partition("e")
    return pytest.approx(float(text), abs=0.51 * 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2])))


def check(found, **expected):
    values = dict(zip(("iph", "i0", "rs", "rsh", "a"), found, strict=True))
    assert {name: values[name] for name in expected} == {k: printed(text) for k, text in expected.items()}


def test_sampled_key_points_of_rtc_france():
    key = sampled_key_points(*RTC)
    expected = ("0.760345", "0.572715", "0.687469", "0.451965")
    assert [key[name] for name in KEY_POINTS[:4]] == [printed(text) for text in expected]
    assert key["p_mp"] == key["i_mp"] * key["v_mp"]
    assert sampled_key_points(RTC[0][::-1].tolist(), RTC[1][::-1].tolist()) == key


@pytest.mark.parametrize("points", [100, 1000, 10_000])
def test_sampled_key_points_hold_on_dense_noisy_curves(points):
    for curve in sweeps(points=points, curves=20, sigma_v=2e-3, sigma_i=4e-4):
        key = sampled_key_points(*curve)
        assert [key[name] for name in KEY_POINTS[:4]] == pytest.approx(exact_key(), rel=4e-3)


def capacitive_sweep(seed):
    """A coarse then fine grid that starts at 0.9 V and ends with eight samples piled up at Voc."""
    rng, v_oc = np.random.default_rng(seed), exact_key()[1]
    v = np.r_[np.arange(0.9, 14), np.arange(14.2, v_oc - 0.05, 0.16), np.full(8, v_oc - 1e-3)]
    return np.round(v + rng.normal(0, 1e-3, len(v)), 3), pvlab.current(v, *M) + rng.normal(0, 3e-4, len(v))


def test_samples_piled_up_at_open_circuit_do_not_upset_voc():
    found = [sampled_key_points(*capacitive_sweep(seed))["v_oc"] for seed in range(50)]
    assert found == pytest.approx([exact_key()[1]] * 50, abs=2e-3)


def test_voc_is_extrapolated_over_a_short_gap_only():
    curve = sweep(points=2000, span=(0, 0.99), sigma_v=2e-3, sigma_i=4e-4)
    assert sampled_key_points(*curve)["v_oc"] == pytest.approx(exact_key()[1], abs=0.02)
    with pytest.raises(FitError, match="no point near open circuit"):
        sampled_key_points(*sweep(span=(0, 0.9)))
    with pytest.raises(FitError, match="near short circuit"):
        sampled_key_points(*sweep(span=(0.6, 1)))


@pytest.mark.parametrize(
    ("method", "on_m", "on_rtc"),
    [
        ("spr", "3.77e-2", "1.186e-2"),
        ("oa", "2.6e-5", "1.004e-3"),
        ("tslls", "1.3e-6", "7.943925e-4"),
        ("rf", "4.9e-6", "8.429e-4"),
        ("rf_datasheet", "1.68e-2", "6.115e-3"),
        ("cc", "5.2e-3", "2.037e-2"),
    ],
)
def test_rms_error_on_the_two_reference_curves(method, on_m, on_rtc):
    assert rmse(sweep(), METHODS[method](*sweep())) == printed(on_m)
    assert rmse(RTC, METHODS[method](*RTC)) == printed(on_rtc)


@pytest.mark.parametrize(
    ("method", "percent", "milliamperes"),
    [  # Iph, ln Is, Rs, Rsh, a
        ("spr", (0.12, 19, 31, math.inf, 21), 38),
        ("oa", (0.004, 0.32, 0.63, 1.0, 0.29), 1.43),
        ("tslls", (0.003, 0.21, 0.37, 0.59, 0.19), 1.07),
        ("rf", (0.004, 0.27, 0.56, 0.55, 0.24), 1.17),
        ("rf_datasheet", (0.06, 9.2, 14, 76, 9.1), 17),
        ("cc", (0.005, 7.8, 2.2, 0.52, 7.1), 42),
    ],
)
def test_accuracy_under_noise(method, percent, milliamperes):
    curves = sweeps(curves=200, sigma_v=2e-3, sigma_i=4e-4)
    found = np.array([METHODS[method](*curve) for curve in curves])
    fit_error = 1e3 * math.sqrt(np.mean([rmse(*pair) ** 2 for pair in zip(curves, found, strict=True)]))
    errors = found / M - 1
    errors[:, 1] = np.log(found[:, 1]) / math.log(M[1]) - 1
    # Two rms values of 200 draws each differ by 7 % (one sigma); the first column has one digit.
    assert 100 * np.sqrt(np.mean(errors**2, axis=0)) == pytest.approx(percent, rel=0.25, abs=1e-3)
    assert fit_error == pytest.approx(milliamperes, rel=0.25)


def test_spr_on_both_branches():
    check(spr.from_key_points(*exact_key()), rs="0.207225", a="1.394126", i0="1.274824e-6")
    leaky = spr.from_key_points(*exact_key(M._replace(resistance_series=0.05, resistance_shunt=60)))
    check(leaky, rs="0.000000", rsh="65.7260", a="1.264857")
    for true in (M._replace(resistance_shunt=math.inf), M._replace(resistance_series=0.0)):
        assert spr.from_key_points(*exact_key(true)) == pytest.approx(true, rel=1e-4, abs=0)


@pytest.mark.parametrize("method", [spr, rf])
@pytest.mark.parametrize(
    ("key", "reason"),
    [
        ((5, 21, 5.1, 17), "Imp"),
        ((5, 21, 2.4, 17), "Imp"),
        ((-5, 21, -4, 17), "Imp"),
        ((5, 21, 4.5, 10), "Vmp"),
        ((5, math.nan, 4.5, 17), "Vmp"),
        ((5, 21, 4.9999, 20.9), "saturation current"),
    ],
)
def test_impossible_key_points_are_named(method, key, reason):
    with pytest.raises(FitError, match=reason):
        method.from_key_points(*key)


def test_oa_check_values():
    check(oa.fit(*sweep()), iph="5.000015", i0="4.985233e-8", a="1.149816", rs="0.300049", rsh="249.702")
    check(oa.fit(*RTC), a="0.0394118", rs="0.0359922", rsh="63.366")
    i_sc, v_oc, _, v_mp = exact_key()
    tangent = (pvlab.current(-1e-3, *M) - pvlab.current(1e-3, *M)) / 2e-3
    v = np.array([v_mp, (v_mp + v_oc) / 2, v_oc])
    check(
        oa._through_points(i_sc, tangent, v, pvlab.current(v, *M)),
        a="1.149994",
        rs="0.3000016",
        rsh="249.990",
    )


def tslls_pair(v, i, head, tail):
    slope, k = np.polyfit(v[:head], i[:head], 1)
    gap = (k + slope * v - i)[-tail:]
    if (gap <= 0).any():
        raise FitError("no gap")
    plane = np.linalg.lstsq(np.c_[np.ones(tail), v[-tail:], i[-tail:]], np.log(gap), rcond=None)[0]
    return oa.from_asymptote("TSLLS", k, -slope, *plane)


def test_tslls_check_values():
    fixed = tslls_pair(*sweep(), 30, 20)
    check(fixed, iph="5.000015", i0="4.990337e-8", a="1.149881", rs="0.300031", rsh="249.702")
    check(tslls.fit(*RTC), a="0.0389897", rs="0.0366155", rsh="55.907")
    assert tslls.fit(*RTC) == pytest.approx(tslls_pair(*RTC, 10, 13), rel=1e-8, abs=0)


def test_tslls_shortcuts_keep_the_result_of_the_plain_search():
    for curve in sweeps(points=30, curves=4, sigma_v=1e-2, sigma_i=2e-3):
        errors = []
        for head in range(2, 28):
            for tail in range(3, 31 - head):
                try:
                    errors.append(rmse(curve, tslls_pair(*curve, head, tail)))
                except FitError:
                    continue
        assert rmse(curve, tslls.fit(*curve)) == pytest.approx(min(errors), rel=1e-7)


def test_tslls_on_a_long_curve():
    found = tslls.fit(*sweep(points=10_000, sigma_v=2e-3, sigma_i=4e-4))
    assert found == pytest.approx(M, rel=0.02, abs=0)


def test_rf_check_values():
    sheet = rf.from_key_points(*exact_key())
    check(sheet, a="1.254713", rs="0.259228", rsh="439.10", i0="2.338523e-7")
    assert exact_key(sheet) == pytest.approx(exact_key(), rel=1e-10)
    assert rf._fit_through(*sweep(), exact_key()) == pytest.approx(M, rel=1e-7, abs=0)
    cell = rf._fit_through(*RTC, (0.7605, 0.5727, 0.6755, 0.4590))
    check(cell, a="0.0387884", rs="0.0368006", rsh="49.974")
    assert rmse(RTC, cell) == printed("8.843703e-4")


@pytest.mark.parametrize("change", [{"resistance_shunt": math.inf}, {"resistance_series": 0.0}])
def test_rf_finds_the_constrained_optimum(change):
    on_bound = 0
    for curve in sweeps(M._replace(**change), curves=6, sigma_v=2e-3, sigma_i=4e-4):
        found, key = rf.fit(*curve), four_key_points(*curve)
        on_bound += found.resistance_series == 0 or found.resistance_shunt == math.inf

        def error(x, curve=curve, key=key):
            iph, i0, g = rf._reduced(key, x[0], abs(x[1]))
            return rmse(curve, (iph, i0, abs(x[1]), 1 / g, x[0])) if g > 0 else 1 - g

        peer = minimize(error, [1.1, 0.1], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-11})
        assert rmse(curve, found) <= peer.fun * (1 + 1e-6)
    assert on_bound


def test_cc_check_values():
    i_sc, v_oc, *_ = exact_key()
    check(cc._fit_through(*sweep(), i_sc, v_oc), a="1.161962", rs="0.300151", rsh="249.829", i0="6.042891e-8")
    check(cc._fit_through(*sweep(points=1000), i_sc, v_oc), a="1.150115")


def test_cc_has_no_bias_but_that_of_its_integral():
    (v, i), (i_sc, v_oc, *_) = sweep(), exact_key()
    content = CubicSpline(v, i_sc - i).antiderivative()(v)
    check(cc._from_co_content(v, i_sc - i, content, i_sc, v_oc), a="1.149989", rs="0.299999", rsh="250.000")
    fine_v, fine_i = sweep(points=99 * 1000 + 1)
    content = cumulative_trapezoid(i_sc - fine_i, fine_v, initial=0)[::1000]
    assert cc._from_co_content(v, i_sc - i, content, i_sc, v_oc) == pytest.approx(M, rel=1e-6, abs=0)


@each_method
def test_results_scale_with_the_units(fit):
    v, i = sweep(sigma_v=2e-3, sigma_i=4e-4)
    for volts, amperes in ((70.0, 2.0), (0.03, 2e-4)):
        factors = np.array([amperes, amperes, volts / amperes, volts / amperes, volts])
        assert fit(v * volts, i * amperes) == pytest.approx(factors * fit(v, i), rel=1e-4, abs=0)


@each_method
def test_absent_resistances_and_low_light_give_physical_results(fit):
    dim = M._replace(photocurrent=1.0, resistance_shunt=1200.0)
    for true in (dim, M._replace(resistance_shunt=math.inf), M._replace(resistance_series=0.0)):
        for curve in sweeps(true, curves=20, sigma_v=2e-3, sigma_i=4e-4):
            assert exact_key(fit(*curve))[:2] == pytest.approx(exact_key(true)[:2], rel=0.01)


@pytest.mark.parametrize("method", ["oa", "tslls", "rf"])
def test_capacitive_sweeps(method):
    for seed in range(10):
        assert METHODS[method](*capacitive_sweep(seed))[2:] == pytest.approx(M[2:], rel=0.04)


def test_a_sweep_that_starts_late_takes_a_wider_line():
    v, i = sweep(span=(0.29, 1))
    assert short_circuit_line(v, i)[0] == pytest.approx(exact_key()[0], rel=1e-3)


@each_method
@pytest.mark.parametrize(
    ("curve", "reason"),
    [
        (([0, 1, 2], [2, 1, 0]), "too few points"),
        ((np.arange(9), np.arange(8)), "one length"),
        ((np.arange(9), np.full(9, np.nan)), "finite"),
        ((np.arange(9), -np.arange(9)), "generates power"),
        ((np.ones(9), np.ones(9)), "short circuit|no split"),
        ((np.arange(9), np.ones(9)), "illuminated|no split"),
    ],
)
def test_what_is_no_curve_gets_a_reason(fit, curve, reason):
    with pytest.raises(FitError, match=reason):
        fit(*curve)


@each_method
@pytest.mark.filterwarnings("error")
def test_any_input_gives_physical_parameters_or_a_fit_error(fit):
    rng, fitted = np.random.default_rng(0), 0
    for trial in range(400):
        true = (1.0, 10 ** rng.uniform(-14, -2), 10 ** rng.uniform(-3, 1), 10 ** rng.uniform(1, 5), 1.0)
        noise = 10 ** rng.uniform(-5, 0)
        span = (rng.uniform(-0.3, 0.2), rng.uniform(0.97, 1.1))
        v, i = sweep(true, rng.integers(5, 60), sigma_v=noise, sigma_i=noise / 3, span=span, seed=trial)
        if trial % 3 == 0:
            v, i = v.round(), i.round(1)
        try:
            found = fit(v, i)
        except FitError:
            continue
        fitted += 1
        assert np.isfinite(pvlab.key_points(*found)["p_mp"]) and found.saturation_current > 0
    assert fitted > 100


def test_the_polish_reaches_the_least_rms_error_of_rtc_france():
    curves = pvlab.make_curves(*RTC)
    for method in METHODS:
        polished = pvlab.fit_curves(curves, "cd", start=method)
        assert polished.rmse.item() == printed("7.730063e-4")
        assert polished.nNsVth.item() == pytest.approx(0.03897327, rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_through_fit_curves_and_with_the_add_on(method):
    curves = pvlab.simulate(*M, curves=20, points=100, sigma_v=2e-3, sigma_i=4e-4)
    alone, starred = pvlab.fit_curves(curves, method), pvlab.fit_curves(curves, start=method)
    first = METHODS[method](curves.voltage.values[0], curves.current.values[0])
    assert [alone[name].values[0] for name in PARAMETERS] == pytest.approx(first, rel=1e-12, abs=0)
    np.testing.assert_allclose(starred.nNsVth, pvlab.fit_curves(curves).nNsVth, rtol=1e-6)
    ratio = (starred.sigma_v / starred.sigma_i).values
    assert (distance_sum(curves, starred, ratio) < distance_sum(curves, alone, ratio)).all()
