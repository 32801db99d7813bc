"""Circuits and methods of the user's own, against known parameters, the compiled fit and scipy."""

import math
import pickle

import numpy as np
import pytest
import xarray as xr
from pvlib.ivtools.sde import fit_sandia_simple
from scipy.optimize import brentq, minimize_scalar
from scipy.signal import lfilter

import pvlab
from pvlab.extraction import cramer_rao, fitted_current, has_fault, has_flag, left_out
from pvlab.findings import findings_of
from pvlab.pipeline import classic
from pvlab.quantities import KEY_POINTS, PARAMETERS, thermal_voltage

FIVE = dict(zip(PARAMETERS, (9.0, 2e-10, 0.35, 400.0, 1.62), strict=True))
SIX = FIVE | {"leak": 5e-6}
NOISE = {"sigma_v": 0.02, "sigma_i": 5e-3}


def diode(x, photocurrent, saturation_current, resistance_shunt, nNsVth):
    return photocurrent - saturation_current * np.expm1(x / nNsVth) - x / resistance_shunt


def leaky(x, photocurrent, saturation_current, resistance_shunt, nNsVth, leak):
    return diode(x, photocurrent, saturation_current, resistance_shunt, nNsVth) - leak * x**3


DIODE = pvlab.CurveModel(diode)
LEAKY = pvlab.CurveModel(leaky, start={"leak": 1e-6}, bounds={"leak": (0, None)}, units={"leak": "A/V³"})


def leaky_curves(**options):
    return pvlab.simulate(**SIX, model=LEAKY, **NOISE | options)


def with_term(term, **options):
    """The single diode less a term of (x, extra)."""

    def mine(x, photocurrent, saturation_current, resistance_shunt, nNsVth, extra):
        return diode(x, photocurrent, saturation_current, resistance_shunt, nNsVth) - term(x, extra)

    return pvlab.CurveModel(mine, **{"start": {"extra": 1.0}} | options)


def scores(fits, true):
    return np.array([(fits[name] - true[name]) / fits[f"{name}_stderr"] for name in true])


def drifting():
    curves = pvlab.simulate(**FIVE, curves=10, sigma_v=0.01, sigma_i=2e-3)
    drift = lfilter([2e-3], [1, -0.9], np.random.default_rng(1).standard_normal(curves.current.shape))
    return curves.assign(current=curves.current + drift)


@pytest.mark.parametrize("options", [{}, {"method": "cd"}, NOISE, {"fixed": {"resistance_series": 0.35}}])
@pytest.mark.parametrize(
    "curves",
    [pvlab.simulate(**FIVE, curves=20, **NOISE), pvlab.simulate(**FIVE, curves=20, sigma_i=5e-3), drifting()],
    ids=["noisy ramp", "exact ramp", "drift"],
)
def test_the_single_diode_written_out_gives_the_compiled_fit(curves, options):
    """This is also the definition of what the compiled engine computes, in a form that one can read."""
    compiled, written = pvlab.fit_curves(curves, **options), pvlab.fit_curves(curves, model=DIODE, **options)
    for name in (*PARAMETERS, *KEY_POINTS):
        error = compiled[f"{name}_stderr"]
        assert (abs(written[name] - compiled[name]) <= 0.01 * error).all(), name
        np.testing.assert_allclose(written[f"{name}_stderr"], error, rtol=0.01)
    np.testing.assert_allclose(written.aic, compiled.aic, atol=0.2)
    xr.testing.assert_equal(written[["flags", "noise_method"]], compiled[["flags", "noise_method"]])


@pytest.mark.parametrize("curves", [classic.rtc_france(), classic.photowatt()], ids=["cell", "module"])
def test_it_does_so_on_measured_curves_too(curves):
    compiled, written = pvlab.fit_curves(curves), pvlab.fit_curves(curves, model=DIODE)
    assert np.abs(scores(written, {name: compiled[name] for name in PARAMETERS})).max() < 0.01


def test_current_and_key_points_agree_with_scipy():
    def exact(voltage):
        junction = {name: SIX[name] for name in SIX if name != "resistance_series"}
        return brentq(lambda i: leaky(voltage + 0.35 * i, **junction) - i, -200, 20, xtol=1e-14)

    voltage = np.array([-5.0, 0.0, 30.0, 45.0])
    np.testing.assert_allclose(LEAKY.current(voltage, **SIX), [exact(v) for v in voltage], rtol=1e-12)
    peak = minimize_scalar(lambda v: -v * exact(v), bounds=(0, 39), method="bounded", options={"xatol": 1e-9})
    expected = (exact(0), brentq(exact, 30, 45, xtol=1e-13), exact(peak.x), peak.x, -peak.fun)
    assert LEAKY.key_points(**SIX) == pytest.approx(dict(zip(KEY_POINTS, expected, strict=True)), rel=1e-7)
    assert LEAKY.current(10.0, **SIX | {"leak": [[0.0, 1e-6]]}).shape == (1, 2)


