"""Pmax and the calibration objective: exact gradients, the thesis's Table 5.2, a user's curve."""

import mpmath as mp
import numpy as np
import pytest
from pvlib.pvsystem import singlediode

import pvlab
from pvlab.quantities import PARAMETERS, thermal_voltage
from pvlab.sensitivity import (
    active_subspace,
    curve_box,
    log_objective,
    minimize,
    pmax,
    pmax_gradient,
    sobol_indices,
    starting_value,
)

VTH = thermal_voltage(25)
TABLE_5_1 = {
    "i_sc": (0.05989, 0.23958),
    "saturation_current": (2.2e-11, 2.2e-7, "log"),
    "nNsVth": (VTH, 2 * VTH),
    "resistance_series": (0.16625, 0.665),
    "resistance_shunt": (93.75, 375),
}
CELL = (0.12, 2.2e-8, 0.3325, 187.5, 1.5 * VTH)
DEVICES = [
    CELL,
    (1e-3, 1e-13, 20.0, 1e5, 0.045),
    (8.0, 5e-10, 0.2, 1000.0, 1.6),
    (13.0, 2e-11, 5.0, 4e3, 55.0),
]


def precise(function, point):
    """Value and gradient from 50-digit arithmetic."""
    with mp.workdps(50):
        point = [mp.mpf(x) for x in point]
        slopes = []
        for k, x in enumerate(point):
            up, down = ([*point[:k], x * (1 + mp.mpf(h)), *point[k + 1 :]] for h in (1e-15, -1e-15))
            slopes.append(float((function(*up) - function(*down)) / (up[k] - down[k])))
        return float(function(*point)), slopes


@pytest.mark.parametrize("device", DEVICES)
def test_pmax_and_its_gradient_against_mpmath(device):
    guess = pvlab.key_points(*device)

    def precise_pmax(isc, i0, rs, rsh, a):
        def power(x):
            current = isc + i0 * (mp.exp(isc * rs / a) - mp.exp(x / a)) + (isc * rs - x) / rsh
            return current * (x - current * rs)

        x = guess["v_mp"] + guess["i_mp"] * device[2]
        return power(mp.findroot(lambda x: mp.diff(power, x), (x, x * 1.001)))

    value, slopes = precise(precise_pmax, device)
    assert pmax(*device) == pytest.approx(value, rel=1e-13)
    np.testing.assert_allclose(list(pmax_gradient(*device).values()), slopes, rtol=1e-11)


def test_pmax_against_pvlib():
    found = singlediode(*CELL)
    assert pmax(found["i_sc"], *CELL[1:]) == pytest.approx(found["p_mp"], rel=1e-10)


def test_pmax_without_series_or_shunt_resistance():
    slopes = pmax_gradient(8, 5e-10, 0, np.inf, 1.6)
    assert slopes["resistance_shunt"] == 0
    assert slopes["resistance_series"] == pytest.approx(
        -(pvlab.key_points(8, 5e-10, 0, np.inf, 1.6)["i_mp"] ** 2)
    )


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize(
    "factors", [(1.1, 3, 0.5, 2, 1.05), (2, 1e3, 3, 0.1, 0.01)], ids=["near", "overflow"]
)
def test_the_objective_and_its_gradient_against_mpmath(device, factors):
    curves = pvlab.simulate(*device, points=12)
    pairs = list(zip(curves.voltage.values[0].tolist(), curves.current.values[0].tolist(), strict=True))

    def precise_objective(iph, i0, rs, rsh, a):
        residuals = (iph - i0 * mp.expm1((v + i * rs) / a) - (v + i * rs) / rsh - i for v, i in pairs)
        return mp.log(mp.fsum(residuals, squared=True))

    point = np.multiply(device, factors).tolist()
    value, slopes = precise(precise_objective, point)
    function, gradient = log_objective(curves)
    assert function(*point) == pytest.approx(value, rel=1e-12)
    np.testing.assert_allclose(list(gradient(*point).values()), slopes, rtol=1e-10, atol=1e-25)


@pytest.mark.filterwarnings("ignore:one sample")
@pytest.mark.parametrize("case", ["pmax", "objective"])
def test_exact_gradients_against_finite_differences(case):
    curves = pvlab.simulate(*CELL, points=50)
    function, gradient, box = (
        (pmax, pmax_gradient, TABLE_5_1) if case == "pmax" else (*log_objective(curves), curve_box(curves))
    )
    exact = active_subspace(function, box, gradient=gradient, replicates=2).gradient
    rough = active_subspace(function, box, step=1e-8, replicates=2).gradient
    np.testing.assert_allclose(rough, exact, rtol=1e-4, atol=1e-5 * float(abs(exact).mean()))


def test_table_5_2():
    subspace = active_subspace(pmax, TABLE_5_1, gradient=pmax_gradient, samples=50_000, replicates=2)
    indices = sobol_indices(pmax, TABLE_5_1)
    np.testing.assert_allclose(subspace.eigenvector[:, 0], [0.77, -0.42, 0.47, -0.09, 0.02], atol=0.01)
    np.testing.assert_allclose(indices.first_order, [0.56, 0.17, 0.21, 0.01, 0], atol=0.005)
    np.testing.assert_allclose(indices.total, [0.61, 0.19, 0.25, 0.01, 0], atol=0.005)
    assert indices.attrs["points"] == 32768


@pytest.mark.parametrize("device", DEVICES)
def test_the_procedure_recovers_a_curves_parameters(device):
    curves = pvlab.simulate(*device, points=60, sigma_i=1e-6 * device[0])
    (function, gradient), box = log_objective(curves), curve_box(curves)
    start = starting_value(active_subspace(function, box, gradient=gradient, replicates=2))
    found = minimize(function, box, start, gradient=gradient)
    np.testing.assert_allclose([found[name] for name in PARAMETERS], device, rtol=0.01)
    assert found.attrs["converged"] and found.attrs["value"] <= function(*device)


def test_one_curve_is_taken_from_a_ragged_set():
    one = pvlab.simulate(*CELL, points=10)
    voltage, current = one.voltage.values[0], one.current.values[0]
    both = pvlab.make_curves([np.arange(20), voltage[::-1]], [np.ones(20), current[::-1]])
    assert log_objective(both, 1)[0](*DEVICES[1]) == pytest.approx(log_objective(one)[0](*DEVICES[1]))
    assert curve_box(both.isel(curve=1)) == curve_box(one)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: log_objective(np.ones((2, 9))), "must be a curve set"),
        (lambda: log_objective(pvlab.simulate(*CELL, curves=2)), "choose one with index"),
        (
            lambda: log_objective(pvlab.simulate(*CELL, curves=2), 2),
            "index must be a position from 0 to 1, not 2",
        ),
        (lambda: log_objective(pvlab.simulate(*CELL, points=5)), "at least 6"),
        (lambda: log_objective(pvlab.simulate(*CELL))[0](1, 1e-9, [np.nan, -1], 9, 1), "resistance_series"),
        (lambda: curve_box(pvlab.simulate(*CELL, span=(0, 0.5))), "both short and open"),
        (lambda: curve_box(pvlab.simulate(*CELL, span=(0.5, 1))), "both short and open"),
        (lambda: curve_box(pvlab.make_curves(np.arange(9), -np.ones(9))), "generates no power"),
        (lambda: pmax(-1, *CELL[1:]), "i_sc must be positive"),
        (lambda: pmax(100, *CELL[1:]), "no finite photocurrent"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
