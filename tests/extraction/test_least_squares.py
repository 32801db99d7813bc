"""The estimator of Ayang et al., and the four methods with which they compare it."""

import numpy as np
import pvlib
import pytest
from scipy.optimize import least_squares

import pvlab
from pvlab.extraction import lse
from pvlab.models import comparison
from pvlab.quantities import KEY_POINTS, FitError, Parameters, thermal_voltage

M = Parameters(5.0, 5e-8, 0.3, 250.0, 1.15)
M_POINTS = [float(pvlab.key_points(*M)[name]) for name in KEY_POINTS[:4]]
MSX60 = (3.8, 21.1, 3.5, 17.1)
VT = 36 * thermal_voltage(25.0)
BOUNDS = (Parameters(3.15, 1e-10, 0.05, 40.0, VT), Parameters(4.0, 1e-9, 0.5, 600.0, 1.5 * VT))
START = Parameters(3.5, 1e-10, 0.2, 50.0, 1.2 * VT)


def curve(parameters, last=1.0):
    voltage = np.linspace(0, last * pvlab.voltage(0.0, *parameters), 100)
    return voltage, pvlab.current(voltage, *parameters)


@pytest.mark.parametrize(
    "true",
    [
        M,
        Parameters(1e-3, 1e-15, 40.0, 2e4, 0.04),
        Parameters(200.0, 2e-9, 0.3, 400.0, 60.0),
        Parameters(1.0, 1e-4, 3.0, 60.0, 2.0),
    ],
)
@pytest.mark.parametrize("last", [0.95, 1.0, 1.1])
def test_lse_recovers_a_cell_a_module_and_a_string(true, last):
    np.testing.assert_allclose(lse.fit(*curve(true, last)), true, rtol=1e-6)


def test_lse_reaches_the_optimum_of_pvlibs_exact_current():
    voltage, current = curve(M)
    current += np.random.default_rng(1).normal(0, 0.005, len(current))
    best = least_squares(
        lambda x: pvlib.pvsystem.i_from_v(voltage, *np.exp(x)) - current, np.log(M), xtol=1e-14
    )
    np.testing.assert_allclose(lse.fit(voltage, current), np.exp(best.x), rtol=1e-3)
    start = M._replace(resistance_series=0.0, resistance_shunt=np.inf)
    np.testing.assert_allclose(lse.fit(voltage, current, start), np.exp(best.x), rtol=1e-3)


def test_lse_ends_exactly_on_no_shunt():
    voltage, current = curve(M._replace(resistance_shunt=np.inf))
    assert lse.fit(voltage, current + 1e-4 * voltage).resistance_shunt == np.inf


@pytest.mark.parametrize("scaled", [True, False])
def test_the_path_runs_downhill_from_the_start_within_the_bounds(scaled):
    voltage, current = curve(Parameters(3.8, 6e-10, 0.33, 150.0, 1.02 * VT))
    start = START._replace(saturation_current=3e-10)
    found = lse.trace(voltage, current, start, bounds=BOUNDS, scaled=scaled)
    np.testing.assert_allclose(found.path[0], start, rtol=1e-9)
    np.testing.assert_array_equal(found.path[-1], found.parameters)
    np.testing.assert_allclose(np.clip(found.path, *BOUNDS), found.path, rtol=1e-12)
    assert (np.diff(found.cost) <= 0).all() and found.cost[-1] < 1e-4 * found.cost[0]
    assert found.cost[0] == pytest.approx(0.5 * np.sum((pvlab.current(voltage, *start) - current) ** 2))


def test_bounds_that_exclude_the_answer_are_named():
    found = lse.trace(*curve(Parameters(3.859, 1.2654e-9, 0.33, 117.99, 1.0365 * VT)), START, bounds=BOUNDS)
    assert found.at_bound == ("saturation_current",)
    assert found.parameters.saturation_current == pytest.approx(1e-9, rel=1e-9, abs=0)


def test_lse_refuses_what_it_cannot_fit():
    voltage, current = curve(M)
    for arguments, words in [
        ((voltage[:4], current[:4]), "five different voltages"),
        ((voltage, -1 - current), "no point has positive"),
        ((voltage, current, M._replace(nNsVth=np.nan)), "nNsVth is NaN"),
    ]:
        with pytest.raises(FitError, match=words):
            lse.fit(*arguments)
    with pytest.raises(ValueError, match="bounds of photocurrent"):
        lse.trace(voltage, current, bounds=BOUNDS[::-1])


@pytest.mark.parametrize(
    ("points", "a", "i0", "rs", "rsh"),
    [
        (MSX60, 1.3 * VT, 9.094141e-8, 0.214, 373.55),
        (MSX60, 1.0345 * VT, 1.006605e-9, 0.345, 179.30),
        ((8.21, 32.9, 7.61, 26.3), 1.3 * VT * 54 / 36, 9.825010e-8, 0.229, 586.8),
    ],
)
def test_villalva(points, a, i0, rs, rsh):
    np.testing.assert_allclose(comparison.villalva(*points, a)[1:4], (i0, rs, rsh), rtol=1e-4)


def test_lambert_w():
    a = comparison.ideality_from_coefficients(3.8, 21.1, 0.0032, -0.08)
    assert a / VT == pytest.approx(1.048747, rel=1e-6)
    np.testing.assert_allclose(
        comparison.lambert_w(*MSX60, a)[:4], (3.8, 1.358190e-9, 0.315059, 168.07), 5e-5
    )
    chosen = comparison.lambert_w(*MSX60, 1.0345 * VT)
    np.testing.assert_allclose(chosen[1:4], (1.006605e-9, 0.322333, 164.12), rtol=5e-5)
    np.testing.assert_allclose(comparison.lambert_w(*M_POINTS, 1.15)[2:4], (0.2711, 182.4), rtol=3e-4)
    assert np.isfinite(comparison.lambert_w(*MSX60, 0.55)).all()  # exp((Vmp/a)**2) would overflow.


@pytest.mark.parametrize("method", [comparison.newton_raphson, comparison.five_equation_least_squares])
def test_the_root_of_the_five_equations(method):
    np.testing.assert_allclose(method(*MSX60), (3.801011, 3.297648e-7, 0.169520, 637.56, 1.403722 * VT), 1e-5)
    np.testing.assert_allclose(method(*M_POINTS)[2:], (0.246446, 579.32, 1.288366), rtol=1e-5)


def test_five_equation_least_squares_within_the_papers_bounds():
    found = comparison.five_equation_least_squares(*MSX60, bounds=BOUNDS)
    np.testing.assert_allclose(found, (3.80742, 1e-9, 0.35318, 180.84, 1.03556 * VT), rtol=1e-4)


@pytest.mark.parametrize(
    "method",
    [
        lambda *points: comparison.villalva(*points, points[1] / 20),
        lambda *points: comparison.lambert_w(*points, points[1] / 20),
        comparison.newton_raphson,
        comparison.five_equation_least_squares,
    ],
)
def test_comparison_methods_scale_and_refuse(method):
    cell = method(*np.multiply(MSX60, [1e-3, 0.1, 1e-3, 0.1]))
    np.testing.assert_allclose(cell, np.multiply(method(*MSX60), [1e-3, 1e-3, 100, 100, 0.1]), rtol=1e-5)
    with pytest.raises(FitError, match="between"):
        method(3.8, 21.1, 3.9, 17.1)


@pytest.mark.parametrize("method", [comparison.villalva, comparison.lambert_w])
def test_too_large_an_ideality_factor_gives_no_negative_resistance(method):
    with pytest.raises(FitError, match="negative"):
        method(*MSX60, 2.5 * VT)