def test_errors_are_at_the_bound_and_intervals_cover():
    fits, true = pvlab.fit_curves(leaky_curves(curves=1000), model=LEAKY), SIX | LEAKY.key_points(**SIX)
    bound = cramer_rao(np.linspace(0, true["v_oc"], 200), SIX, **NOISE, model=LEAKY)
    for name, value in true.items():
        assert 0.9 < np.sqrt(((fits[name] - value) ** 2).mean()) / bound[name] < 1.1, name
        assert 0.93 <= (abs(fits[name] - value) < 1.96 * fits[f"{name}_stderr"]).mean() <= 0.97, name
    assert fits.leak.units == fits.leak_stderr.units == "A/V³" and has_fault(fits).mean() < 0.01


def test_the_bound_of_a_model_agrees_with_finite_differences():
    voltage = np.linspace(0, 39, 50)
    slope = (LEAKY.current(voltage + 1e-5, **SIX) - LEAKY.current(voltage - 1e-5, **SIX)) / 2e-5
    changes = [
        LEAKY.current(voltage, **SIX | {name: x * (1 + 1e-5)})
        - LEAKY.current(voltage, **SIX | {name: x * (1 - 1e-5)})
        for name, x in SIX.items()
    ]
    relative = np.linalg.norm(
        np.linalg.pinv(np.transpose(changes / np.hypot(5e-3, 0.02 * slope) / 2e-5)), axis=1
    )
    bound = cramer_rao(voltage, SIX, **NOISE, model=LEAKY)
    assert [bound[name] / SIX[name] for name in SIX] == pytest.approx(relative, rel=1e-3)
    known = cramer_rao(voltage, SIX, **NOISE, model=LEAKY, fixed=["leak"])
    assert known["leak"] == 0 and known["resistance_shunt"] < bound["resistance_shunt"]


def test_aic_chooses_the_model_that_made_the_curves():
    def gain(curves):
        return pvlab.fit_curves(curves).aic - pvlab.fit_curves(curves, model=LEAKY).aic

    assert (gain(leaky_curves(curves=50)) > 10).all()
    assert (gain(pvlab.simulate(**FIVE, curves=50, **NOISE)) < 0).mean() > 0.75


def test_aic_is_the_likelihood_of_the_currents():
    curves = pvlab.simulate(**FIVE, sigma_i=5e-3)
    fit = pvlab.fit_curves(curves)
    assert fit.aic.item() == pytest.approx(
        200 * (1 + np.log(2 * np.pi * fit.rmse.item() ** 2)) + 2 * 7, abs=1e-3
    )


@pytest.mark.parametrize(
    ("term", "true", "start"),
    [
        (lambda x, extra: 0.02 * np.clip(x - extra, 0, None), 20.0, 15.0),
        (lambda x, extra: np.where(x > 15, extra * (x - 15), 0.0), 0.01, 0.0),
        (lambda x, extra: np.interp(x, [0, 10, 20, 50], [0, 0, extra, extra]), 0.1, 0.02),
        (lambda x, extra: 0.2 * math.exp(-extra) * np.tanh(x / 10), 1.0, 2.0),
        (lambda x, extra: np.mean([extra, 0.1]) * np.sin(x / 4), 0.05, 0.2),
    ],
    ids=["clip", "where", "interp", "math", "mean of parameters"],
)
def test_any_numpy_will_do(term, true, start):
    model, truth = with_term(term, start={"extra": start}), FIVE | {"extra": true * np.linspace(0.8, 1.2, 5)}
    fits = pvlab.fit_curves(pvlab.simulate(**truth, model=model, **NOISE), model=model)
    assert np.abs(scores(fits, truth)).max() < 4 and (fits.extra_stderr < 0.1 * true).all()


@pytest.mark.parametrize("start", [0.0, 1e-15, 1.0, -1e-3])
def test_the_start_of_a_linear_parameter_does_not_matter(start):
    string = dict(zip(SIX, (12.0, 1e-10, 10.0, 2e4, 58.0, 1e-10), strict=True))
    curves = pvlab.simulate(**string, model=LEAKY, curves=5, sigma_v=0.5, sigma_i=5e-3)
    fits = pvlab.fit_curves(curves, model=pvlab.CurveModel(leaky, start={"leak": start}))
    assert np.abs(scores(fits, string)).max() < 4 and (fits.leak_stderr < 2e-11).all()


