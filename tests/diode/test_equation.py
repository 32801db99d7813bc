import mpmath as mp
import numpy as np
import pandas as pd
import pvlib
import pytest
import xarray as xr

import pvlab

MODULE = (5.0, 5e-8, 0.3, 250.0, 1.15)


def bisect(function, low, high):
    """The root of a falling function, in 60-digit arithmetic."""
    for _ in range(260):
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) > 0 else (low, middle)
    return (low + high) / 2


def exact(parameters):
    iph, i0, rs, rsh, a = map(mp.mpf, parameters)

    def f(x):
        return iph - i0 * mp.expm1(x / a) - x / rsh

    def current(v):
        return f(bisect(lambda x: v + rs * f(x) - x, mp.mpf(-1e5), mp.mpf(1e5)))

    def voltage(i):
        return bisect(lambda x: f(x) - i, mp.mpf(-1e25), mp.mpf(1e5)) - i * rs

    def power_slope(x):
        g = i0 * mp.exp(x / a) / a + 1 / rsh
        return f(x) * (1 + 2 * rs * g) - x * g

    v_oc = voltage(0)
    x = bisect(power_slope, mp.mpf(0), v_oc)
    return current, voltage, [current(0), v_oc, f(x), x - rs * f(x), f(x) * (x - rs * f(x))]


def devices():
    yield from [(8, 5e-10, 0.2, rsh, 1.61864) for rsh in (1e3, 1e14, 1e16, 1e18, np.inf)]
    yield from [(8, 5e-10, 0, 300, 1.6), (1e-19, 5e-10, 0.2, 300, 1.6), (1e-19, 5e-10, 0, np.inf, 1.6)]
    rng = np.random.default_rng(0)
    for _ in range(25):
        iph, v_oc, ratio = 10 ** rng.uniform(-4, 2), 10 ** rng.uniform(-0.5, 3.1), rng.uniform(2, 80)
        rs, rsh = v_oc / iph * 10 ** rng.uniform([-9, -0.5], [0.5, 9])
        yield iph, iph * np.exp(-ratio), rs, rsh, v_oc / ratio


@pytest.mark.parametrize("parameters", list(devices()))
def test_against_mpmath(parameters):
    with mp.workdps(60):
        current, voltage, keys = exact(parameters)
        found = list(pvlab.key_points(*parameters).values())
        np.testing.assert_allclose(found, np.array(keys, float), rtol=1e-12)
        i_sc, v_oc = found[:2]
        for v in v_oc * np.array([-3, 0.3, 0.8, 0.99, 1.1, 5]):
            assert pvlab.current(v, *parameters) == pytest.approx(float(current(v)), rel=1e-11, abs=0)
        for i in i_sc * np.array([-20, 0.1, 0.9]):
            assert pvlab.voltage(i, *parameters) == pytest.approx(float(voltage(i)), rel=1e-11, abs=0)


@pytest.mark.parametrize("photocurrent", [0, 8])
@pytest.mark.parametrize("v", [-50, 1e-9, 20, 1200])
def test_darkness_reverse_bias_and_far_beyond_voc(photocurrent, v):
    parameters = (photocurrent, 5e-10, 0.2, 1000, 1.61864)
    with mp.workdps(60):
        expected = float(exact(parameters)[0](v))
    assert pvlab.current(v, *parameters) == pytest.approx(expected, rel=1e-11, abs=0)


def test_dark_key_points_are_zero():
    assert set(pvlab.key_points(0, *MODULE[1:]).values()) == {0}


def test_no_voltage_drives_excess_current_without_a_shunt():
    assert pvlab.voltage(6, 5, 5e-8, 0.3, np.inf, 1.15) == -np.inf


def test_large_arrays_agree_with_pvlib():
    light = np.linspace(0.1, 9, 120_001)
    ours = pvlab.key_points(light, *MODULE[1:])
    theirs = pvlib.pvsystem.singlediode(light[::1000], *MODULE[1:], method="newton")
    for name, values in ours.items():
        np.testing.assert_allclose(values[::1000], theirs[name], rtol=1e-7)


def test_labelled_arrays_keep_their_labels():
    light = xr.DataArray([1.0, 5.0], dims="curve")
    found = pvlab.current(xr.DataArray([0.0, 5, 10], dims="point"), light, *MODULE[1:])
    assert found.isel(curve=1, point=2) == pvlab.current(10, *MODULE)
    series = pvlab.key_points(pd.Series([1.0, 5.0], index=["a", "b"]), *MODULE[1:])["p_mp"]
    assert series["b"] == pvlab.key_points(*MODULE)["p_mp"]


@pytest.mark.parametrize("index", range(5))
def test_negative_parameters_are_named_and_nan_passes(index):
    parameters = list(MODULE)
    parameters[index] = np.nan
    assert np.isnan(pvlab.current(1, *parameters))
    assert np.isnan(pvlab.voltage(1, *parameters))
    assert np.isnan(pvlab.key_points(*parameters)["p_mp"])
    parameters[index] = -1
    with pytest.raises(ValueError, match=pvlab.quantities.PARAMETERS[index]):
        pvlab.key_points(*parameters)


def test_simulation_is_seeded_and_has_the_stated_noise():
    options = {"curves": 50, "sigma_v": 2e-3, "sigma_i": 4e-4, "seed": 3}
    noisy, clean = pvlab.simulate(*MODULE, **options), pvlab.simulate(*MODULE, curves=50)
    xr.testing.assert_identical(noisy, pvlab.simulate(*MODULE, **options))
    assert float((noisy.voltage - clean.voltage).std()) == pytest.approx(2e-3, rel=0.03)
    assert float((noisy.current - clean.current).std()) == pytest.approx(4e-4, rel=0.03)


def test_jitter_moves_points_along_the_curve():
    curves = pvlab.simulate(*MODULE, jitter_v=0.01)
    assert np.diff(curves.voltage[0]).std() > 0.01
    np.testing.assert_allclose(
        curves.current, pvlib.pvsystem.i_from_v(curves.voltage.values, *MODULE), atol=1e-11
    )
