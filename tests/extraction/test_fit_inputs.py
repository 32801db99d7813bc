"""What `fit_curves` makes of field curves, bad curves and bad arguments."""

import numpy as np
import pytest
import xarray as xr
from devices import MODULE, NOISE, truth
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pvlib.pvsystem import i_from_v, v_from_i

import pvlab
from pvlab.extraction import METHODS

CLEAN = pvlab.simulate(*MODULE, points=100, **NOISE)
V, CURRENT = CLEAN.voltage.values[0], CLEAN.current.values[0]
WHITE = np.random.default_rng(1).standard_normal(100)
INDEX = np.arange(100)


def fit_one(voltage, current, **options):
    return pvlab.fit_curves(pvlab.make_curves(voltage, current), **options).isel(curve=0)


@pytest.mark.parametrize(
    "order",
    [
        INDEX[20:],
        INDEX[:90],
        INDEX[::-1],
        np.repeat(INDEX, 3),
        np.r_[INDEX, [99] * 8],
        np.r_[INDEX, INDEX[::-1]],
    ]
    + [np.argsort(WHITE), INDEX[::9]],
    ids=["late", "short", "falling", "repeated", "piled", "both ways", "shuffled", "sparse"],
)
def test_field_sweeps(order):
    fit, true = fit_one(V[order], CURRENT[order]), truth(MODULE)
    assert fit.ok and fit.points == len(order)
    for name in ("nNsVth", "p_mp", "v_oc"):
        assert abs(fit[name] - true[name]) < 4 * fit[f"{name}_stderr"] < 0.05 * true[name]


def test_a_sweep_from_reverse_bias_to_far_past_voc():
    fit = pvlab.fit_curves(pvlab.simulate(5, 5e-9, 0.001, 300, 1.05, span=(-0.5, 1.4), **NOISE))
    assert fit.p_mp.item() == pytest.approx(truth((5, 5e-9, 0.001, 300, 1.05))["p_mp"], rel=1e-3)


DARK = i_from_v(V, 0, *MODULE[1:]) + 1e-4 * WHITE
BAD = {
    "too few": (V[::20], CURRENT[::20]),
    "too few points": (np.repeat(V[::25], 9), np.repeat(CURRENT[::25], 9)),
    "every voltage or current is NaN": (V, np.full(100, np.nan)),
    "NaN or infinite": (V, np.where(INDEX == 50, np.nan, CURRENT)),
    "infinite": (np.where(INDEX == 50, np.inf, V), CURRENT),
    "dark": (V, DARK),
    "dark curve": (V, -DARK),
    "no photocurrent": (V, 1e-3 * WHITE),
    "flat": (V, np.full(100, 5.0)),
    "flat curve": (V, 5 + 1e-3 * WHITE),
    "straight line": (V, 5 - 0.22 * V + 1e-3 * WHITE),
    "current is negative": (V, -CURRENT),
    "voltage is mostly negative": (-V, CURRENT),
}


@pytest.mark.parametrize("method", METHODS)
def test_bad_curves_get_reasons_and_the_batch_goes_on(method):
    voltages, currents = zip(*BAD.values(), (V, CURRENT), strict=True)
    fits = pvlab.fit_curves(pvlab.make_curves(voltages, currents), method)
    assert list(fits.ok.values) == [False] * len(BAD) + [True]
    for expected, reason in zip(BAD, fits.reason.values, strict=False):
        assert expected in reason
    assert fits.p_mp[:-1].isnull().all() and fits.nNsVth_stderr[:-1].isnull().all()
    assert fits.p_mp[-1].item() == pytest.approx(fit_one(V, CURRENT, method=method).p_mp.item())
    assert abs(fits.p_mp[-1] - truth(MODULE)["p_mp"]) < 4 * fits.p_mp_stderr[-1]


def through(voltage, current):
    """An even sweep along a curve that is given by falling voltages."""
    grid = np.linspace(0, voltage[0], 100)
    return grid, np.interp(grid, voltage[::-1], current[::-1]) + 3e-4 * WHITE


FINE = np.linspace(0, 5, 2000)
SHADED = sum(np.maximum(v_from_i(FINE, light, 5e-9, 0.1, 100, 0.35), -0.5) for light in (5, 5, 3))