def test_a_model_at_the_terminals_gets_nothing_added_and_may_have_its_own_start():
    def explicit(voltage, short, open_, power):
        return short * (1 - (voltage / open_) ** power)

    def start(voltage, current):
        return {"short": current.max(), "open_": voltage.max(), "power": 5}

    model = pvlab.CurveModel(
        explicit, start, at="terminals", derived={"box": lambda short, open_: short * open_}
    )
    true = {"short": 5.0, "open_": 20.0, "power": 11.5}
    fits = pvlab.fit_curves(pvlab.simulate(**true, model=model, curves=100, sigma_i=5e-3), model=model)
    assert "resistance_series" not in fits and fits.ok.all()
    assert np.sqrt((scores(fits, true | {"box": 100.0, "v_oc": 20.0}) ** 2).mean(1)) == pytest.approx(
        1, abs=0.25
    )


def test_a_model_without_a_diode_may_fit_a_dead_device():
    line = pvlab.CurveModel(
        lambda v, short, slope: short - slope * v, {"short": 1, "slope": 1}, at="terminals"
    )
    true = {"short": 2.0, "slope": 0.1}
    curves = pvlab.simulate(**true, model=line, curves=5, sigma_i=0.01)
    fits = pvlab.fit_curves(curves, model=line)
    assert np.abs(scores(fits, true)).max() < 4 and has_flag(fits, "dead").all()
    assert not pvlab.fit_curves(curves, model=LEAKY).ok.any()


def test_a_model_gets_each_curves_conditions():
    def ideal(x, photocurrent, saturation_current, n, temperature, cells_in_series=60):
        return photocurrent - saturation_current * np.expm1(
            x / (n * cells_in_series * thermal_voltage(temperature))
        )

    model = pvlab.CurveModel(ideal, start={"n": 1.2})
    curves = pvlab.simulate(9, 2e-10, 0.3, model=model, n=1.1, temperature=[10, 60, 25], **NOISE)
    curves["temperature"][2] = np.nan
    fits = pvlab.fit_curves(curves, model=model)
    assert (abs(fits.n[:2] - 1.1) < 4 * fits.n_stderr[:2]).all() and "temperature" in fits.reason.values[2]
    with pytest.raises(ValueError, match="ideal needs a value of temperature"):
        pvlab.fit_curves(curves.drop_vars("temperature"), model=model)


def test_bounds_fixed_values_and_a_voltage_range_hold():
    curves = leaky_curves(curves=3)
    capped = pvlab.CurveModel(
        leaky, start={"leak": 1e-6}, bounds={"leak": (0, 2e-6), "resistance_shunt": (500, None)}
    )
    fits = pvlab.fit_curves(curves, model=capped)
    assert (fits.leak == 2e-6).all() and (fits.resistance_shunt >= 500).all()
    fits = pvlab.fit_curves(curves, model=LEAKY, fixed={"leak": [5e-6, 0, np.nan]}, voltage_range=(5, None))
    assert fits.leak.values[:2].tolist() == [5e-6, 0] and (fits.leak_stderr[:2] == 0).all()
    assert fits.rmse[0] < fits.rmse[1] and "leak is NaN" in fits.reason.values[2]
    assert has_flag(fits, "out_of_range")[:2].all() and has_flag(fits, "extrapolated_i_sc")[:2].all()


def test_points_are_screened_against_the_models_own_shape():
    model = with_term(lambda x, extra: -extra * np.expm1(-x / 4), start={"extra": 0.002})
    true = FIVE | {"extra": 0.01}
    curves = pvlab.simulate(**true, model=model, curves=4, voltage_range=(-20, 40), **NOISE)
    curves["current"][0, 100] = 0.0
    fits = pvlab.fit_curves(curves, model=model)
    assert (
        fits.left_out.values.tolist() == ["dropout 100", "", "", ""] and np.abs(scores(fits, true)).max() < 4
    )
    for other in ("single", LEAKY):
        assert (left_out(curves, pvlab.fit_curves(curves, model=other))[:, 0] != "").all()


def test_misfit_widens_the_errors_and_shuffling_does_not():
    curves = leaky_curves(curves=5)
    wavy = curves.assign(current=curves.current + 0.01 * np.sin(curves.voltage / 2))
    plain, fits = pvlab.fit_curves(curves, model=LEAKY), pvlab.fit_curves(wavy, model=LEAKY)
    assert fits.stderr_widened.all() and (fits.leak_stderr > 2 * plain.leak_stderr).all()
    shuffled = pvlab.fit_curves(curves.isel(point=np.random.default_rng(0).permutation(200)), model=LEAKY)
    assert not shuffled.stderr_widened.any() and np.abs(scores(shuffled, {"leak": plain.leak})).max() < 0.3


def test_repeats_are_pooled_and_dark_sweeps_fitted():
    curves = leaky_curves(curves=9)
    pooled, each = pvlab.fit_curves(curves, model=LEAKY, pool=True), pvlab.fit_curves(curves, model=LEAKY)
    assert pooled.leak_stderr.item() == pytest.approx(each.leak_stderr.mean().item() / 3, rel=0.15)
    true = SIX | {"photocurrent": 0.0, "resistance_shunt": 1e4}
    dark = pvlab.simulate(**true, model=LEAKY, voltage_range=(0, 42), sigma_i=1e-6, sigma_i_relative=0.003)
    fit = pvlab.fit_curves(dark.assign(current=-dark.current), model=LEAKY)
    assert fit["flags"].item() == "no_light sign_reversed" and np.abs(scores(fit, true)).max() < 4


@pytest.mark.parametrize(
    "curves", [pvlab.simulate(**FIVE, **NOISE), pvlab.simulate(**FIVE)], ids=["noisy", "exact"]
)
def test_parameters_that_cannot_be_separated_are_named(curves):
    fit = pvlab.fit_curves(curves, model=with_term(lambda x, extra: extra * x, start={"extra": 1e-3}))
    (found,) = findings_of(fit)[0]
    assert found.values["parameters"] == ["resistance_shunt", "extra"] and fit.extra_stderr == np.inf
    assert (
        fit.p_mp.item() == pytest.approx(pvlab.key_points(**FIVE)["p_mp"], rel=1e-3) and fit.p_mp_stderr < 0.2
    )


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda x, extra: {}["key"], "mine failed with .*extra=1: KeyError"),
        (lambda x, extra: np.log(extra - x), "mine gives nan at .* V with .*extra=1"),
        (lambda x, extra: np.ones((3, 1, 1)), r"mine failed with .* a real current for each voltage"),
        (lambda x, extra: 1j * x, "mine failed with .*complex"),
    ],
)
def test_a_faulty_function_is_named(term, message):
    fits = pvlab.fit_curves(leaky_curves(curves=2), model=with_term(term))
    assert not fits.ok.any() and fits.reason.str.contains(message).all() and np.isnan(fits.extra).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "leaky lacks a start for leak"),
        ({"start": {"leek": 1}}, "leaky has no parameter 'leek'"),
        ({"start": {"leak": np.nan}}, "start of leak in leaky must be a number"),
        ({"start": {"leak": "small"}}, "start of leak in leaky must be a number"),
        (
            {"start": {"leak": -1}, "bounds": {"leak": (0, None)}},
            "start of leak in leaky must be a number from 0",
        ),
        ({"start": {"leak": 1}, "bounds": {"leak": (2, 0)}}, "bounds of leak in leaky"),
        ({"start": {"leak": 1}, "at": "cell"}, "at must be one of"),
    ],
)
def test_a_faulty_declaration_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        pvlab.CurveModel(leaky, **options)


def test_a_name_that_a_fit_uses_is_refused():
    model = pvlab.CurveModel(lambda voltage, rmse: rmse - voltage, {"rmse": 1}, at="terminals")
    with pytest.raises(ValueError, match="'rmse'.*rename"):
        pvlab.fit_curves(leaky_curves(), model=model)


def test_one_bad_curve_never_stops_a_batch():
    def picky(x, extra):
        if (np.abs(x) > 100).any():
            raise RuntimeError("too high")
        return extra * x**3

    def start(voltage, current):
        return {} if len(voltage) == 100 else {"extra": 1e-6 / (len(voltage) != 150)}

    voltage, current = (leaky_curves()[name].values[0] for name in ("voltage", "current"))
    cases = {
        "too high": (10 * voltage, current),
        "mine lacks a start for extra": (voltage[::2], current[::2]),
        "the start of mine failed: ZeroDivisionError": (voltage[50:], current[50:]),
        "no points": (voltage * np.nan, current * np.nan),
        "too few points": (voltage[::35], current[::35]),
        "flat": (voltage, np.ones(200)),
        "": (voltage, current),
    }
    fits = pvlab.fit_curves(
        pvlab.make_curves(*zip(*cases.values(), strict=True)), model=with_term(picky, start=start)
    )
    assert [text for text, reason in zip(cases, fits.reason.values, strict=True) if text not in reason] == []
    assert fits.ok.values.tolist() == [False] * 6 + [True]