@pytest.mark.parametrize(
    ("curve", "expected"),
    [
        (through(SHADED, FINE), "steps"),
        (through(v_from_i(FINE, *MODULE) - 2 * np.log1p(FINE / 0.2), FINE), "S-shaped"),
        ((V, CURRENT * np.linspace(1, 1.06, 100)), "irradiance changed"),
        ((V, CURRENT * np.where(INDEX > 30, 0.96, 1)), "irradiance that changed"),
        ((V, CURRENT * np.where(INDEX == 30, 0.9, 1)), "outlier"),
        ((V[:72], CURRENT[:72]), "extrapolated"),
        ((V, i_from_v(V, 5, 5e-9, 0.0, 300, 1.05) + 0.05 * WHITE), "do not determine resistance_series"),
        (np.where(INDEX == 50, np.nan, [V, CURRENT]), "missing points skipped: 1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_doubtful_curves_are_flagged_in_words(curve, expected):
    fit = fit_one(*curve)
    assert fit.ok and expected in fit.warning.item()


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(arrays(float, (2, 12), elements=st.floats(-1, 30) | st.sampled_from([np.nan, np.inf, 1e300, 1e-300])))
def test_any_numbers_give_a_physical_fit_or_a_reason(points):
    fit = fit_one(np.sort(points[0]), np.sort(points[1])[::-1])
    assert bool(fit.ok) == (fit.reason.item() == "") == bool(np.isfinite(fit.p_mp))
    assert not (fit.resistance_series < 0 or fit.resistance_shunt <= 0 or fit.saturation_current <= 0)


def test_the_result_has_units_and_the_curves_conditions():
    curves = pvlab.make_curves([V, V[:95]], [CURRENT, CURRENT[:95]], [900, 910], 25, 36, label=["a", "b"])
    fits = pvlab.fit_curves(curves)
    assert all("units" in variable.attrs for variable in fits.values())
    assert list(fits.label.values) == ["a", "b"] and list(fits.points.values) == [100, 95]
    assert list(fits["flags"].values) == ["", "extrapolated_v_oc"]
    np.testing.assert_allclose(fits.n, 1.05 / (36 * 0.02569258), rtol=2e-3)
    modelled = i_from_v(V, *(fits[name].values[0] for name in pvlab.quantities.PARAMETERS))
    assert fits.rmse[0] == pytest.approx(np.sqrt(np.mean((modelled - CURRENT) ** 2)))
    assert (
        "implausible ideality"
        in pvlab.fit_curves(curves.assign(cells_in_series=curves.cells_in_series / 36)).warning.values[0]
    )
    dense = pvlab.fit_curves(pvlab.make_curves(V, CURRENT, per_area=True))
    assert (dense.p_mp.units, dense.resistance_series_stderr.units) == ("W/cm²", "Ω·cm²")


def test_results_do_not_depend_on_threads_or_neighbours(monkeypatch):
    curves = pvlab.simulate(*MODULE, curves=150, **NOISE)
    before = curves.copy(deep=True)
    monkeypatch.setenv("PVLAB_THREADS", "3")
    fits = pvlab.fit_curves(curves)
    monkeypatch.setenv("PVLAB_THREADS", "1")
    xr.testing.assert_identical(fits, pvlab.fit_curves(curves))
    xr.testing.assert_identical(fits.isel(curve=[77]), pvlab.fit_curves(curves.isel(curve=77)))
    xr.testing.assert_identical(curves, before)


@pytest.mark.parametrize("method", METHODS)
def test_empty_sets(method):
    assert pvlab.fit_curves(CLEAN.isel(curve=[]), method).sizes == {"curve": 0}
    assert "no points" in pvlab.fit_curves(pvlab.make_curves([], []), method).reason.item()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "best"}, "unknown method 'best'"),
        ({"start": "best"}, "unknown start"),
        ({"start": [1, 2]}, "start must be a fit"),
        ({"method": "spr", "start": "oa"}, "takes no start"),
        ({"sigma_v": -1}, "sigma_v must be finite and zero or positive"),
        ({"sigma_i": [1, 2]}, "2 values for 1 curves"),
        ({"noise": "loud"}, "unknown noise"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        pvlab.fit_curves(CLEAN, **options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((V, CURRENT[1:]), "100 voltages and 99 currents"),
        (([V, V], [CURRENT] * 3), "2 curves and current 3"),
        ((["a"], [1]), "must hold numbers"),
        ((V, CURRENT, [1, 2]), "irradiance has 2 values"),
        ((V, CURRENT, 1000, 298.15), "kelvin"),
        ((V, CURRENT, 1000, 25, 0.5), "whole number"),
    ],
)
def test_make_curves_names_what_is_wrong(arguments, message):
    with pytest.raises(ValueError, match=message):
        pvlab.make_curves(*arguments)


def test_rounded_currents_are_not_called_steps():
    assert "steps" not in fit_one(V, i_from_v(V, 5, 5e-9, 0.3, 100, 1.05).round(1)).warning.item()
    voltage, current = through(SHADED, FINE)
    assert "steps" in fit_one(voltage, current.round(1)).warning.item()