@pytest.mark.parametrize("suffix", [".nc", ".csv"])
def test_lazy_and_stored_fits_are_the_same_and_hold_no_code(tmp_path, suffix):
    curves = leaky_curves(curves=5)
    fits, lazy = pvlab.fit_curves(curves, model=LEAKY), pvlab.fit_curves(curves.chunk(curve=2), model=LEAKY)
    xr.testing.assert_allclose(lazy.compute(), fits, rtol=1e-9)
    expected = LEAKY.current(curves.voltage.values, **{name: fits[name].values[:, None] for name in SIX})
    np.testing.assert_allclose(fitted_current(lazy.compute(), curves.voltage), expected, atol=1e-9)
    np.testing.assert_allclose(fitted_current(fits.isel(curve=1), curves.voltage.values[1]), expected[1])

    pvlab.save(fits, tmp_path / f"fits{suffix}")
    loaded = pvlab.load(tmp_path / f"fits{suffix}")
    xr.testing.assert_identical(loaded, fits.assign_attrs(pvlab_format=1))
    with pytest.raises(ValueError, match="fit of leaky, whose code is not stored"):
        fitted_current(loaded, curves.voltage)
    np.testing.assert_allclose(fitted_current(loaded, curves.voltage, LEAKY), expected)


@pytest.mark.parametrize("model", [LEAKY, "double"])
def test_the_last_bit_of_the_readings_moves_nothing(model):
    cell = (
        {"saturation_current_2": 2e-5, "nNsVth_2": 4.0}
        if model == "double"
        else {"model": LEAKY, "leak": 5e-6}
    )
    curves = pvlab.simulate(
        **FIVE, **cell, curves=20, points=80, sigma_v=[0, 2e-3] * 10, sigma_i=5e-4, span=(-0.1, 1.03)
    )
    rng = np.random.default_rng(0)
    moved = curves.assign(
        {x: np.nextafter(curves[x], rng.choice([-np.inf, np.inf], (20, 80))) for x in ("voltage", "current")}
    )
    fits, again = pvlab.fit_curves(curves, model=model), pvlab.fit_curves(moved, model=model)
    assert np.abs(scores(again, {name: fits[name] for name in (*PARAMETERS, "p_mp")})).max() < 0.01
    xr.testing.assert_equal(again["flags"], fits["flags"])


def test_a_fit_of_a_closure_can_be_pickled():
    curves = leaky_curves()
    fits = pvlab.fit_curves(curves, model=with_term(lambda x, extra: extra * x**3))
    again = pickle.loads(pickle.dumps(fits))
    xr.testing.assert_equal(fitted_current(again, curves.voltage), fitted_current(fits, curves.voltage))


def test_a_function_serves_as_method_and_as_start():
    curves = pvlab.simulate(**FIVE, curves=3, sigma_i=1e-3)
    fits = pvlab.fit_curves(curves.isel(point=slice(None, None, -1)), method=fit_sandia_simple)
    expected = fit_sandia_simple(curves.voltage.values[2], curves.current.values[2])
    assert [fits[name].values[2] for name in PARAMETERS] == pytest.approx(expected)
    assert set(fits.method.values) == {fits.attrs["method"]} == {"fit_sandia_simple"}
    started, default = (
        pvlab.fit_curves(curves.chunk(curve=2), start=fit_sandia_simple),
        pvlab.fit_curves(curves),
    )
    assert started.attrs["start"] == "fit_sandia_simple"
    assert np.abs(scores(started, {name: default[name] for name in PARAMETERS})).max() < 0.01


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (lambda: [][0], "mine failed: IndexError"),
        (lambda: (1, 2), "mine failed.*hold photocurrent"),
        (lambda: (9, 1e-9, -1, 100, 1), "not physical"),
    ],
)
def test_a_method_that_fails_costs_only_its_curve(result, message):
    def mine(voltage, current):
        return result() if current[0] < 5 else FIVE

    fits = pvlab.fit_curves(pvlab.simulate(**FIVE | {"photocurrent": [9, 4]}, **NOISE), method=mine)
    assert fits.ok.values.tolist() == [True, False] and fits.reason[1].str.contains(message)
